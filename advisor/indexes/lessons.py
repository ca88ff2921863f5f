"""What the timings so far say of plans that have not been timed."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from advisor.indexes.definition import IndexDefinition, IndexKey
from advisor.indexes.oracle import NOTHING, Names, Way
from advisor.indexes.probes import Probe
from advisor.postgres.catalog import Catalog
from advisor.postgres.query import Query, QueryKey

_LARGE = 0.1  # of the pages of a query's largest table
_LEAST_TRUST = 0.05
_LEAST_PROVABLE = 0.05  # of the time that a query still takes
_ALIKE = 0.85  # the ratio of two costs


class _Entry(NamedTuple):
    """How a plan enters a large table."""

    key: IndexKey
    predicate: str | None
    sort: Hashable


Outline = frozenset[_Entry]


class _Lesson(NamedTuple):
    outline: Outline
    rank: float
    share: float  # of the query's time, saved


_BASELINE = _Lesson(frozenset(), 1, 0)


class Lessons:
    """Plans that enter the large tables by the same keys, at about the same cost, take about the same time.

    Beyond that, the planner's promise counts as far as it was kept for that sort of index on that table.
    It errs most on rows that are fetched one by one, which covering and partial indexes mostly avoid.
    """

    def __init__(self, catalog: Catalog, indexes: Mapping[str, IndexDefinition]) -> None:
        self._catalog, self._indexes = catalog, indexes
        self._seen: dict[QueryKey, dict[Names, _Lesson]] = defaultdict(lambda: {NOTHING: _BASELINE})
        self._probes: dict[QueryKey, Probe] = {}
        self._promised: dict[Hashable, float] = defaultdict(float)
        self._kept: dict[Hashable, float] = defaultdict(float)
        self._entries: dict[tuple[QueryKey, str], _Entry | None] = {}
        self._learned = False

    def meet(self, probes: Iterable[Probe]) -> None:
        self._probes = {query.key: probe for probe in probes for query in probe.queries}
        self._entries.clear()

    def learn(self, query: Query, way: Way, share: float) -> None:
        """`way` saved this share of the query's time."""
        outline = self._outline(query, way)
        nearest = self._nearest(query, way, outline)
        sorts = {entry.sort for entry in outline - nearest.outline}
        if len(sorts) == 1:  # of several, nothing says which is to blame
            (sort,) = sorts
            promise = max(0, nearest.rank - way.rank)
            self._promised[sort] += promise
            self._kept[sort] += max(-promise, min(share - nearest.share, promise))
        self._seen[query.key][way.uses] = _Lesson(outline, way.rank, share)
        self._learned = True

    def knows(self, query: Query, way: Way) -> bool:
        """Whether a plan like this one has been run."""
        outline = self._outline(query, way)
        nearest = self._nearest(query, way, outline)
        low, high = sorted((nearest.rank, way.rank))
        return way.uses in self._seen[query.key] or (nearest.outline == outline and low >= _ALIKE * high)

    def share_saved(self, query: Query, way: Way) -> float:
        if not self._learned or not way.uses:
            return 1 - way.rank
        if lesson := self._seen[query.key].get(way.uses):
            return lesson.share
        outline = self._outline(query, way)
        nearest = self._nearest(query, way, outline)
        trust = min((self._trust(entry.sort) for entry in outline - nearest.outline or outline), default=1)
        # A plan that did better than promised leaves less to gain.
        left = min(nearest.rank, 1 - nearest.share)
        hoped = left * (1 - way.rank / nearest.rank) * trust
        return nearest.share + (0 if 0 < hoped < _LEAST_PROVABLE * (1 - nearest.share) else hoped)

    def _nearest(self, query: Query, way: Way, outline: Outline) -> _Lesson:
        within = (each for each in self._seen[query.key].values() if each.outline <= outline)
        return min(within, key=lambda each: (-len(each.outline), abs(each.rank - way.rank)))

    def _outline(self, query: Query, way: Way) -> Outline:
        for name in way.uses:
            if (query.key, name) not in self._entries:
                self._entries[query.key, name] = self._entry(query, self._indexes[name])
        return frozenset(filter(None, (self._entries[query.key, name] for name in way.uses)))

    def _entry(self, query: Query, index: IndexDefinition) -> _Entry | None:
        tables = self._catalog.tables
        least = _LARGE * max((tables[name].pages for name in query.tables if name in tables), default=0)
        if index.table in tables and tables[index.table].pages < least:
            return None
        probe = self._probes.get(query.key)
        covers = probe is not None and any(
            each.is_covered(index) for each in probe.readings.get(index.table, ())
        )
        sort = index.table, index.method, covers, bool(index.predicate)
        return _Entry(index.keys[0], index.predicate, sort)

    def _trust(self, sort: Hashable) -> float:
        # As if one promise had been kept beforehand, so that one odd query does not decide.
        return max(_LEAST_TRUST, (self._kept[sort] + 1) / (self._promised[sort] + 1))
