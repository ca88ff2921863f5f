"""What-if connections, to the database or its standbys, that share a list of questions."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from advisor.errors import InputError
from advisor.indexes.definition import IndexDefinition, IndexKey
from advisor.optimizations import Survey
from advisor.postgres.explain import Failure, Plan, Request
from advisor.postgres.hypopg import WhatIf, what_if

_FEWEST_FOR_A_JOB = 4


class Question(NamedTuple):
    request: Request
    indexes: tuple[IndexDefinition, ...] = ()


class Planners:
    def __init__(self, survey: Survey) -> None:
        self.real = survey.settings.trials.what_if == "real"
        self.refused: dict[str, str] = {}  # why an index could not be assumed
        self._survey = survey
        self._connections: list[WhatIf] = []
        self._stand_ins: dict[str, IndexDefinition] = {}
        self._stands_for: dict[str, str] = {}
        if self.real and survey.replicas:
            raise InputError(
                'A standby cannot build indexes. Leave out --replica, or set what_if = "hypopg".'
            )
        # Real indexes lock their tables, so a second connection would wait for the first.
        count = 1 if self.real else max(survey.jobs, len(survey.replicas))
        self._threads = ThreadPoolExecutor(count)
        try:
            for number in range(count):
                dsn = survey.replicas[number % len(survey.replicas)] if survey.replicas else None
                self._connections.append(what_if(survey.database, survey.settings, dsn=dsn))
        except BaseException:
            self.close()
            raise

    @property
    def explains(self) -> int:
        return sum(connection.explains for connection in self._connections)

    def plan(self, questions: Sequence[Question], *, verbose: bool = False) -> list[Plan | Failure]:
        """Questions with the same indexes go together, in one pipeline."""
        names = [[index.name for index in question.indexes] for question in questions]
        order = sorted(range(len(questions)), key=names.__getitem__)
        answers: dict[int, Plan | Failure] = {}

        def work(connection: WhatIf, part: list[int]) -> None:
            for _, group in groupby(part, key=names.__getitem__):
                positions = list(group)
                self._assume(connection, questions[positions[0]].indexes)
                plans = connection.plan_all([questions[at].request for at in positions], verbose=verbose)
                answers.update(zip(positions, map(self._renamed, plans), strict=True))

        self._share(work, order)
        return [answers[position] for position in range(len(questions))]

    def plan_text(self, question: Question) -> str:
        self._assume(self._connections[0], question.indexes)
        return self._connections[0].plan_text(*question.request)

    def size(self, index: IndexDefinition) -> int | Failure:
        """As hypopg has it."""
        return self._connections[0].size(self._stand_in(index))

    def rest(self) -> None:
        """Hold no index and no lock."""
        for connection in self._connections:
            if not connection.connection.closed:
                connection.reset()

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        for connection in self._connections:
            connection.close()

    def _share(self, work: Callable[[WhatIf, list[int]], None], order: list[int]) -> None:
        count = max(1, min(len(self._connections), len(order) // _FEWEST_FOR_A_JOB))
        parts = [order[len(order) * at // count : len(order) * (at + 1) // count] for at in range(count)]
        if count == 1:
            work(self._connections[0], order)
            return
        try:
            list(self._threads.map(work, self._connections, parts))
        except BaseException:
            for connection in self._connections:  # which ends the threads that still work
                connection.connection.cancel_safe()
            raise

    def _assume(self, connection: WhatIf, indexes: Sequence[IndexDefinition]) -> None:
        refused = connection.assume([self._stand_in(index) for index in indexes])
        self.refused.update({self._stands_for.get(name, name): reason for name, reason in refused.items()})

    def _stand_in(self, index: IndexDefinition) -> IndexDefinition:
        """hypopg has no SP-GiST. A B-tree for patterns answers the same equalities and prefixes."""
        if index.method != "spgist" or self.real:
            return index
        if index.name not in self._stand_ins:
            key = IndexKey(
                index.keys[0].column, index.keys[0].expression, "text_pattern_ops", nulls_first=True
            )
            stand_in = replace(index, method="btree", keys=(key,))
            self._stands_for[stand_in.name] = index.name
            self._stand_ins[index.name] = stand_in
        return self._stand_ins[index.name]

    def _renamed(self, plan: Plan | Failure) -> Plan | Failure:
        if isinstance(plan, Failure) or self._stands_for.keys().isdisjoint(plan.indexes):
            return plan
        return replace(plan, indexes=frozenset(self._stands_for.get(name, name) for name in plan.indexes))
