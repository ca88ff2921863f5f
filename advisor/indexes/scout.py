"""Finds, values and measures indexes for a workload."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

from advisor.indexes.choice import Goal
from advisor.indexes.definition import IndexDefinition
from advisor.indexes.estimates import estimated_effects, losers
from advisor.indexes.facts import TableFacts
from advisor.indexes.footprints import Footprints
from advisor.indexes.lessons import Lessons
from advisor.indexes.measuring import Measurer
from advisor.indexes.moves import Moves
from advisor.indexes.oracle import Names, Oracle, Way
from advisor.indexes.planners import Planners, Question
from advisor.indexes.probes import make_probes
from advisor.indexes.redundancy import merged
from advisor.indexes.search import Search
from advisor.indexes.shortlist import Shortlist, make_shortlist
from advisor.indexes.tables import Tables
from advisor.indexes.upkeep import Upkeep
from advisor.optimizations import Candidate, Effect, Footprint, Optimization, PassedOver, Proposal, Survey
from advisor.postgres.explain import Failure
from advisor.sql_files import named_queries

_NO_PLAN = "hypopg cannot show this plan, so the saving is estimated from one scan. --verify shows it."


class IndexScout:
    def __init__(self, survey: Survey, *, hypopg_only: bool = False) -> None:
        """`hypopg_only` counts only the plans and sizes that hypopg shows, as other advisors do."""
        self._survey = survey
        self._hypopg_only = hypopg_only
        self._tables = Tables(survey)
        self._indexes: dict[str, IndexDefinition] = {}  # by name, all that have been thought of
        self._lessons = Lessons(survey.catalog, self._indexes)
        self._measurer = Measurer(survey, self._lessons)
        self._planners = Planners(survey)

    @property
    def explains(self) -> int:
        return self._planners.explains

    def propose(
        self,
        *,
        kept: Sequence[Optimization] = (),
        listed: Sequence[Optimization] = (),
        refused: Collection[str] = (),
        room_bytes: int | None = None,
    ) -> Proposal:
        try:
            oracle, moves = self._oracle, Moves(self._oracle, self._shortlist.moves, refused, self._merge)
            held, valued = self._admit(kept), self._admit(listed)
            found = Search(oracle, self._goal(room_bytes), moves, held).run()
            names = held | valued | found
            for name in names:
                self._settle(name)
            # What the real planner does with built indexes overrules what it would do with assumed ones.
            effects = (
                *estimated_effects(oracle, self._lessons, names, held | found),
                *self._measurer.effects(names),
            )
            unassumed = sorted(self._planners.refused.items())
            return Proposal(
                tuple(
                    Candidate(self._indexes[name].optimization(), self._footprint(name))
                    for name in sorted(names)
                ),
                tuple({(each.query, each.uses): each for each in effects}.values()),
                (
                    *losers(oracle, names.union(refused), budgeted=room_bytes is not None),
                    *(PassedOver(self._indexes[name].description, reason) for name, reason in unassumed),
                    *self._shortlist.passed_over,
                    *self._tables.passed_over,
                ),
            )
        finally:
            self._planners.rest()

    def measure(
        self,
        built: Sequence[Optimization],
        effects: Sequence[Effect],
        deadline: float,
        *,
        rough: bool = False,
    ) -> Proposal:
        sizes, passed_over = self._measurer.sizes(built)
        names = self._admit([each for each in built if each.name in sizes])
        present = [each for each in built if each.name in names]
        for name in names:
            self._settle(name)
        return Proposal(
            tuple(
                Candidate(each, replace(self._footprint(each.name), size_bytes=sizes[each.name]))
                for each in present
            ),
            tuple(self._measurer.time(present, effects, deadline, rough=rough)),
            tuple(passed_over),
        )

    def plans(self, optimizations: Sequence[Optimization], effect: Effect) -> tuple[str, str]:
        query = next(each for each in self._survey.queries if each.key == effect.query)
        request = (query.statements[0], query.search_path)
        try:
            before = self._planners.plan_text(Question(request))
            if real := self._measurer.plan_text(optimizations, query):
                return before, real
            names = sorted(self._admit(optimizations))
            positions = [at for at, probe in enumerate(self._oracle.probes) if query in probe.queries]
            if any(self._oracle.is_sketched(at, name) for at in positions for name in names):
                return before, _NO_PLAN
            assumed = tuple(self._indexes[name] for name in names)
            return before, self._planners.plan_text(Question(request, assumed))
        finally:
            self._planners.rest()

    def close(self) -> None:
        self._measurer.close()
        self._planners.close()

    @cached_property
    def _oracle(self) -> Oracle:
        probes = make_probes(self._survey, self._tables, self._planners)
        self._lessons.meet(probes)
        return Oracle(probes, self._indexes, self._planners, sketching=not self._hypopg_only)

    @cached_property
    def _shortlist(self) -> Shortlist:
        return make_shortlist(
            self._oracle, self._survey.database.value(named_queries("index_search")["trigram_class"])
        )

    @cached_property
    def _footprints(self) -> Footprints:
        return Footprints(self._survey.database, Upkeep(self._survey, self._planners))

    def _admit(self, optimizations: Sequence[Optimization]) -> Names:
        """The names of those whose table and columns are still there."""
        names = set()
        for index in map(IndexDefinition.of, optimizations):
            facts = self._tables.facts(index.table)
            if facts and facts.columns.keys() >= set(index.columns):
                names.add(self._indexes.setdefault(index.name, index).name)
        return frozenset(names)

    def _facts(self, index: IndexDefinition) -> TableFacts:
        facts = self._tables.facts(index.table)
        assert facts, "an index is known only after its table"
        return facts

    def _merge(self, first: IndexDefinition, second: IndexDefinition) -> IndexDefinition | None:
        return merged(first, second, self._facts(first))

    def _footprint(self, name: str) -> Footprint:
        index = self._indexes[name]
        footprint = self._footprints.of(index, self._facts(index))
        if self._hypopg_only and not isinstance(size := self._planners.size(index), Failure):
            return Footprint(size, footprint.build_seconds, footprint.upkeep_seconds_per_day)
        return footprint

    def _settle(self, name: str) -> None:
        index = self._indexes[name]
        if not self._hypopg_only:
            self._footprints.settle(index, self._facts(index))

    def _goal(self, room_bytes: int | None) -> Goal:
        if room_bytes is None:
            return Goal(
                self._worth,
                lambda n: self._survey.break_even(self._footprint(n)),
                lambda _: 0,
                self._settle,
                None,
            )
        return Goal(
            self._worth,
            lambda name: self._footprint(name).size_bytes,
            lambda name: self._footprint(name).upkeep_seconds_per_day,
            self._settle,
            room_bytes,
        )

    def _worth(self, position: int, way: Way) -> float:
        probe = self._oracle.probes[position]
        if not self._measurer.built:
            return probe.seconds_per_day * (1 - way.rank)
        return sum(
            each.per_day * each.seconds * self._lessons.share_saved(each, way) for each in probe.queries
        )
