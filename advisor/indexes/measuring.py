"""Times queries on built indexes, each with exactly the gates that a buyer would have open."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import psycopg

from advisor.indexes.gates import MOST_OPEN, Gates
from advisor.indexes.glances import Glances
from advisor.indexes.keeper import IndexKeeper
from advisor.indexes.lessons import Lessons
from advisor.indexes.oracle import NOTHING, Names, Way, descend
from advisor.optimizations import QUICK_SECONDS, Effect, Optimization, PassedOver, Survey
from advisor.postgres.explain import reason_for
from advisor.postgres.names import TableName
from advisor.postgres.query import Query, QueryKey
from advisor.postgres.timing import Comparison, Side, compare

_DESCENT_STEPS = 16
_UNASKED_SHARE = 0.15  # of the time left: for finding other plans, and again for timing them
_EFFORT_SHARE = 0.25  # of a query's even part of the time left
_EFFORT_SECONDS = (0.5, 8)

Case = tuple[Query, Way]
Timed = tuple[tuple[str, ...], tuple[str, ...], Names]  # statements, their search path, the indexes used


class Measurer:
    def __init__(self, survey: Survey, lessons: Lessons) -> None:
        self.built: set[str] = set()  # all that it has been shown
        self._keeper = IndexKeeper(survey.database)
        self._survey = survey
        self._lessons = lessons
        self._queries = {query.key: query for query in survey.queries if query.buyer and query.statements}
        self._gates = Gates(survey)
        self._timings: dict[Timed, Comparison] = {}
        self._glances = Glances(self._gates, lessons)

    def sizes(self, built: Sequence[Optimization]) -> tuple[dict[str, int], list[PassedOver]]:
        """The real size of each that is there and sound, and what became of the others."""
        sizes, gone = {}, []
        for each in built:
            try:
                condition = self._keeper.inspect(each)
                objection = condition.obsolete or next(iter(condition.faults), None)
                if not objection:
                    sizes[each.name] = self._keeper.size(each)
            except psycopg.Error as error:
                if self._survey.database.connection.broken:
                    raise
                objection = f"it could not be measured: {reason_for(error.sqlstate)}"
            gone += [PassedOver(each.description, objection)] if objection else []
        return sizes, gone

    def time(
        self, built: Sequence[Optimization], effects: Sequence[Effect], deadline: float, *, rough: bool
    ) -> list[Effect]:
        """First `effects`. Then every other query whose plan the newly built change, faster or not."""
        names = frozenset(each.name for each in built)
        new = names - self.built
        self.built |= names
        asked = [
            (self._queries[e.query], e.uses) for e in effects if e.query in self._queries and e.uses <= names
        ]
        reach = list(self._reach(built))
        try:
            ways = self._gates.ask(asked)
            self._time([(query, way) for (query, _), way in zip(asked, ways, strict=True)], deadline, rough)
            descend(reach, self._gates.ask, _DESCENT_STEPS, _part_of(deadline))
            known = [(query, self._gates.ways[query.key].certain(shown)) for query, shown in reach]
            changed = [(query, way) for query, way in known if way and way.uses & new]
            self._time(changed, _part_of(deadline), rough)
        finally:
            self._gates.close()
        found = {
            (q.key, uses): self._effect(q, uses, way) for (q, uses), way in zip(asked, ways, strict=True)
        }
        return list((found | {(each.query, each.uses): each for each in self.effects(names)}).values())

    def effects(self, names: Collection[str]) -> Iterator[Effect]:
        """Each way that the real planner was seen to take within `names`: measured, or else estimated."""
        within = frozenset(names)
        for key, ways in self._gates.ways.items():
            for uses, rank in ways.ranks.items():
                if uses <= within:
                    yield self._effect(self._queries[key], uses, Way(uses, rank))

    def plan_text(self, optimizations: Sequence[Optimization], query: Query) -> str | None:
        """None unless they are all built."""
        names = frozenset(each.name for each in optimizations)
        if not names <= self.built:
            return None
        try:
            return self._gates.planner(names).plan_text(query.statements[0], query.search_path)
        finally:
            self._gates.close()

    def close(self) -> None:
        self._gates.close()

    def _reach(self, built: Sequence[Optimization]) -> Iterator[tuple[Query, Names]]:
        on_table: dict[TableName, set[str]] = defaultdict(set)
        for each in built:
            on_table[each.tables[0]].add(each.name)
        for query in sorted(self._queries.values(), key=lambda query: -query.per_day * query.seconds):
            if shown := frozenset(name for table in query.tables for name in on_table[table]):
                yield query, shown

    def _effect(self, query: Query, gates: Names, way: Way) -> Effect:
        if not way.uses:  # the same plan takes the same time
            return Effect(query.key, gates, 0, way.rank, query.seconds, measured=True)
        if timing := self._timings.get(_timed(query, way)):
            return Effect(
                query.key, gates, timing.seconds_saved, way.rank, timing.seconds_before, measured=True
            )
        return Effect(
            query.key, gates, query.seconds * self._lessons.share_saved(query, way), way.rank, query.seconds
        )

    def _untimed(self, cases: Sequence[Case]) -> list[tuple[Query, list[Way]]]:
        wanted: dict[QueryKey, dict[Names, Way]] = defaultdict(dict)
        for query, way in cases:
            if way.uses and query.timeable and _timed(query, way) not in self._timings:
                wanted[query.key][way.uses] = way
        return [(self._queries[key], list(ways.values())) for key, ways in wanted.items()]

    def _time(self, cases: Sequence[Case], deadline: float, rough: bool) -> None:
        self._measure([case for case in cases if not rough or case[0].seconds < QUICK_SECONDS], deadline)
        for query, ways in self._untimed(cases) if rough else ():
            if query.seconds >= QUICK_SECONDS:
                self._glances.take(query, ways, deadline)

    def _measure(self, cases: Sequence[Case], deadline: float) -> None:
        wanted = self._untimed(cases)
        for position, (query, ways) in enumerate(wanted):
            ways = [way for way in ways if _timed(query, way) not in self._timings]  # users share statements
            for start in range(0, len(ways), MOST_OPEN - 1):
                left = deadline - time.monotonic()
                if left <= 0:
                    return
                least, most = _EFFORT_SECONDS
                effort = min(most, max(least, _EFFORT_SHARE * left / (len(wanted) - position)))
                self._compare(query, ways[start : start + MOST_OPEN - 1], deadline, effort)

    def _compare(self, query: Query, ways: list[Way], deadline: float, effort: float) -> None:
        baseline = Side(self._gates.planner(NOTHING), query.timeable)
        sides = [Side(self._gates.planner(way.uses), query.timeable) for way in ways]
        results = compare(baseline, sides, query.search_path, deadline, effort_seconds=effort)
        for way, result in zip(ways, results, strict=True):
            if isinstance(result, Comparison):
                self._timings[_timed(query, way)] = result
                self._lessons.learn(query, way, result.seconds_saved / result.seconds_before)


def _timed(query: Query, way: Way) -> Timed:
    return query.timeable, query.search_path, way.uses


def _part_of(deadline: float) -> float:
    now = time.monotonic()
    return now + (deadline - now) * _UNASKED_SHARE
