"""Divides the trials' time between trying candidates and measuring the choice."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from advisor.optimizations import QUICK_SECONDS, Effect

_RUNS_TO_MEASURE = 8  # on each side, for a slow query
_SEARCH_PAUSE = 4  # times the length of the last search
# These are shares of the time budget.
_STEP = 0.1  # for one more round of building and timing
_MOST_RESERVE = 0.5
_GRACE = 0.25


def _seconds_to_measure(effects: Iterable[Effect]) -> float:
    slow = (each for each in effects if each.seconds_before >= QUICK_SECONDS)
    return _RUNS_TO_MEASURE * sum(2 * each.seconds_before - each.seconds_saved for each in slow)


class Schedule:
    def __init__(self, budget_seconds: float) -> None:
        self._budget = budget_seconds
        self.deadline = time.monotonic() + budget_seconds
        self._next_search = 0.0

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_late(self) -> bool:
        """Whether measuring the choice could need all the time that is left."""
        return self.left < _MOST_RESERVE * self._budget

    @property
    def can_try_again(self) -> bool:
        return self.left >= 2 * _STEP * self._budget

    @property
    def search_is_due(self) -> bool:
        return time.monotonic() >= self._next_search

    def takes_long(self, effects: Iterable[Effect]) -> bool:
        return _seconds_to_measure(effects) > _STEP * self._budget

    def leaves_a_step(self, effects: Iterable[Effect]) -> bool:
        """Whether these could still be measured after one more round of trying."""
        return self.left > _seconds_to_measure(effects) + _STEP * self._budget

    @contextmanager
    def searching(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._next_search = time.monotonic() + _SEARCH_PAUSE * (time.monotonic() - started)

    def grace_after(self, build_seconds: float, *, always: bool) -> float:
        """The deadline for timing what has just been built, which would otherwise be wasted."""
        if always or build_seconds > _STEP * self._budget:
            return max(self.deadline, time.monotonic() + _GRACE * self._budget)
        return self.deadline
