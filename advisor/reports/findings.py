"""What an audit finds, as plain data. The fields are those of the JSON, and stay compatible."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

FindingKind = Literal[
    "unpaid_grant",
    "missing_grant",
    "inherited_grant",
    "faulty_object",
    "stray_object",
    "unbalanced_books",
    "unguarded_ledger",
    "books_privilege",
]
NEXT_RUN = "The next `advisor run` repairs this."


@dataclass(frozen=True)
class Finding:
    kind: FindingKind
    optimization: str | None
    role: str | None
    message: str
    remedy: str = NEXT_RUN


@dataclass(frozen=True)
class Access:
    """A role that can use an optimization, or has paid to."""

    optimization: str
    role: str
    route: Literal["direct", "role", "public", "none"]
    through: str | None  # the role whose grant she inherits
    payer: str | None  # None if nobody pays for her


@dataclass(frozen=True)
class Bypass:
    """A role that could get around a gate. That is no drift: no grant can prevent it."""

    role: str
    reason: str


@dataclass(frozen=True)
class Repair:
    day: date
    optimization: str
    role: str | None
    finding: str
