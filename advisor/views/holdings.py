"""Reads what the rewriter needs over a user's own connection, and leaves her session as it was."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import psycopg
from psycopg import errors, pq
from psycopg.rows import namedtuple_row

from advisor.postgres.catalog import Catalog
from advisor.postgres.database import Database
from advisor.sql_files import named_queries
from advisor.views.definition import ViewDefinition
from advisor.views.inventory import is_installed
from advisor.views.rewriter import Rewriter
from advisor.views.shadows import Shadows, read_shadows

UNDO = b"ROLLBACK TO advisor_rewrite; RELEASE advisor_rewrite"
SAVEPOINT = b"SAVEPOINT advisor_rewrite"
RELEASE = b"RELEASE advisor_rewrite"


@dataclass(frozen=True)
class Held:
    view: ViewDefinition
    edition: str
    fresh: bool = field(compare=False)


@dataclass(frozen=True)
class Naming:
    """What names mean in a session."""

    search_path: tuple[str, ...]
    shadows: Shadows

    def rewriter(self, views: list[ViewDefinition], catalog: Catalog) -> Rewriter:
        return Rewriter(views, catalog, self.search_path, self.shadows)


class Borrowed(Database):
    """Somebody else's connection, for functions that only ask a `Database` for rows."""

    def __init__(self, connection: psycopg.Connection[Any]) -> None:
        self.connection = connection

    def rows(self, query: str, parameters: Any = None) -> list[Any]:
        with psycopg.Cursor(self.connection, row_factory=namedtuple_row) as cursor:
            cursor.execute(query.encode(), parameters, prepare=False)
            return cursor.fetchall() if cursor.description is not None else []

    def value(self, query: str, parameters: Any = None) -> Any:
        rows = self.rows(query, parameters)
        return rows[0][0] if rows else None


def send(connection: psycopg.Connection[Any], statements: bytes) -> pq.abc.PGresult:
    """Go past psycopg, which would open a transaction, and forget its prepared statements at a ROLLBACK."""
    with connection.lock:
        result = connection.pgconn.exec_(statements)
    if result.status == pq.ExecStatus.FATAL_ERROR:
        error = errors.error_from_result(result, connection.info.encoding)
        raise psycopg.OperationalError(str(error)) if connection.broken else error
    return result


@contextmanager
def borrow(connection: psycopg.Connection[Any], lock_seconds: float) -> Iterator[tuple[Borrowed, Naming]]:
    """A transaction or a savepoint that is rolled back, with the search path that our queries expect."""
    idle = connection.pgconn.transaction_status == pq.TransactionStatus.IDLE
    send(connection, b"BEGIN ISOLATION LEVEL READ COMMITTED, READ ONLY" if idle else SAVEPOINT)
    try:
        database = Borrowed(connection)
        path = database.value("SELECT pg_catalog.current_schemas(false)")
        naming = Naming(tuple(path), read_shadows(connection))
        database.rows(
            "SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL standard_conforming_strings = on;"
            f" SET LOCAL jit = off; SET LOCAL lock_timeout = {max(1, round(lock_seconds * 1000))}"
        )
        yield database, naming
    finally:
        if not connection.closed:
            send(connection, b"ROLLBACK" if idle else UNDO)


def read_holdings(database: Database) -> list[Held]:
    """The views that the current role was granted, and all of whose base columns she may read."""
    if not is_installed(database):
        return []
    rows = database.rows(named_queries("view_keeping")["holdings"])
    return [Held(ViewDefinition.from_spec(json.loads(row.spec)), row.edition, row.fresh) for row in rows]
