"""Who ran what: the result of reading logs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

Command = Literal["select", "insert", "update", "delete", "merge"]


@dataclass(frozen=True)
class Shape:
    """Statements that differ only in their values. The fingerprint is stored, so it must stay stable."""

    fingerprint: str
    text: str  # holds no literal and no comment
    command: Command  # a WITH that writes has the command of its write


@dataclass(frozen=True)
class Usage:
    """One user's executions of one shape."""

    user: str
    shape: Shape
    executions: int
    # A bounded, uniform sample of single statements, with logged parameters written in as literals.
    # `$n` remains where the log gave no value.
    samples: tuple[str, ...]
    timed_executions: int = 0
    microseconds: int = 0  # the total over the timed executions
    by_hour: Mapping[int, int] = field(default_factory=dict)  # executions by UTC hour of the day
    first_at: datetime | None = None
    last_at: datetime | None = None


@dataclass(frozen=True)
class Workload:
    usages: tuple[Usage, ...]
    first_at: datetime | None = None
    last_at: datetime | None = None
    skipped: Mapping[str, int] = field(default_factory=dict)  # statements by reason
    warnings: tuple[str, ...] = ()
    # JSON from which the next night reads on, in folders and in pg_stat_statements.
    bookmark: Mapping[str, Any] = field(default_factory=dict)
