"""The running totals for each user and shape. They add up across files to the same result in any process."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from advisor.logs.clock import moment
from advisor.workload.model import Shape, Usage
from advisor.workload.samples import sample_of

SAMPLES = 8
MAX_SHAPES_PER_USER = 10_000
MAX_USAGES = 100_000

TOO_MANY_SHAPES = "too many different shapes"

# Each may report the same executions as another, so they are counted apart.
Witness = Literal["log", "auto_explain", "pg_stat_statements"]


class Draw(NamedTuple):
    """An execution in the sample. Most are pushed out again, so the work of writing it out waits."""

    number: float
    statement: str
    detail: str = ""
    prepared: str = ""

    def sql(self) -> str:
        return sample_of(self.statement, self.detail, self.prepared or None)


@dataclass(slots=True)
class Count:
    shape: Shape
    executions: int = 0
    timed_executions: int = 0
    microseconds: int = 0
    by_hour: Counter[int] = field(default_factory=Counter)
    first: float = math.inf
    last: float = -math.inf
    # Every execution draws a random number. Those with the lowest are a uniform sample, also once merged.
    samples: list[Draw] = field(default_factory=list)

    def add(self, other: "Count") -> None:
        self.executions += other.executions
        self.timed_executions += other.timed_executions
        self.microseconds += other.microseconds
        self.by_hour.update(other.by_hour)
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.samples = sorted(self.samples + other.samples)[:SAMPLES]


class Counts:
    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()
        self.databases: Counter[str] = Counter()  # executions in those that are not being priced
        self._counts: dict[tuple[str, str, Witness], Count] = {}
        self._shapes: Counter[str] = Counter()

    def __bool__(self) -> bool:
        return bool(self._counts)

    def of(self, user: str, shape: Shape, witness: Witness) -> Count | None:
        """The count, or None past the limits. One user's flood of shapes does not crowd out the others."""
        key = user, shape.fingerprint, witness
        count = self._counts.get(key)
        if count is None and self._shapes[user] < MAX_SHAPES_PER_USER and len(self._counts) < MAX_USAGES:
            self._shapes[user] += 1
            count = self._counts[key] = Count(shape)
        return count

    def add(self, other: "Counts") -> None:
        self.skipped.update(other.skipped)
        self.databases.update(other.databases)
        for (user, _, witness), addition in other._counts.items():
            if count := self.of(user, addition.shape, witness):
                count.add(addition)
            else:
                self.skipped[TOO_MANY_SHAPES] += addition.executions

    def usages(self) -> tuple[Usage, ...]:
        """Of the witnesses of one usage, the one that saw most executions gives the numbers."""
        reports: dict[tuple[str, str], dict[Witness, Count]] = {}
        for (user, fingerprint, witness), count in self._counts.items():
            if count.executions:
                reports.setdefault((user, fingerprint), {})[witness] = count
        return tuple(_usage(user, report) for (user, _), report in sorted(reports.items()))


def _usage(user: str, report: dict[Witness, Count]) -> Usage:
    order: tuple[Witness, ...] = ("log", "auto_explain", "pg_stat_statements")
    counts = [report[witness] for witness in order if witness in report]
    fullest = max(counts, key=lambda count: count.executions)
    timed = fullest if fullest.timed_executions else max(counts, key=lambda count: count.timed_executions)
    return Usage(
        user,
        fullest.shape,
        fullest.executions,
        tuple(draw.sql() for draw in counts[0].samples),  # only a log has the values
        timed.timed_executions,
        timed.microseconds,
        dict(sorted(fullest.by_hour.items())),
        moment(fullest.first) if fullest.first <= fullest.last else None,
        moment(fullest.last) if fullest.first <= fullest.last else None,
    )
