"""Finds, values and measures indexes for a workload."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

from advisor.indexes.choice import Goal
from advisor.indexes.definition import IndexDefinition
from advisor.indexes.facts import TableFacts
from advisor.indexes.footprints import Footprints
from advisor.indexes.measuring import Measurer
from advisor.indexes.moves import Moves
from advisor.indexes.oracle import Names, Oracle, Way, descend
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

_DESCENT_STEPS = 12  # for one query; a subset that they do not reach gets the best plan seen within it
_LOSERS_SHOWN = 10
_NO_PLAN = "hypopg cannot show this plan, so the saving is estimated from one scan. --verify shows it."


class IndexScout:
    def __init__(self, survey: Survey, *, hypopg_only: bool = False) -> None:
        """`hypopg_only` counts only the plans and sizes that hypopg shows, as other advisors do."""
        self._survey = survey
        self._hypopg_only = hypopg_only
        self._tables = Tables(survey)
        self._measurer = Measurer(survey)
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
            moves = Moves(self._oracle, self._shortlist.moves, refused, self._merge)
            held, valued = self._admit(kept), self._admit(listed)
            found = Search(self._oracle, self._goal(room_bytes), moves, held).run()
            names = held | valued | found
            for name in names:
                self._settle(name)
            return Proposal(
                tuple(
                    Candidate(self._oracle.indexes[n].optimization(), self._footprint(n))
                    for n in sorted(names)
                ),
                tuple(self._effects(names, held | found)),
                (*self._losers(names, refused), *self._shortlist.passed_over, *self._tables.passed_over),
            )
        finally:
            self._planners.rest()

    def measure(self, built: Sequence[Optimization], effects: Sequence[Effect], deadline: float) -> Proposal:
        sizes, passed_over = self._measurer.sizes(built)
        present = [each for each in built if each.name in sizes]
        candidates = []
        for each in present:
            index = IndexDefinition.of(each)
            if facts := self._tables.facts(index.table):
                candidates.append(
                    Candidate(each, self._footprints.with_real_size(index, facts, sizes[each.name]))
                )
        return Proposal(
            tuple(candidates), tuple(self._measurer.time(present, effects, deadline)), tuple(passed_over)
        )

    def plans(self, optimizations: Sequence[Optimization], effect: Effect) -> tuple[str, str]:
        query = next(each for each in self._survey.queries if each.key == effect.query)
        request = (query.statements[0], query.search_path)
        try:
            before = self._planners.plan_text(Question(request))
            if real := self._measurer.plan_text(optimizations, query):
                return before, real
            position = next(
                (at for at, probe in enumerate(self._oracle.probes) if query in probe.queries), None
            )
            names = sorted(self._admit(optimizations))
            if position is not None and any(self._oracle.is_sketched(position, name) for name in names):
                return (
                    before,
                    _NO_PLAN,
                )
            return before, self._planners.plan_text(
                Question(request, tuple(self._oracle.indexes[n] for n in names))
            )
        finally:
            self._planners.rest()

    def close(self) -> None:
        self._measurer.close()
        self._planners.close()

    @cached_property
    def _oracle(self) -> Oracle:
        return Oracle(
            make_probes(self._survey, self._tables, self._planners),
            self._planners,
            sketching=not self._hypopg_only,
        )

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
                names.add(self._oracle.indexes.setdefault(index.name, index).name)
        return frozenset(names)

    def _facts(self, index: IndexDefinition) -> TableFacts:
        facts = self._tables.facts(index.table)
        assert facts, "an index is known only after its table"
        return facts

    def _merge(self, first: IndexDefinition, second: IndexDefinition) -> IndexDefinition | None:
        return merged(first, second, self._facts(first))

    def _footprint(self, name: str) -> Footprint:
        index = self._oracle.indexes[name]
        footprint = self._footprints.of(index, self._facts(index))
        if self._hypopg_only and not isinstance(size := self._planners.size(index), Failure):
            return Footprint(size, footprint.build_seconds, footprint.upkeep_seconds_per_day)
        return footprint

    def _settle(self, name: str) -> None:
        index = self._oracle.indexes[name]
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
        return self._oracle.probes[position].seconds_per_day * (1 - way.rank)

    def _effects(self, names: Names, chosen: Names) -> Iterator[Effect]:
        oracle = self._oracle
        by_table: dict[object, list[str]] = {}
        for name in names:
            by_table.setdefault(oracle.indexes[name].table, []).append(name)
        cases = [
            (at, oracle.usable(at, (name for table in probe.readings for name in by_table.get(table, ()))))
            for at, probe in enumerate(oracle.probes)
        ]
        descend(cases, oracle.ask, _DESCENT_STEPS)
        descend([(at, shown & chosen) for at, shown in cases], oracle.ask, _DESCENT_STEPS)
        for probe, ways in zip(oracle.probes, oracle.ways, strict=True):
            for uses, rank in ways.ranks.items():
                for query in probe.queries if uses <= names else ():
                    yield Effect(query.key, uses, query.seconds * (1 - rank), rank, query.seconds)

    def _losers(self, names: Names, refused: Collection[str]) -> Iterator[PassedOver]:
        indexes = self._oracle.indexes
        for name, reason in sorted(self._planners.refused.items()):
            yield PassedOver(indexes[name].description, reason)
        alone: dict[str, float] = {}
        for position, ways in enumerate(self._oracle.ways):
            for uses, rank in ways.ranks.items():
                for name in uses - names if len(uses) == 1 else ():
                    alone[name] = alone.get(name, 0) + self._worth(position, Way(uses, rank))
        for name in sorted(alone.keys() - set(refused), key=lambda name: (-alone[name], name))[
            :_LOSERS_SHOWN
        ]:
            yield PassedOver(indexes[name].description, "estimated: others save more for their cost")
