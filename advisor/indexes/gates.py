"""Connections that each see one set of built indexes, and the plans that queries get on them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

from advisor.indexes.ddl import open_gates
from advisor.indexes.oracle import BASELINE, Names, Way, Ways
from advisor.optimizations import Survey
from advisor.postgres.explain import Plan, Planner
from advisor.postgres.query import Query, QueryKey

MOST_OPEN = 6  # connections
_PLANNED_VALUES = 6
_PARTITION_SUFFIX = len("_0123abcd")


class Gates:
    def __init__(self, survey: Survey) -> None:
        self.ways: dict[QueryKey, Ways] = defaultdict(Ways)
        self._survey = survey
        self._open: dict[Names, Planner] = {}
        self._baselines: dict[QueryKey, float] = {}

    def planner(self, names: Names) -> Planner:
        """It stays open until `MOST_OPEN` others have been asked for."""
        planner = self._open.pop(names, None)
        if planner is None:
            if len(self._open) >= MOST_OPEN:
                self._open.pop(next(iter(self._open))).close()
            planner = Planner(self._survey.database, self._survey.settings, gates=open_gates(names))
        self._open[names] = planner
        return planner

    def ask(self, cases: Sequence[tuple[Query, Names]]) -> list[Way]:
        """A query uses an index if it does so with any of its values."""
        new = [query for query, _ in cases if query.key not in self._baselines]
        for query, plans in zip(new, self._plans(new, frozenset()), strict=True):
            self._baselines[query.key] = sum(plan.cost for plan in plans)
        unknown = {(q.key, names): q for q, names in cases if self.ways[q.key].certain(names) is None}
        ordered = sorted(unknown, key=lambda case: (sorted(case[1]), case[0]))
        for names, group in groupby(ordered, key=lambda case: case[1]):
            queries = [unknown[case] for case in group]
            for query, plans in zip(queries, self._plans(queries, names), strict=True):
                scanned = {index for plan in plans for index in plan.indexes}
                uses = names & (scanned | {index[:-_PARTITION_SUFFIX] for index in scanned})
                cost, baseline = sum(plan.cost for plan in plans), self._baselines[query.key]
                self.ways[query.key].record(
                    names, Way(uses, cost / baseline) if uses and baseline else BASELINE
                )
        return [self.ways[query.key].certain(names) or BASELINE for query, names in cases]

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def _plans(self, queries: Sequence[Query], names: Names) -> list[list[Plan]]:
        if not queries:
            return []
        texts = [(query.timeable or query.statements)[:_PLANNED_VALUES] for query in queries]
        requests = [
            (text, query.search_path) for query, some in zip(queries, texts, strict=True) for text in some
        ]
        answers = iter(self.planner(names).plan_all(requests))
        return [[plan for _ in some if isinstance(plan := next(answers), Plan)] for some in texts]
