"""A psycopg connection and cursor that send reads to the views which their role holds.

    connection = advisor.client.Connection.connect(dsn)
    connection = psycopg.connect(dsn, cursor_factory=advisor.client.Cursor)  # the same

Whatever goes wrong with a view, the statement runs as it was written.
"""

import re
import time
from functools import lru_cache
from typing import Any, Self
from weakref import WeakKeyDictionary

import psycopg
from psycopg import errors, pq
from psycopg.rows import Row
from psycopg.sql import Composable

from advisor.views.holdings import RELEASE, SAVEPOINT, UNDO, send
from advisor.views.placeholders import Parameters, Rewritten
from advisor.views.sessions import Context, Session, log
from advisor.views.shape_cache import MAX_SHAPES

__all__ = ["Connection", "Cursor"]

_MAX_LENGTH = 20_000
_IDLE, _IN_TRANSACTION = pq.TransactionStatus.IDLE, pq.TransactionStatus.INTRANS
_READ = re.compile(r"(?:[\s(]|--[^\n]*+|/\*.*?\*/)*+(?:select|with)\b", re.IGNORECASE | re.DOTALL)
_SIDE_EFFECT = re.compile(r";\s*\S|into\b|update\b|delete\b")
_CALL = re.compile(r"([\w\".]++)\s*+\(")
_HARMLESS_CALLS = frozenset(
    {"select", "from", "join", "on", "using", "where", "and", "or", "not", "in", "any", "exists", "as", "by"}
    | {"count", "sum", "min", "max", "avg", "cast", "coalesce", "lower", "round", "now", "date_trunc"}
)

_sessions: WeakKeyDictionary[psycopg.Connection[Any], Session] = WeakKeyDictionary()


@lru_cache(MAX_SHAPES)
def _is_plain(read: str) -> bool:
    """Whether it surely leaves the session as it is."""
    lowered = read.lower()
    return not _SIDE_EFFECT.search(lowered) and _HARMLESS_CALLS.issuperset(_CALL.findall(lowered))


class Cursor(psycopg.Cursor[Row]):
    """`execute` rewrites; everything else is psycopg's."""

    __slots__ = ()

    def execute(
        self, query: Any, params: Any = None, *, prepare: bool | None = None, binary: bool | None = None
    ) -> Self:
        connection = self.connection
        if not (self.closed or connection.closed):
            session = _sessions.get(connection) or _sessions.setdefault(connection, Session(connection))
            sql = query if isinstance(query, str) else self._text(query)
            with session.lock:
                is_read = len(sql) <= _MAX_LENGTH and _READ.match(sql) is not None
                if is_read and self._run_on_views(session, sql, params, binary):
                    return self
                if not (is_read and _is_plain(sql)):
                    session.note(sql)
                return super().execute(query, params, prepare=prepare, binary=binary)
        return super().execute(query, params, prepare=prepare, binary=binary)

    def _text(self, query: object) -> str:
        """Empty for what cannot be rewritten."""
        try:
            if isinstance(query, Composable):
                return query.as_string(self)
            return query.decode(self.connection.info.encoding) if isinstance(query, bytes) else ""
        except UnicodeError:
            return ""

    def _run_on_views(
        self, session: Session, sql: str, params: Parameters | None, binary: bool | None
    ) -> bool:
        connection = self.connection
        status = connection.pgconn.transaction_status
        if status not in (_IDLE, _IN_TRANSACTION) or connection.pgconn.pipeline_status:
            return False
        idle = status == _IDLE
        context = session.context
        if context is None or time.monotonic() >= context.expires:
            context = session.look(connection, idle=idle)
        rewritten = self._rewritten(context, sql, params)
        if rewritten is None:
            return False
        if session.is_certain:
            if not idle:
                send(connection, SAVEPOINT)
        else:
            actual = session.look(connection, idle=idle, savepoint=not idle)
            if actual is not context:
                context, rewritten = actual, self._rewritten(actual, sql, params)
        try:
            if rewritten is not None:
                # A plan that is made for one execution suits the view's state, and outlives no grant.
                super().execute(rewritten.sql, rewritten.bind(params), prepare=False, binary=binary)
        except (errors.QueryCanceled, errors.SerializationFailure, errors.DeadlockDetected):
            raise
        except psycopg.Error as error:
            if connection.closed:
                raise
            log.info("A rewritten statement failed with SQLSTATE %s; sending the original", error.sqlstate)
            context.expires = 0
            if not idle:
                send(connection, UNDO)
            elif not connection.autocommit:
                connection.rollback()  # the statement was the first of its transaction
            return False
        if not idle:
            send(connection, RELEASE)
        return rewritten is not None

    def _rewritten(self, context: Context, sql: str, params: Parameters | None) -> Rewritten | None:
        try:
            rewritten = context.rewrite(sql, params is not None)
        except Exception as error:  # a fault of the rewriter must not become the application's
            log.warning("Could not rewrite a statement: %s", type(error).__name__)
            return None
        return rewritten if rewritten and rewritten.fits(params) else None


class Connection(psycopg.Connection[Row]):
    """A connection whose cursors rewrite."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.cursor_factory = Cursor
