"""How each probe would run with a set of indexes. The planner is asked only what earlier plans leave open."""

import time
from collections.abc import Callable, Iterable, Sequence
from math import inf
from typing import NamedTuple, TypeVar

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.planners import Planners, Question
from advisor.indexes.probes import Probe
from advisor.indexes.sketches import needs_sketch, sketched_cost
from advisor.postgres.explain import Plan

_LEAST_COST = 0.01  # EXPLAIN rounds anything less to zero

Subject = TypeVar("Subject")
Names = frozenset[str]
Case = tuple[int, Names]  # a probe's position, and the indexes that it is shown


class Way(NamedTuple):
    uses: Names
    rank: float  # the planner's cost as a share of the baseline's


NOTHING: Names = frozenset()
BASELINE = Way(NOTHING, 1.0)


class Ways:
    """What is known of one statement. A plan stays the best while indexes that it does not use go."""

    def __init__(self) -> None:
        self.ranks: dict[Names, float] = {}
        self._answers: dict[Names, Way] = {frozenset(): BASELINE}

    def record(self, shown: Names, way: Way) -> None:
        self._answers[shown] = way
        if way.uses:
            self.ranks.setdefault(way.uses, way.rank)

    def certain(self, shown: Names) -> Way | None:
        if shown in self._answers:
            return self._answers[shown]
        return next((way for wider, way in self._answers.items() if way.uses <= shown <= wider), None)

    def best_known(self, held: Names | set[str]) -> Way:
        open_ways = (Way(uses, rank) for uses, rank in self.ranks.items() if uses <= held)
        return min(open_ways, key=lambda way: way.rank, default=BASELINE)


def descend(
    cases: Sequence[tuple[Subject, Names]],
    ask: Callable[[Sequence[tuple[Subject, Names]]], list[Way]],
    most_steps: int,
    deadline: float = inf,
) -> None:
    """Leave out each index that a plan uses, and so on down. That meets the plan of every subset."""
    seen = [{shown} for _, shown in cases]
    level = [(place, shown) for place, (_, shown) in enumerate(cases)]
    while level and time.monotonic() < deadline:
        below = []
        for (place, shown), way in zip(
            level, ask([(cases[at][0], shown) for at, shown in level]), strict=True
        ):
            for fewer in (shown - {name} for name in sorted(way.uses)):
                if fewer not in seen[place] and len(seen[place]) < most_steps:
                    seen[place].add(fewer)
                    below.append((place, fewer))
        level = below


class Oracle:
    def __init__(
        self,
        probes: Sequence[Probe],
        indexes: dict[str, IndexDefinition],
        planners: Planners,
        *,
        sketching: bool = True,
    ) -> None:
        self._sketching = sketching
        self.probes = probes
        self.indexes = indexes
        self.ways = [Ways() for _ in probes]
        self._planners = planners
        self._usable: list[dict[str, bool]] = [{} for _ in probes]
        self._sketched: list[dict[str, Way]] = [{} for _ in probes]

    def usable(self, position: int, names: Iterable[str]) -> Names:
        """Those of `names` that could change the probe's plan."""
        known, probe = self._usable[position], self.probes[position]
        found = []
        for name in names:
            if name not in known:
                known[name] = probe.may_use(self.indexes[name])
            if known[name]:
                found.append(name)
        return frozenset(found)

    def ask(self, cases: Sequence[Case]) -> list[Way]:
        split = [(position, *self._split(position, shown)) for position, shown in cases]
        planned = {(position, shown): self.ways[position].certain(shown) for position, shown, _ in split}
        open_cases = [case for case, way in planned.items() if way is None]
        questions = [
            Question(self.probes[position].request, tuple(self.indexes[name] for name in sorted(shown)))
            for position, shown in open_cases
        ]
        for (position, shown), plan in zip(open_cases, self._planners.plan(questions), strict=True):
            way = BASELINE
            if isinstance(plan, Plan) and (uses := plan.indexes & shown):
                way = Way(uses, max(_LEAST_COST, plan.cost) / self.probes[position].cost)
            self.ways[position].record(shown, way)
            planned[position, shown] = way
        return [
            min([planned[position, shown] or BASELINE, *sketched], key=lambda way: way.rank)
            for position, shown, sketched in split
        ]

    def recall(self, cases: Sequence[Case]) -> list[Way]:
        """As `ask`, from the plans seen so far. The planner may find a better one."""
        return [self.ways[position].best_known(shown) for position, shown in cases]

    def is_sketched(self, position: int, name: str) -> bool:
        return not self._planners.real and needs_sketch(self.indexes[name], self.probes[position])

    def _split(self, position: int, shown: Names) -> tuple[Names, list[Way]]:
        """The indexes that the planner can be shown, and a way for each of the others."""
        hidden = sorted(name for name in shown if self.is_sketched(position, name))
        sketched, probe = self._sketched[position], self.probes[position]
        for name in hidden:
            if name not in sketched:
                rank = (
                    sketched_cost(self.indexes[name], probe, self._planners) / probe.cost
                    if self._sketching
                    else 1
                )
                sketched[name] = Way(frozenset([name]), rank) if rank < 1 else BASELINE
                if rank < 1:
                    self.ways[position].ranks[frozenset([name])] = rank
        return shown.difference(hidden) if hidden else shown, [sketched[name] for name in hidden]
