"""Names that mean something else in a user's session than in a view's definition.

Give them to the rewriter: `Rewriter(definitions, catalog, search_path, read_shadows(connection))`, read on
the connection that will run the statements, and again after it has created anything or changed its path.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import psycopg
from psycopg.rows import tuple_row

from advisor.sql_files import named_queries

# Its parameter is a search path as a list of schemas, or None for the session's own.
SHADOWS_QUERY = named_queries("shadows")["shadows"]


@dataclass(frozen=True)
class Shadows:
    relations: frozenset[str] = frozenset()  # temporary tables, which come before the search path
    routines: frozenset[str] = frozenset()  # functions, operators and types that could beat a built-in one
    odd_syntax: bool = False  # a setting changes how the text of a statement is read

    @classmethod
    def from_row(cls, row: Sequence[Any]) -> Self:
        """From the one row of `SHADOWS_QUERY`."""
        return cls(frozenset(row[0]), frozenset(row[1]), row[2])


def read_shadows(connection: psycopg.Connection[Any], search_path: Sequence[str] | None = None) -> Shadows:
    """Those of this session, or of one with `search_path`. Any role may ask."""
    with psycopg.Cursor(connection, row_factory=tuple_row) as cursor:
        cursor.execute(SHADOWS_QUERY.encode(), [None if search_path is None else list(search_path)])
        return Shadows.from_row(cursor.fetchall()[0])
