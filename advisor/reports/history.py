"""Who had access on a past date, and why. It comes from the books: the catalog keeps no history."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from advisor.postgres.database import Database
from advisor.reports.audit import repairs_between
from advisor.reports.books import open_books
from advisor.reports.findings import Repair


@dataclass(frozen=True)
class PastAccess:
    optimization: str
    role: str
    payer: str
    granted_on: date
    revoked_on: date | None
    amount: Decimal
    currency: str
    cost: Decimal
    shared_by: int
    bid: Decimal
    own_bid: bool


@dataclass(frozen=True)
class History:
    database: str
    at: date
    last_night: date | None
    access: tuple[PastAccess, ...]  # as that day's night left it
    repairs: tuple[Repair, ...]  # drift that may have been there: found that night, or the next


def read_history(database: Database, day: date) -> History:
    with open_books(database) as books:
        ((next_night,),) = books.rows("audit.next_night", {"day": day})
        return History(
            database=database.name,
            at=day,
            last_night=books.last_night.day if books.last_night else None,
            access=tuple(PastAccess(*row) for row in books.rows("audit.access_on", {"day": day})),
            repairs=repairs_between(books, day, next_night or day),
        )
