"""What views would save each query and what they would cost, before any is built."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from advisor.optimizations import Effect, Footprint, Survey
from advisor.postgres.explain import Planner
from advisor.postgres.names import TableName
from advisor.sql_files import named_queries
from advisor.views.costing import Costing
from advisor.views.definition import ViewDefinition
from advisor.views.rewriter import preference
from advisor.views.routes import Outcome, Route, Views
from advisor.views.sizes import Size, Sizes
from advisor.views.staleness import Staleness

_STALE_SLOWDOWN = 0.1  # of the original's time
_MARK_SECONDS = 100e-6  # for each writing statement
_WRITE_SECONDS = 1e-6  # for each row of the view, and again for each of its indexes
_REFRESH_WRITES = 4  # a refresh that blocks no reader computes the rows aside, then compares them
_ALL_SUBSETS_UP_TO = 7
_MOST_RANKED = 50  # a float has no more bits


@dataclass(frozen=True)
class Estimate:
    """For one execution."""

    seconds_before: float
    seconds_saved: float


class Valuer:
    def __init__(self, survey: Survey, planner: Planner) -> None:
        self._survey = survey
        self.sizes = Sizes(planner, survey.catalog)
        (page_costs,) = survey.database.rows(named_queries("view_scouting")["page_costs"])
        self._costing = Costing(planner, survey.catalog, self.sizes, page_costs)
        self.staleness = Staleness(survey)
        self._estimates: dict[tuple[Route, Views], Estimate | None] = {}
        self._unreadable: dict[tuple[str, TableName], set[str]] = {}

    def footprint(self, view: ViewDefinition) -> Footprint:
        size = self.sizes.of(view) or Size(0, 0, 0, 0)
        computing = size.build_cost * self._survey.seconds_per_cost
        writing = size.rows * _WRITE_SECONDS
        writes = self.staleness.writes_per_day(self._roots([view]))
        upkeep = writes * _MARK_SECONDS + min(1, writes) * (computing + _REFRESH_WRITES * writing)
        return Footprint(size.total_bytes, computing + writing * (2 + len(view.indexes)), upkeep)

    def can_serve(self, route: Route, view: ViewDefinition) -> bool:
        """A view is of no use to someone who may not read all that it reads."""
        return (
            route.may_use(view)
            and self.sizes.of(view) is not None
            and all(
                self._hidden(route.query.user, table).isdisjoint(used) for table, used in view.reads.items()
            )
        )

    def _hidden(self, user: str, table: TableName) -> set[str]:
        if (user, table) not in self._unreadable:
            given = {"role": user, "table": self._survey.catalog.tables[table].oid}
            rows = self._survey.database.rows(named_queries("view_scouting")["unreadable_columns"], given)
            self._unreadable[user, table] = {name for (name,) in rows}
        return self._unreadable[user, table]

    def estimate(self, route: Route, held: Views) -> Estimate | None:
        """None where the query stays on its tables."""
        outcome = route.outcome(held) if held else None
        if outcome is None:
            return None
        if (route, outcome.views) not in self._estimates:
            self._estimates[route, outcome.views] = self._estimate(route, outcome)
        return self._estimates[route, outcome.views]

    def _estimate(self, route: Route, outcome: Outcome) -> Estimate | None:
        costs = self._costing.costs(outcome, route.query.search_path)
        if costs is None:
            return None
        before, after = costs
        seconds = before * self._survey.seconds_per_cost if route.was_rewritten else route.query.seconds
        saved = seconds * (1 - after / max(before, 1))
        return Estimate(seconds, self.expected(route, outcome, seconds, saved))

    def _roots(self, views: Collection[ViewDefinition]) -> frozenset[TableName]:
        """Writes are known by the top of a partition's tree."""
        tables = (self._survey.catalog.tables.get(name) for view in views for name in view.reads)
        return frozenset(table.root or table.name for table in tables if table)

    def expected(self, route: Route, outcome: Outcome, seconds: float, saved_if_fresh: float) -> float:
        fresh = self.staleness.fresh_share(route.query, self._roots(outcome.views))
        return outcome.share * (fresh * saved_if_fresh - (1 - fresh) * _STALE_SLOWDOWN * seconds)

    def effects(self, route: Route, views: Collection[ViewDefinition]) -> Iterator[Effect]:
        """One for each set of `views` that the rewriter would use together."""
        usable = sorted((view for view in views if self.can_serve(route, view)), key=preference)
        outcomes = filter(None, map(route.outcome, _subsets(usable)))
        for used in dict.fromkeys(outcome.views for outcome in outcomes):
            if estimate := self.estimate(route, used):
                names = frozenset(view.name for view in used)
                rank = _rank(used, usable)
                fresh = self.staleness.fresh_share(route.query, self._roots(used))
                yield Effect(
                    route.query.key,
                    names,
                    estimate.seconds_saved,
                    rank,
                    estimate.seconds_before,
                    fresh_share=fresh,
                )


def _subsets(views: Sequence[ViewDefinition]) -> Iterator[Views]:
    count = len(views)
    sizes = range(1, count + 1) if count <= _ALL_SUBSETS_UP_TO else (1, 2, count - 1, count)
    return (frozenset(subset) for size in sizes for subset in itertools.combinations(views, size))


def _rank(used: Views, in_preference: Sequence[ViewDefinition]) -> float:
    """The rewriter takes a preferred view over any number of later ones, so each outweighs them all."""
    return -sum(
        0.5 ** min(place, _MOST_RANKED) for place, view in enumerate(in_preference, 1) if view in used
    )
