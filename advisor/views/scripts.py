"""Rewrites the statements of a script, and keeps every other character."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Any

import psycopg

from advisor.postgres.catalog import read_catalog
from advisor.sql_files import named_queries
from advisor.views.holdings import borrow, read_holdings
from advisor.views.shape_cache import ShapeCache
from advisor.workload.lexer import Token, statement_tokens
from advisor.workload.shapes import command_of

_DISPLAY_COMMAND = re.compile(r"\\(?:timing|echo|qecho|pset|set|unset|x|a|t|o)\b[^\\\n]*(?=\n|\Z)")
_HARMLESS = frozenset(
    {"begin", "start", "commit", "end", "savepoint", "release", "show", "explain", "analyze", "vacuum"}
    | {"truncate", "lock", "comment", "grant", "refresh", "prepare", "deallocate", "fetch", "close"}
)
_NAMING_SETTINGS = frozenset(
    {"search_path", "schema", "role", "authorization", "session_authorization", "all"}
    | {"standard_conforming_strings", "transform_null_equals"}
)
_MODIFIERS = frozenset({"or", "replace", "global", "local", "temp", "temporary", "unlogged", "materialized"})


@dataclass(frozen=True)
class RewrittenScript:
    text: str
    statements: int  # how many were rewritten
    stopped_at: int | None = None  # the line after which nothing was, as names may mean something else


class _Follower:
    """Follows what a script does to the meaning of names, as far as it can."""

    def __init__(self, connection: psycopg.Connection[Any], lock_seconds: float) -> None:
        self._connection, self._lock_seconds = connection, lock_seconds
        with borrow(connection, lock_seconds) as (database, naming):
            self.views = [each.view for each in read_holdings(database)]
            if not self.views:
                return
            self._catalog = read_catalog(database)
            self._volatile = {
                name for (name,) in database.rows(named_queries("view_keeping")["volatile_routines"])
            }
        self._shapes = ShapeCache(naming.rewriter(self.views, self._catalog).rewrite, self.views)
        self._remade: set[str] = set()  # tables and views that the script creates or drops
        self._path_was_set = False

    def rewrite(self, query: Sequence[Token], sql: str) -> str | None:
        return self._shapes.rewrite(sql) if self._remade.isdisjoint(token.name for token in query) else None

    def follow(self, statement: Sequence[Token], sql: str) -> bool:
        """Whether the names in later statements can still be resolved."""
        words = [token.keyword for token in statement]
        calls = {before.name for before, token in pairwise(statement) if token.text == "("}
        if any(token.text == "\\" for token in statement) or not self._volatile.isdisjoint(calls):
            return False
        if words[0] in ("set", "reset"):
            if words[1:2] == ["search_path"] or words[1:3] == ["session", "search_path"]:
                return self._set_path(sql)
            return _NAMING_SETTINGS.isdisjoint(token.name.lower() for token in statement[1:3])
        if words[0] in ("create", "drop"):
            kind = _object_kind(statement)
            if kind in ("table", "view"):
                head = takewhile(lambda token: token.text != "(" and token.keyword != "as", statement)
                self._remade |= {token.name for token in head} - {
                    "",
                    "create",
                    "drop",
                    "table",
                    "or",
                    "not",
                    "exists",
                }
            return kind in ("table", "view", "index", "unique")
        if words[0] in ("rollback", "abort"):
            return not self._path_was_set
        if words[0] == "copy":
            return "stdin" not in words  # its rows follow, and are no SQL
        command = command_of(statement)
        return words[0] in _HARMLESS or (
            command is not None and not (command == "select" and "into" in words)
        )

    def _set_path(self, sql: str) -> bool:
        try:
            # Asking for binary results makes the server refuse anything but a single statement.
            self._connection.execute(sql.encode(), binary=True)
        except (psycopg.ProgrammingError, psycopg.DataError, UnicodeError):
            return False
        with borrow(self._connection, self._lock_seconds) as (_, naming):
            self._shapes = ShapeCache(naming.rewriter(self.views, self._catalog).rewrite, self.views)
        self._path_was_set = True
        return True


def rewrite_script(connection: psycopg.Connection[Any], script: str, lock_seconds: float) -> RewrittenScript:
    """Nothing in `script` is run, but for `SET search_path`, on `connection`."""
    follower = _Follower(connection, lock_seconds)
    pieces: list[str] = []
    done, lost_at, stopped_at = 0, None, None
    for statement in _statements(script) if follower.views else ():
        if lost_at is not None:
            stopped_at = script.count("\n", 0, lost_at) + 1
            break
        start, end = statement[0].start, statement[-1].end
        query = _query_in(statement)
        if rewritten := follower.rewrite(query, script[query[0].start : end]):
            pieces += [script[done : query[0].start], rewritten]
            done = end
        if not follower.follow(statement, script[start:end]):
            lost_at = start
    return RewrittenScript("".join(pieces) + script[done:], len(pieces) // 2, stopped_at)


def _object_kind(statement: Sequence[Token]) -> str:
    return next((token.keyword for token in statement[1:] if token.keyword not in _MODIFIERS), "")


def _query_in(statement: Sequence[Token]) -> Sequence[Token]:
    """The query that fills the table in `CREATE TABLE … AS` and `INSERT … SELECT`; else the statement."""
    creates = statement[0].keyword == "create" and _object_kind(statement) == "table"
    depth = 0
    for at, token in enumerate(statement[:-1] if creates or statement[0].keyword == "insert" else ()):
        if not depth and creates and token.keyword == "as":
            return statement[at + 1 :]
        if not depth and not creates and token.keyword in ("select", "with"):
            return statement[at:]
        if not depth and token.keyword in ("union", "intersect", "except"):
            break
        depth += (token.text == "(") - (token.text == ")")
    return statement


def _statements(script: str) -> Iterator[list[Token]]:
    """Without psql's commands that only change the display."""
    start: int | None = 0
    while start is not None:
        found, start = statement_tokens(script, start), None
        for statement in found:
            if command := _DISPLAY_COMMAND.match(script, statement[0].start):
                start = command.end()
                break
            yield statement
