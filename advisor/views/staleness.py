"""How often a view's tables are written, and so what share of a query's reads would find it fresh."""

import math
from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta

from advisor.optimizations import Survey
from advisor.postgres.names import TableName
from advisor.postgres.query import Query
from advisor.sql_files import named_queries

HOURS = 24
_ONE_LOAD = timedelta(hours=6)  # the longest that a run of writes lasts and still counts as one load


def by_hour(query: Query) -> list[float]:
    """Executions in each hour of a day; spread evenly where the log gives no times."""
    hours = query.demand.usage.by_hour
    total = sum(hours.values())
    return [query.per_day * (hours.get(hour, 0) / total if total else 1 / HOURS) for hour in range(HOURS)]


def fresh_shares(writes: Sequence[float], refresh_hour: int) -> list[float]:
    """For each hour, the chance that nothing has been written since a refresh at the start of that hour."""
    shares, untouched = [0.0] * HOURS, 1.0
    for hour in (each % HOURS for each in range(refresh_hour, refresh_hour + HOURS)):
        count = writes[hour]
        shares[hour] = untouched / (1 + count)  # n writes cut the hour into n + 1 parts
        untouched *= max(0.0, 1 - count)
    return shares


class Staleness:
    """A view is taken to be refreshed once a day, at the hour that serves the readers of its tables best."""

    def __init__(self, survey: Survey) -> None:
        self._writers = [query for query in survey.queries if query.written]
        self._readers = [query for query in survey.queries if query.buyer and not query.written]
        logged = {table for query in self._writers for table in query.written}
        rates = survey.database.rows(named_queries("view_scouting")["unlogged_writes"])
        found = {TableName(schema, name): per_day for schema, name, per_day in rates}
        self._unlogged: Mapping[TableName, float] = {name: found[name] for name in found.keys() - logged}
        self._shares: dict[frozenset[TableName], list[float]] = {}

    def writes_per_day(self, tables: Collection[TableName]) -> float:
        logged = sum(query.per_day for query in self._writers if not query.written.isdisjoint(tables))
        return logged + sum(self._unlogged.get(table, 0) for table in tables)

    def fresh_share(self, query: Query, tables: frozenset[TableName]) -> float:
        if tables not in self._shares:
            self._shares[tables] = self._hourly(tables)
        return _weighted(self._shares[tables], by_hour(query))

    def _hourly(self, tables: frozenset[TableName]) -> list[float]:
        readers = [query for query in self._readers if not query.tables.isdisjoint(tables)]
        writes = [sum(self._unlogged.get(table, 0) for table in tables) / HOURS] * HOURS
        for writer in self._writers:
            if not writer.written.isdisjoint(tables) and not _is_load_before(writer, readers):
                writes = [one + other for one, other in zip(writes, by_hour(writer), strict=True)]
        if not any(writes):
            return [1.0] * HOURS
        reads = [math.fsum(counts) for counts in zip([0.0] * HOURS, *map(by_hour, readers), strict=True)]
        return max(
            (fresh_shares(writes, hour) for hour in range(HOURS)), key=lambda each: _weighted(each, reads)
        )


def _is_load_before(writer: Query, readers: Collection[Query]) -> bool:
    """A load that was over before the first read: one refresh after it serves them all."""
    usage = writer.demand.usage
    starts = [query.demand.usage.first_at for query in readers]
    if usage.first_at is None or usage.last_at is None or usage.last_at - usage.first_at > _ONE_LOAD:
        return False
    return all(start is not None and usage.last_at <= start for start in starts)


def _weighted(shares: Sequence[float], weights: Sequence[float]) -> float:
    total = sum(weights)
    return sum(share * weight for share, weight in zip(shares, weights, strict=True)) / total if total else 0
