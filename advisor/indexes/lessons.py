"""What the timings so far say of plans that have not been timed."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.oracle import Way
from advisor.indexes.probes import Probe
from advisor.postgres.catalog import Catalog
from advisor.postgres.query import Query, QueryKey

_LARGE = 0.1  # of the pages of a query's largest table
_LEAST_TRUST = 0.05

Outline = frozenset[Hashable]


class Lessons:
    """Plans that enter the large tables by the same keys take about the same time.

    Of other plans, the planner's promise counts as far as it was kept for that sort of index on that table.
    It errs most on rows that are fetched one by one, which covering and partial indexes mostly avoid.
    """

    def __init__(self, catalog: Catalog, indexes: Mapping[str, IndexDefinition]) -> None:
        self._catalog, self._indexes = catalog, indexes
        self._seen: dict[QueryKey, dict[Outline, tuple[float, float]]] = defaultdict(dict)  # rank and share
        self._probes: dict[QueryKey, Probe] = {}
        self._promised: dict[Hashable, float] = defaultdict(float)
        self._kept: dict[Hashable, float] = defaultdict(float)

    def meet(self, probes: Iterable[Probe]) -> None:
        self._probes = {query.key: probe for probe in probes for query in probe.queries}

    def learn(self, query: Query, way: Way, share: float) -> None:
        """`way` saved this share of the query's time."""
        sorts = self._sorts(query, way)
        if len(sorts) == 1 and not self.knows(query, way):  # of several, nothing says which is to blame
            (sort,) = sorts
            self._promised[sort] += max(0, 1 - way.rank)
            self._kept[sort] += max(-abs(1 - way.rank), min(share, 1 - way.rank))
        self._seen[query.key][self.outline(query, way)] = way.rank, share

    def knows(self, query: Query, way: Way) -> bool:
        return self.outline(query, way) in self._seen[query.key]

    def share_saved(self, query: Query, way: Way) -> float:
        if not self._seen or not way.uses:
            return 1 - way.rank
        seen, outline = self._seen[query.key], self.outline(query, way)
        if outline in seen:
            return seen[outline][1]
        within = [each for each in seen if each < outline]
        rank, share = seen[max(within, key=lambda each: (len(each), seen[each]))] if within else (1, 0)
        trust = min(map(self._trust, self._sorts(query, way)), default=1)
        return min(1 - way.rank, share + (rank - way.rank) * trust)

    def outline(self, query: Query, way: Way) -> Outline:
        return frozenset(
            (index.keys, index.predicate, self._sort(query, index))
            for index in self._on_large_tables(query, way)
        )

    def _sorts(self, query: Query, way: Way) -> set[Hashable]:
        return {self._sort(query, index) for index in self._on_large_tables(query, way)}

    def _sort(self, query: Query, index: IndexDefinition) -> Hashable:
        probe = self._probes.get(query.key)
        covers = probe is not None and any(
            each.is_covered(index) for each in probe.readings.get(index.table, ())
        )
        return index.table, index.method, covers, bool(index.predicate)

    def _trust(self, sort: Hashable) -> float:
        # As if one promise had been kept beforehand, so that one odd query does not decide.
        return max(_LEAST_TRUST, (self._kept[sort] + 1) / (self._promised[sort] + 1))

    def _on_large_tables(self, query: Query, way: Way) -> list[IndexDefinition]:
        tables = self._catalog.tables
        least = _LARGE * max((tables[name].pages for name in query.tables if name in tables), default=0)
        indexes = (self._indexes[name] for name in way.uses)
        return [index for index in indexes if index.table not in tables or tables[index.table].pages >= least]
