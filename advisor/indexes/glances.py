"""Rough timings of slow queries: one run of a plan. They steer the search, and sell nothing."""

import time
from collections.abc import Iterable
from math import inf

from advisor.indexes.gates import Gates
from advisor.indexes.lessons import Lessons
from advisor.indexes.oracle import NOTHING, Names, Way
from advisor.postgres.explain import TIMED_OUT, Failure
from advisor.postgres.query import Query, QueryKey

_LIMIT = 1.5  # times the baseline
_NOISE = 0.12
_FRESH_SECONDS = 60  # a server's speed changes with its load


class Glances:
    def __init__(self, gates: Gates, lessons: Lessons) -> None:
        self._gates, self._lessons = gates, lessons
        self._baselines: dict[QueryKey, tuple[float, float]] = {}  # the seconds, and when they were taken

    def take(self, query: Query, ways: Iterable[Way], deadline: float) -> None:
        """Run each plan that is unlike those seen, the simplest first, as they tell most about the others."""
        for way in sorted(ways, key=lambda way: (len(way.uses), way.rank)):
            if self._lessons.knows(query, way):
                continue
            before, taken = self._baselines.get(query.key, (None, -inf))
            if stale := time.monotonic() - taken > _FRESH_SECONDS:
                before = self._run(query, NOTHING, inf, deadline)
            if before is None or (after := self._run(query, way.uses, _LIMIT * before, deadline)) is None:
                return
            if stale:
                if after < before * (1 - _NOISE):  # the baseline may have run cold, or been held up
                    before = self._run(query, NOTHING, before, deadline) or before
                self._baselines[query.key] = before, time.monotonic()
            share = 1 - after / before
            self._lessons.learn(query, way, share if abs(share) > _NOISE else 0)

    def _run(self, query: Query, gates: Names, limit: float, deadline: float) -> float | None:
        """A run that is cut short counts as its limit. None if it fails or the deadline cuts it."""
        planner, left = self._gates.planner(gates), deadline - time.monotonic()
        limit = min(limit, planner.timeout_seconds)
        if left <= 0:
            return None
        result = planner.run(query.timeable[0], query.search_path, min(limit, left))
        if isinstance(result, Failure):
            return limit if result.reason == TIMED_OUT and limit <= left else None
        return result
