"""One consistent, read-only look at the books."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Any

from psycopg.errors import LockNotAvailable

from advisor.errors import AdvisorError, BusyError, InputError
from advisor.market.lock import lock_holder
from advisor.market.periods import period_start
from advisor.postgres.database import Database
from advisor.postgres.schema import require_schema
from advisor.sql_files import named_queries

_ALL_TABLES = (
    *("nights", "payers", "roles", "role_links", "optimizations", "trials", "offers", "stakes"),
    *("sales", "holdings", "access", "repairs", "ledger", "charges"),
)


@dataclass(frozen=True)
class Scope:
    """The part of the books that a bill or a report covers."""

    period: date
    payer: str | None = None  # None for everybody
    payers: tuple[str, ...] | None = None  # with her own name, if she paid before she joined an account

    @property
    def parameters(self) -> dict[str, object]:
        return {"period": self.period, "payer": self.payer, "payers": self.payers and list(self.payers)}


class Books:
    def __init__(self, database: Database, night_was_under_way: bool) -> None:
        self.database = database
        self._night_was_under_way = night_was_under_way
        self.last_night: Any = next(iter(self.rows("reports.last_night")), None)

    def rows(self, query: str, parameters: Any = None) -> list[Any]:
        """The rows of the named query `FILE.NAME`."""
        file, name = query.split(".")
        return self.database.rows(named_queries(file)[name], parameters)

    def night_under_way(self) -> bool:
        """Locks are outside the snapshot, so this looks both before it was taken and now."""
        return self._night_was_under_way or _night_under_way(self.database)

    def scope(self, period: date | None, user: str | None) -> Scope:
        """`period` is by default that of the last night. `user` is a payer, or a role that has one."""
        period = period_start(period or (self.last_night.day if self.last_night else date.today()))
        if user is None:
            return Scope(period)
        for payer, name in self.rows("reports.payers_of", {"user": user}):
            return Scope(period, payer, (payer, name))
        raise InputError(
            f'There is no role or account "{user}" in database "{self.database.name}". '
            "Give its name without quotes and in its own case; `advisor bill` lists those who pay."
        )


def _night_under_way(database: Database) -> bool:
    pid = lock_holder(database)
    return pid is not None and bool(database.value(named_queries("reports")["acts_as_advisor"], [pid]))


@contextmanager
def open_books(database: Database, tables: Sequence[str] = _ALL_TABLES) -> Iterator[Books]:
    """Keep the block short: a concurrent index build waits for its snapshot."""
    require_schema(database)
    queries = named_queries("reports")
    if not database.value(queries["may_read"], [list(tables)]):
        raise AdvisorError(
            f"Role \"{database.role}\" may not read the advisor's books, which hold everybody's bids. "
            "See your own charges with `SELECT * FROM advisor.my_bill`, "
            f'or connect as "{database.value(queries["books_owner"])}".'
        )
    under_way = _night_under_way(database)
    try:
        with database.connection.transaction():
            database.rows(queries["begin_reading"])
            yield Books(database, under_way)
    except LockNotAvailable:
        raise BusyError(
            f"A table was locked for more than {database.locks.timeout_seconds:g} s. "
            "Look for a long transaction in pg_stat_activity, and try again."
        ) from None
