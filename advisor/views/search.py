"""Chooses views one at a time, each for what it adds to those before it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from advisor.optimizations import Footprint
from advisor.views.definition import ViewDefinition
from advisor.views.routes import Route, Views
from advisor.views.valuing import Valuer

_MOST_ADDITIONS = 100
_NOTICEABLE = 0.1  # of the time that its queries still take: estimates are no finer


class Search:
    """Over the queries of `routes`. `admits` has the last word on a view, and is asked as late as can be."""

    def __init__(
        self,
        valuer: Valuer,
        routes: Collection[Route],
        views: Sequence[ViewDefinition],
        held: Views,
        admits: Callable[[ViewDefinition], bool],
    ) -> None:
        self._valuer = valuer
        self._held = held
        self._admits = admits
        self._served = {view: [r for r in routes if valuer.can_serve(r, view)] for view in (*views, *held)}
        self._usable: dict[Route, set[ViewDefinition]] = defaultdict(set)
        for view, served in self._served.items():
            for route in served:
                self._usable[route].add(view)
        self._views = [view for view in views if self._served[view] and view not in held]
        self._footprints = {view: valuer.footprint(view) for view in self._views}

    def _saved(self, route: Route, views: Views) -> float:
        estimate = self._valuer.estimate(route, views.intersection(self._usable[route]))
        return estimate.seconds_saved * route.query.per_day if estimate else 0

    def gain(self, view: ViewDefinition, others: Views) -> float:
        """Seconds a day. A user whom it would slow down does not buy it."""
        by_user: dict[str, float] = defaultdict(float)
        remaining = 0.0
        for route in self._served[view]:
            before = self._saved(route, others)
            change = self._saved(route, others | {view}) - before
            by_user[route.query.user] += change
            remaining += route.query.per_day * route.query.seconds - before if change > 0 else 0
        gain = sum(max(0, seconds) for seconds in by_user.values())
        return gain if gain > _NOTICEABLE * remaining else 0

    def paying(self, break_even: Callable[[Footprint], float]) -> Views:
        """Those that pay for themselves."""
        return self._greedy(lambda view, gain: gain - break_even(self._footprints[view]), float("inf"))

    def fitting(self, room_bytes: float) -> Views:
        """Those that save most within the room: the densest first, or else the largest saving."""
        dense = self._greedy(lambda view, gain: gain / max(1, self._footprints[view].size_bytes), room_bytes)
        large = self._greedy(lambda _, gain: gain, room_bytes)
        return max(
            dense, large, key=lambda views: sum(self._saved(r, views | self._held) for r in self._usable)
        )

    def runners_up(self, break_even: Callable[[Footprint], float], count: int) -> Views:
        """Those that come closest to paying for themselves."""
        return self._greedy(
            lambda view, gain: gain / max(1e-9, break_even(self._footprints[view])), float("inf"), count
        )

    def _greedy(
        self, score: Callable[[ViewDefinition, float], float], room: float, most: int = _MOST_ADDITIONS
    ) -> Views:
        chosen: list[ViewDefinition] = []
        waiting = list(self._views)
        while len(chosen) < most:
            held = self._held.union(chosen)
            free = room - sum(self._footprints[view].size_bytes for view in chosen)
            fits = (view for view in waiting if self._footprints[view].size_bytes <= free)
            scores = {view: score(view, self.gain(view, held)) for view in fits}
            best = max(scores, key=scores.__getitem__, default=None)
            if best is None or scores[best] <= 0:
                break
            waiting.remove(best)
            if self._admits(best):
                for view in list(chosen):  # the newcomer may have taken its place
                    if score(view, self.gain(view, self._held.union(chosen, [best]) - {view})) <= 0:
                        chosen.remove(view)
                chosen.append(best)
        return frozenset(chosen)
