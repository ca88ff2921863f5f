"""Times queries on built indexes, each with exactly the gates that a buyer would have open."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import psycopg

from advisor.indexes.gates import MOST_OPEN, Gates
from advisor.indexes.keeper import IndexKeeper
from advisor.indexes.oracle import Names, Way, descend
from advisor.optimizations import Effect, Optimization, PassedOver, Survey
from advisor.postgres.explain import reason_for
from advisor.postgres.names import TableName
from advisor.postgres.query import Query, QueryKey
from advisor.postgres.timing import Comparison, Side, compare

_DESCENT_STEPS = 16
_PLANNING_SHARE = 0.2  # of the time, for finding the ways that nobody has asked about
_EFFORT_SHARE = 0.1  # of a query's even part of the time: most must be left for later rounds of trials
_EFFORT_SECONDS = (0.5, 6)

Timed = tuple[tuple[str, ...], tuple[str, ...], Names]  # the statements, their search path, the indexes used


class Measurer:
    def __init__(self, survey: Survey) -> None:
        self._keeper = IndexKeeper(survey.database)
        self._survey = survey
        self._queries = {query.key: query for query in survey.queries if query.buyer and query.statements}
        self._gates = Gates(survey)
        self._timings: dict[Timed, Comparison] = {}
        self._built: set[str] = set()

    def sizes(self, built: Sequence[Optimization]) -> tuple[dict[str, int], list[PassedOver]]:
        """The real size of each that is there and sound, and what became of the others."""
        sizes, gone = {}, []
        for each in built:
            try:
                condition = self._keeper.inspect(each)
                if objection := condition.obsolete or next(iter(condition.faults), None):
                    gone.append(PassedOver(each.description, objection))
                else:
                    sizes[each.name] = self._keeper.size(each)
            except psycopg.Error as error:
                if self._survey.database.connection.broken:
                    raise
                gone.append(
                    PassedOver(each.description, f"it could not be measured: {reason_for(error.sqlstate)}")
                )
        return sizes, gone

    def time(self, built: Sequence[Optimization], effects: Sequence[Effect], deadline: float) -> list[Effect]:
        """First `effects`. Then every other query whose plan the newly built change, faster or not."""
        names = frozenset(each.name for each in built)
        new, self._built = names - self._built, set(names)
        on_table: dict[TableName, set[str]] = defaultdict(set)
        for each in built:
            on_table[each.tables[0]].add(each.name)
        asked = [
            (self._queries[e.query], e.uses) for e in effects if e.query in self._queries and e.uses <= names
        ]
        reach = [
            (query, shown)
            for query in sorted(self._queries.values(), key=lambda query: -query.per_day * query.seconds)
            if (shown := frozenset(name for table in query.tables for name in on_table[table])) & new
        ]
        try:
            ways = self._gates.ask(asked)
            keys = {query.key for query, _ in asked}
            changed = [
                (query, way)
                for (query, _), way in zip(reach, self._gates.ask(reach), strict=True)
                if way.uses & new and query.key not in keys
            ]
            now = time.monotonic()
            descend(reach, self._gates.ask, _DESCENT_STEPS, now + (deadline - now) * _PLANNING_SHARE)
            self._time(
                [*((query, way) for (query, _), way in zip(asked, ways, strict=True)), *changed], deadline
            )
        finally:
            self._gates.close()
        found = {
            (q.key, uses): self._effect(q, uses, way) for (q, uses), way in zip(asked, ways, strict=True)
        }
        found |= {(each.query, each.uses): each for each in self.effects(names)}
        return [effect for effect in found.values() if effect.measured]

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
        if not names <= self._built:
            return None
        try:
            return self._gates.planner(names).plan_text(query.statements[0], query.search_path)
        finally:
            self._gates.close()

    def close(self) -> None:
        self._gates.close()

    def _effect(self, query: Query, gates: Names, way: Way) -> Effect:
        if not way.uses:  # the same plan takes the same time
            return Effect(query.key, gates, 0, way.rank, query.seconds, measured=True)
        if timing := self._timings.get((query.timeable, query.search_path, way.uses)):
            return Effect(
                query.key, gates, timing.seconds_saved, way.rank, timing.seconds_before, measured=True
            )
        return Effect(query.key, gates, query.seconds * (1 - way.rank), way.rank, query.seconds)

    def _time(self, cases: Sequence[tuple[Query, Way]], deadline: float) -> None:
        wanted: dict[QueryKey, dict[Names, None]] = defaultdict(dict)
        for query, way in cases:
            if (
                way.uses
                and query.timeable
                and (query.timeable, query.search_path, way.uses) not in self._timings
            ):
                wanted[query.key][way.uses] = None
        for position, (key, all_uses) in enumerate(wanted.items()):
            query = self._queries[key]
            untimed = [
                uses for uses in all_uses if (query.timeable, query.search_path, uses) not in self._timings
            ]
            for start in range(0, len(untimed), MOST_OPEN - 1):
                left = deadline - time.monotonic()
                if left <= 0:
                    return
                least, most = _EFFORT_SECONDS
                effort = min(most, max(least, _EFFORT_SHARE * left / (len(wanted) - position)))
                self._compare(query, untimed[start : start + MOST_OPEN - 1], deadline, effort)

    def _compare(self, query: Query, some: list[Names], deadline: float, effort: float) -> None:
        baseline, *sides = (
            Side(self._gates.planner(uses), query.timeable) for uses in (frozenset[str](), *some)
        )
        results = compare(baseline, sides, query.search_path, deadline, effort_seconds=effort)
        for uses, result in zip(some, results, strict=True):
            if isinstance(result, Comparison):
                self._timings[query.timeable, query.search_path, uses] = result
