"""What an application's connections know of their views, and when they ask the server again."""

import logging
import re
import threading
import time
from functools import lru_cache
from typing import Any

import psycopg

from advisor.postgres.catalog import Catalog, read_catalog
from advisor.views.holdings import SAVEPOINT, Held, Naming, borrow, read_holdings, send
from advisor.views.placeholders import Rewritten, rewrite_placeholders
from advisor.views.shape_cache import MAX_SHAPES, ShapeCache

GRANTS_SECONDS = 10.0
_CATALOG_SECONDS = 300.0
_LOCK_SECONDS = 0.1
_MAX_CONTEXTS = 100

_CONTEXT = (
    b"SELECT current_user, pg_catalog.current_schemas(true),"
    b" pg_catalog.current_setting('standard_conforming_strings'),"
    b" pg_catalog.current_setting('transform_null_equals')"
)
_TEMPORARY_TABLES = (
    b"SELECT pg_catalog.array_agg(relname ORDER BY relname) FROM pg_catalog.pg_class"
    b" WHERE relnamespace OPERATOR(pg_catalog.=) pg_catalog.pg_my_temp_schema()"
)
_CHANGES_CONTEXT = re.compile(
    r"\s*(?:(?:set|reset)\s+(?:\w+\s+)?(?:search_path|schema|role|authorization|all)|discard|select\s+set_config)",
    re.IGNORECASE,
)

log = logging.getLogger("advisor.client")


class Context:
    """The rewrites for one role and search path in one database. Connections share it."""

    def __init__(self) -> None:
        self.expires = 0.0
        self._basis: tuple[list[Held], Naming] | None = None
        self._catalog = Catalog({})
        self._catalog_expires = 0.0
        self._use(None)

    def _use(self, shapes: ShapeCache | None, fresh: list[Held] | None = None) -> None:
        def rewrite(sql: str, has_parameters: bool) -> Rewritten | None:
            if shapes is None:
                return None
            if has_parameters:
                return rewrite_placeholders(sql, shapes.rewrite)
            result = shapes.rewrite(sql)
            return None if result is None else Rewritten(result)

        self._fresh = fresh
        self.rewrite = lru_cache(MAX_SHAPES)(rewrite)

    def reload(self, connection: psycopg.Connection[Any]) -> None:
        now = time.monotonic()
        self.expires = now + GRANTS_SECONDS
        try:
            with borrow(connection, _LOCK_SECONDS) as (database, naming):
                held = read_holdings(database)
                if held and ((held, naming) != self._basis or now >= self._catalog_expires):
                    self._catalog, self._catalog_expires = read_catalog(database), now + _CATALOG_SECONDS
                    self._basis, self._fresh = (held, naming), None
        except Exception as error:
            if connection.closed:
                raise
            log.warning("Not rewriting for now, as the views could not be read: %s", error)
            self._use(None)
            return
        # While a view is stale, the original statement is at least as quick.
        fresh = [each for each in held if each.fresh]
        if fresh != self._fresh:
            views = [each.view for each in fresh]
            shapes = ShapeCache(naming.rewriter(views, self._catalog).rewrite, views) if views else None
            self._use(shapes, fresh)


@lru_cache(_MAX_CONTEXTS)
def _shared_context(*_key: object) -> Context:
    return Context()


class Session:
    """One connection's part."""

    def __init__(self, connection: psycopg.Connection[Any]) -> None:
        self.lock = threading.RLock()
        self.context: Context | None = None
        # No statement that could have changed what names mean has run since the context was read.
        self.is_certain = False
        self._database = (connection.info.host, connection.info.port, connection.info.dbname)

    def note(self, sql: str) -> None:
        """`sql` may change the session in any way."""
        self.is_certain = False
        if _CHANGES_CONTEXT.match(sql):
            self.context = None

    def look(self, connection: psycopg.Connection[Any], *, idle: bool, savepoint: bool = False) -> Context:
        """Ask for the session's context; with `savepoint`, set one in the same round trip."""
        row = send(connection, SAVEPOINT + b"; " + _CONTEXT if savepoint else _CONTEXT)
        key = [row.get_value(0, column) for column in range(row.nfields)]
        if b"pg_temp" in (key[1] or b""):
            key.append(send(connection, _TEMPORARY_TABLES).get_value(0, 0))
        context = _shared_context(*self._database, *key)
        # What a transaction has set may end with it, unseen.
        self.is_certain = idle or (self.is_certain and context is self.context)
        self.context = context
        if time.monotonic() >= context.expires:
            context.reload(connection)
        return context
