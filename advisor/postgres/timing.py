"""Times reads on several sides in turn, and reports a saving only where it stands clear of the noise.

Other work on a machine only ever adds time, so a statement's time is that of its fastest run.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from advisor.postgres.explain import TIMED_OUT, Failure, Planner

OUT_OF_TIME = "the time budget ran out"

_MOST_ROUNDS = 16
_SETTLED_ROUNDS = 4
_SETTLED_SPREAD = 0.1  # between the two fastest runs, as a share of the slower side's time
# By the number of rounds: the share by which a side must be ahead. The last holds for any more.
_MARGINS = (0.75, 0.25, 0.1, 0.05)
_NOISE_SECONDS = 5e-6
# Two server processes can differ this much on a quick statement, however often it is run.
_QUICK_SECONDS, _QUICK_MARGIN = 0.002, 0.15
# A side is cut short at this multiple of the baseline, plus a pause that any run may suffer.
_SLOWEST = 4
_PAUSE_SECONDS = 0.25


@dataclass(frozen=True)
class Side:
    planner: Planner  # with the side's gates open
    statements: Sequence[str]  # one for each set of parameter values, in the same order on every side


@dataclass(frozen=True)
class Comparison:
    """Seconds for one execution, as the mean over the parameter values."""

    seconds_before: float
    seconds_after: float
    seconds_saved: float  # zero within the noise; negative for a slowdown
    runs: int  # of the side
    cut_short: bool = False  # a run hit its limit, so the true difference is larger


def compare(
    baseline: Side,
    sides: Sequence[Side],
    search_path: Sequence[str],
    deadline: float,
    *,
    effort_seconds: float = 2,
) -> list[Comparison | Failure]:
    """Set each of `sides` against `baseline`. `deadline` is on `time.monotonic`.

    Within `effort_seconds` it tries more values and repeats until the times settle. Slow statements take
    longer: two values are run twice on each side, or once if the baseline times out.
    """
    started = time.monotonic()
    base, *others = (_Runs(side, search_path, deadline) for side in (baseline, *sides))
    values = min(len(side.statements) for side in (baseline, *sides))
    for rounds in range(1, _MOST_ROUNDS + 1):
        for value in range(values):
            # The baseline goes first at first, as it sets the others' limit. Then the order alternates.
            for runs in (base, *others) if rounds % 2 else (*reversed(others), base):
                if runs is base:
                    base.add_baseline(value)
                elif base.seconds[value]:
                    runs.add(value, _SLOWEST * min(base.seconds[value]) + _PAUSE_SECONDS, tries=2)
            spent = time.monotonic() - started
            enough = sum(map(bool, base.seconds)) >= 2 and spent > effort_seconds / 3
            # A second round is worth more than one more value.
            hurried = 4 * spent > deadline - started
            if rounds == 1 and (base.cuts[value] or enough or hurried):
                values = value + 1
                break
        spent = time.monotonic() - started
        alive = [runs for runs in others if not runs.failures]
        if not any(base.seconds) or not alive or time.monotonic() >= deadline:
            break
        if rounds >= 2 and spent > effort_seconds * (1 if rounds >= 3 else 5):
            break
        if rounds >= _SETTLED_ROUNDS and all(_settled(base, runs) for runs in alive):
            break
    return [_comparison(base, runs) for runs in others]


class _Runs:
    """One side's times so far, for each set of values."""

    def __init__(self, side: Side, search_path: Sequence[str], deadline: float) -> None:
        self.side = side
        self.search_path = search_path
        self.deadline = deadline
        self.seconds: list[list[float]] = [[] for _ in side.statements]
        self.cuts = [0 for _ in side.statements]
        self.failures: dict[int, Failure] = {}

    def add_baseline(self, value: int) -> None:
        # A first run that never ends must leave time for the other sides.
        left = self.deadline - time.monotonic()
        self.add(value, self.side.planner.timeout_seconds if any(self.seconds) else left / 2, tries=1)

    def add(self, value: int, limit: float, tries: int) -> None:
        """Run once more. After `tries` runs that all hit the limit, the limit stands for the time."""
        seconds = self.seconds[value]
        if self.cuts[value] == len(seconds) >= tries:
            seconds.append(seconds[-1])
            self.cuts[value] += 1
            return
        left = self.deadline - time.monotonic()
        if value in self.failures or left <= 0:
            return
        limit = min(limit, self.side.planner.timeout_seconds)
        result = self.side.planner.run(self.side.statements[value], self.search_path, min(limit, left))
        if not isinstance(result, Failure):
            seconds.append(result)
        elif result.reason != TIMED_OUT:
            self.failures[value] = result
        elif limit <= left:
            seconds.append(limit)
            self.cuts[value] += 1

    def fastest(self, values: Sequence[int], place: int = 1) -> float:
        return fmean(sorted(self.seconds[value])[place - 1] for value in values)

    def never_finished(self, values: Sequence[int]) -> bool:
        return any(self.cuts[value] == len(self.seconds[value]) for value in values)


def _shared(base: _Runs, other: _Runs) -> tuple[list[int], int]:
    """The values that both sides ran, and for how many rounds. One that ran only cold is the last resort."""
    rounds = [min(len(ours), len(theirs)) for ours, theirs in zip(base.seconds, other.seconds, strict=False)]
    least = min(2, max(rounds, default=0)) or 1
    values = [value for value, count in enumerate(rounds) if count >= least]
    return values, min((rounds[value] for value in values), default=0)


def _settled(base: _Runs, other: _Runs) -> bool:
    values, rounds = _shared(base, other)
    if rounds < 2:
        return False
    before, after = base.fastest(values), other.fastest(values)
    spread = base.fastest(values, 2) - before + other.fastest(values, 2) - after
    differs = abs(before - after) > _MARGINS[-1] * max(before, after)
    if differs and not _is_clear(base, other, values, rounds):
        return False
    return spread <= _SETTLED_SPREAD * max(before, after)


def _is_clear(base: _Runs, other: _Runs, values: Sequence[int], rounds: int) -> bool:
    """Whether one side's few fastest runs all beat the other's very fastest, and by a margin."""
    faster, slower = sorted((base, other), key=lambda runs: runs.fastest(values))
    if faster.never_finished(values) and slower.never_finished(values):
        return False
    margin = _MARGINS[min(rounds, len(_MARGINS)) - 1]
    if slower.fastest(values) < _QUICK_SECONDS:
        margin = max(margin, _QUICK_MARGIN)
    place = max(1, min(rounds - 1, _SETTLED_ROUNDS))
    return faster.fastest(values, place) + _NOISE_SECONDS < slower.fastest(values) * (1 - margin)


def _comparison(base: _Runs, other: _Runs) -> Comparison | Failure:
    values, rounds = _shared(base, other)
    # A value on which the baseline fails is left out. One on which only the other side fails is not.
    if other.failures or not values:
        return next(iter((other.failures or base.failures).values()), Failure(OUT_OF_TIME))
    before, after = base.fastest(values), other.fastest(values)
    clear = _is_clear(base, other, values, rounds)
    cut_short = base.never_finished(values) or other.never_finished(values)
    if rounds == 1 and not cut_short:
        return Failure(OUT_OF_TIME)  # the baseline has only run cold
    return Comparison(
        before, after, before - after if clear else 0.0, sum(map(len, other.seconds)), cut_short
    )
