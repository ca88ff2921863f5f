"""Connections to the database being priced, and the one place where DDL is sent."""

import os
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import psycopg
from psycopg import errors
from psycopg.conninfo import conninfo_to_dict
from psycopg.rows import namedtuple_row

from advisor.errors import AdvisorError, BusyError, InputError
from advisor.settings import Locks

Connection = psycopg.Connection[tuple[Any, ...]]

# While a step waits for a lock that blocks others, they queue behind it. So it waits very briefly.
BLOCKING_WAIT_MS = 100
_BLOCKING_PAUSE_SECONDS = 0.4
_CONNECT_TIMEOUT_SECONDS = "10"

_SESSION = {
    "search_path": "pg_catalog, pg_temp",
    "standard_conforming_strings": "on",
    "DateStyle": "ISO",  # psycopg reads timestamps in no other; the order of day and month stays
    "quote_all_identifiers": "off",
    "statement_timeout": "0",
    "idle_session_timeout": "0",
    "client_min_messages": "warning",
}


class SharedSessionError(AdvisorError):
    """A pooler lends the server's sessions to several clients in turn."""


@dataclass(frozen=True)
class Step:
    """A change as data, so that a dry run prints what a real run sends."""

    sql: str  # several statements run as one transaction
    blocks: bool = False  # takes a lock that the application's reads or writes would wait for
    builds: bool = False  # its time is the cost of building


def connect(dsn: str, settings: Mapping[str, str] | None = None) -> Connection:
    """An autocommit connection that prepares nothing, with `settings` made before any table is read."""
    try:
        given = conninfo_to_dict(dsn if "=" in dsn or "://" in dsn or not dsn else f"dbname={_quoted(dsn)}")
    except psycopg.Error:
        # libpq's own message may quote a password.
        raise InputError(
            "The connection string is not valid. Give -d a database name, "
            "'host=HOST dbname=NAME user=ROLE' or 'postgresql://ROLE@HOST/NAME'."
        ) from None
    options: dict[str, Any] = {"fallback_application_name": "shapley-advisor", **given}
    options["client_encoding"] = "UTF8"
    options.setdefault("connect_timeout", os.environ.get("PGCONNECT_TIMEOUT", _CONNECT_TIMEOUT_SECONDS))
    try:
        connection = psycopg.connect(autocommit=True, prepare_threshold=None, **options)
    except psycopg.Error as error:
        raise AdvisorError(
            f"Cannot connect to PostgreSQL: {_without_password(first_line(error), dsn, given)}. "
            "Check that the server runs, and the host, port, database and role in -d or the PG* variables."
        ) from None
    if settings:
        # The settings would stay behind on a session that the application uses next.
        if _shares_sessions(connection, dsn):
            connection.close()
            raise SharedSessionError(
                "The connection goes through a pooler in transaction or statement mode. The advisor needs "
                "sessions of its own: give -d the server's own host and port, or a pool in session mode."
            )
        connection.execute(
            "SELECT pg_catalog.set_config(n, v, false)"
            " FROM ROWS FROM (pg_catalog.unnest(%s::pg_catalog.text[]),"
            " pg_catalog.unnest(%s::pg_catalog.text[])) AS s(n, v)",
            [list(settings), list(settings.values())],
        )
    return connection


def _shares_sessions(connection: Connection, dsn: str) -> bool:
    """Whether one server process serves two open connections, or two serve one."""

    def process(of: Connection) -> int:
        return int(of.execute("SELECT pg_catalog.pg_backend_pid()").fetchall()[0][0])

    ours = process(connection)
    # A pooler makes up the process id that it announces.
    if ours == connection.info.backend_pid:
        return False
    # A pool hands out its idle processes in turn, or else the one that was used last.
    with connect(dsn) as other:
        return any(process(connection) != ours or process(other) == ours for _ in range(4))


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]


def _quoted(value: str) -> str:
    return "'" + value.replace("\\", "\\\\").replace("'", "\\'") + "'"


def _without_password(message: str, dsn: str, given: Mapping[str, object]) -> str:
    # An unescaped "@" or "/" in a URL's password makes libpq read a part of it as the host or the port.
    in_url = re.match(r"\w+://[^:/@]*:(.*)@", dsn)
    pieces = re.split(r"[@/:]", in_url[1]) if in_url and re.search("[@/]", in_url[1]) else []
    for secret in filter(None, [str(given.get("password") or ""), *pieces]):
        message = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", message)
    return message


class Database:
    """The advisor's own connection, whose search path is `pg_catalog` alone: qualify every other name."""

    def __init__(self, dsn: str, locks: Locks | None = None) -> None:
        self.dsn = dsn
        self.locks = locks or Locks()
        self.connection = self.connect()
        self.version = self.connection.info.server_version
        self.name: str = self.value("SELECT current_database()")
        self.role: str = self.value("SELECT current_user")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def connect(self, settings: Mapping[str, str] | None = None, dsn: str | None = None) -> Connection:
        """One more connection, to this database or to the standby at `dsn`."""
        lock_timeout = {"lock_timeout": str(max(1, round(self.locks.timeout_seconds * 1000)))}
        return connect(dsn or self.dsn, {**_SESSION, **lock_timeout, **(settings or {})})

    def rows(self, query: str, parameters: Any = None) -> list[Any]:
        """The rows as named tuples; none for a statement that returns none."""
        with self.connection.cursor(row_factory=namedtuple_row) as cursor:
            cursor.execute(query.encode(), parameters)
            return cursor.fetchall() if cursor.description is not None else []

    def value(self, query: str, parameters: Any = None) -> Any:
        """The first value of the first row, or None."""
        row = self.connection.execute(query.encode(), parameters).fetchone()
        return row[0] if row else None

    def converge(self, plan: Callable[[], Sequence[Step]]) -> float:
        """Send the steps that `plan` finds missing, and return the seconds spent building.

        After a lock timeout `plan` is asked again, as a concurrent build leaves an invalid index behind.
        """
        build_seconds = 0.0
        for _ in range(self.locks.attempts):
            try:
                for step in plan():
                    seconds = self.send(step)
                    build_seconds += seconds if step.builds else 0
            except (errors.LockNotAvailable, errors.DeadlockDetected):
                continue
            return build_seconds
        raise BusyError(
            f"Gave up after {self.locks.attempts} waits of {self.locks.timeout_seconds:g} s for a lock. "
            "Look for a long transaction in pg_stat_activity; the next run tries again."
        )

    def send(self, step: Step) -> float:
        """Run one step and return its seconds, without those spent on tries that found the lock taken."""
        text = f"SET LOCAL lock_timeout = {BLOCKING_WAIT_MS}; {step.sql}" if step.blocks else step.sql
        give_up = time.monotonic() + self.locks.timeout_seconds
        while True:
            started = time.monotonic()
            try:
                self.connection.execute(text.encode())
            except errors.LockNotAvailable:
                if not step.blocks or time.monotonic() >= give_up:
                    raise
                time.sleep(_BLOCKING_PAUSE_SECONDS)
            else:
                return time.monotonic() - started
