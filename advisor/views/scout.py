"""Proposes views for a workload, and times them once they are built."""

import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from advisor.optimizations import Candidate, Effect, Optimization, PassedOver, Proposal, Survey
from advisor.postgres.explain import Failure, Planner
from advisor.postgres.query import QueryKey
from advisor.postgres.timing import Side, compare
from advisor.text import counted
from advisor.views.candidates import candidates
from advisor.views.definition import KIND, ViewDefinition
from advisor.views.eligibility import refusal
from advisor.views.keeper import ViewKeeper
from advisor.views.outputs import signature
from advisor.views.routes import Outcome, Route, Views
from advisor.views.search import Search
from advisor.views.shadows import read_shadows
from advisor.views.valuing import Valuer

_RUNNERS_UP = 3
_MOSTLY_STALE = 0.25  # the share of fresh reads below which that is the reason to give
_MOST_EFFORT_SECONDS = 1


class ViewScout:
    """The `Scout` of views."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._planner = Planner(survey.database, survey.settings)
        self._valuer = Valuer(survey, self._planner)
        self._keeper = ViewKeeper(survey.database)
        self._known: dict[str, ViewDefinition] = {}
        self._routes: dict[QueryKey, Route] = {}
        self._candidates: list[ViewDefinition] | None = None
        self._refusals: dict[ViewDefinition, str | None] = {}
        self._learn(self._keeper.built() if self._keeper.is_readable() else [])

    def close(self) -> None:
        self._planner.close()

    def _learn(self, optimizations: Collection[Optimization]) -> list[ViewDefinition]:
        """Take note of views that logged queries may name, and read those queries anew."""
        views = [ViewDefinition.of(each) for each in optimizations if each.kind == KIND]
        new = [view for view in views if view.name not in self._known]
        self._known.update({view.name: view for view in new})
        survey = self._survey
        reads = [
            q for q in survey.queries if q.buyer and q.demand.usage.shape.command == "select" and q.statements
        ]
        paths = {query.search_path for query in reads}
        shadows = {path: read_shadows(survey.database.connection, path) for path in paths}
        for query in reads:
            texts = (query.statements[0], query.demand.usage.shape.text)
            if query.key not in self._routes or any(view.name in text for view in new for text in texts):
                self._routes[query.key] = Route(
                    query, survey.catalog, shadows[query.search_path], self._known
                )
        return views

    def propose(
        self,
        *,
        kept: Sequence[Optimization] = (),
        listed: Sequence[Optimization] = (),
        refused: Collection[str] = (),
        room_bytes: int | None = None,
    ) -> Proposal:
        held = frozenset(self._learn(kept))
        views = {*held, *self._learn(listed)}
        if self._candidates is None:
            self._candidates = candidates(self._survey, self._routes.values(), self._valuer.sizes)
        # In a tie, what has been offered before comes first.
        options = [
            view for view in dict.fromkeys([*_by_name(views), *self._candidates]) if view.name not in refused
        ]
        views |= self._search(options, held, room_bytes)
        return Proposal(
            tuple(Candidate(view.optimization(), self._valuer.footprint(view)) for view in _by_name(views)),
            tuple(effect for route in self._routes.values() for effect in self._valuer.effects(route, views)),
            tuple(self._passed_over(views)),
        )

    def _search(self, options: Sequence[ViewDefinition], held: Views, room_bytes: int | None) -> Views:
        """First for those who use the rewriter, then for the others, so that they see an offer."""
        survey, everyone = self._survey, list(self._routes.values())
        users = [route for route in everyone if route.query.user in survey.rewriter_users]
        chosen: Views = frozenset()
        for routes in (users, everyone) if 0 < len(users) < len(everyone) else (everyone,):
            search = Search(self._valuer, routes, options, held | chosen, self._admits)
            if room_bytes is None:
                chosen |= search.paying(survey.break_even)
            else:
                taken = sum(self._valuer.footprint(view).size_bytes for view in chosen)
                chosen |= search.fitting(room_bytes - taken)
        if room_bytes is None:
            search = Search(self._valuer, everyone, options, held | chosen, self._admits)
            chosen |= search.runners_up(survey.break_even, _RUNNERS_UP)
        return chosen

    def _admits(self, view: ViewDefinition) -> bool:
        if view not in self._refusals:
            self._refusals[view] = self._exclusion(view) or refusal(self._survey.database, view)
        return self._refusals[view] is None

    def _exclusion(self, view: ViewDefinition) -> str | None:
        """A view puts its trigger on a table's partitions and parents too."""
        tops = {self._survey.catalog.tables[name].root or name for name in view.reads}
        for table in self._survey.catalog.tables.values():
            related = (table.root or table.name) in tops
            if related and self._survey.settings.exclude.covers(table.name.schema, table.name.name):
                return f"{table.name} is excluded in the settings"
        return None

    def _passed_over(self, offered: Collection[ViewDefinition]) -> Iterator[PassedOver]:
        reasons = {reason: view for view, reason in reversed(self._refusals.items()) if reason}
        yield from (PassedOver(view.description, reason) for reason, view in reasons.items())
        served = {
            r for r in self._routes.values() if any(self._valuer.can_serve(r, view) for view in offered)
        }
        stale: dict[str, float] = {}
        for route in self._routes.values():
            tables = () if route in served or not route.is_open else route.query.tables
            for table in tables:
                share = self._valuer.staleness.fresh_share(route.query, frozenset([table]))
                if share < _MOSTLY_STALE:
                    stale[str(table)] = max(share, stale.get(str(table), 0))
        for name, share in sorted(stale.items()):
            yield PassedOver(
                f"views of {name}", f"it is written so often that {share:.0%} of reads would be fresh"
            )
        objections = Counter(r.objection for r in self._routes.values() if r.objection and not r.is_open)
        for objection, count in sorted(objections.items()):
            yield PassedOver(
                f"views for {counted(count, 'query', 'queries')}", f"never rewritten: {objection}"
            )

    def measure(
        self,
        built: Sequence[Optimization],
        effects: Sequence[Effect],
        deadline: float,
        *,
        rough: bool = False,
    ) -> Proposal:
        views = {view.name: view for view in self._learn(built)}
        trials = [(effect, outcome) for effect in effects if (outcome := self._outcome(effect, views))]
        wrong = self._wrong(trials)
        timed: list[Effect] = []
        for done, (effect, outcome) in enumerate(trials):
            left = deadline - time.monotonic()
            if left > 0 and wrong.isdisjoint(outcome.views):
                effort = min(_MOST_EFFORT_SECONDS, left / (len(trials) - done) / 2)
                timed += filter(None, [self._time(effect, outcome, deadline, effort)])
        real = (
            Candidate(
                each, replace(self._valuer.footprint(views[each.name]), size_bytes=self._keeper.size(each))
            )
            for each in built
            if each.name in views and views[each.name] not in wrong
        )
        reason = "a query rewritten onto it would give other column names or types"
        return Proposal(
            tuple(real), tuple(timed), tuple(PassedOver(view.description, reason) for view in _by_name(wrong))
        )

    def _outcome(self, effect: Effect, views: Mapping[str, ViewDefinition]) -> Outcome | None:
        if effect.query not in self._routes or not effect.uses <= views.keys():
            return None
        return self._routes[effect.query].outcome(frozenset(views[name] for name in effect.uses))

    def _wrong(self, trials: Sequence[tuple[Effect, Outcome]]) -> set[ViewDefinition]:
        """The last guard. A view that fails alone clears those that it stands with."""
        wrong: set[ViewDefinition] = set()
        for effect, outcome in sorted(trials, key=lambda trial: len(trial[1].views)):
            path = self._routes[effect.query].query.search_path
            before, after = (signature(self._planner.connection, text, path) for text in outcome.pairs[0])
            if before is not None and before != after and wrong.isdisjoint(outcome.views):
                wrong |= outcome.views
        return wrong

    def _time(self, effect: Effect, outcome: Outcome, deadline: float, effort: float) -> Effect | None:
        route = self._routes[effect.query]
        if not route.query.timeable or not self._are_fresh(outcome.views):
            return None
        before, after = (Side(self._planner, texts) for texts in zip(*outcome.pairs, strict=True))
        (result,) = compare(before, [after], route.query.search_path, deadline, effort_seconds=effort)
        # A write meanwhile would have sent the reads to the tables.
        if isinstance(result, Failure) or not self._are_fresh(outcome.views):
            return None
        saved = self._valuer.expected(route, outcome, result.seconds_before, result.seconds_saved)
        return replace(effect, seconds_saved=saved, seconds_before=result.seconds_before, measured=True)

    def _are_fresh(self, views: Views) -> bool:
        return all(self._keeper.is_fresh(view.optimization()) for view in views)

    def plans(self, optimizations: Sequence[Optimization], effect: Effect) -> tuple[str, str]:
        outcome = self._outcome(effect, {view.name: view for view in self._learn(optimizations)})
        if outcome is None:
            return "No plan: the query is not in this log.", "No plan: the query is not in this log."
        path = self._routes[effect.query].query.search_path
        before, after = (self._planner.plan_text(text, path) for text in outcome.pairs[0])
        if not {view.name for view in outcome.views} <= {each.name for each in self._keeper.built()}:
            after = "No plan until it is built. It would read: " + "; ".join(
                view.description for view in _by_name(outcome.views)
            )
        return before, after


def _by_name(views: Collection[ViewDefinition]) -> list[ViewDefinition]:
    return sorted(views, key=lambda view: view.name)
