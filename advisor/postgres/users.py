"""What each user's session would see and be allowed: her search path, and her rights on relations."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from advisor.postgres.database import Database, connect
from advisor.postgres.mentions import Mentions, truncated
from advisor.sql_files import named_queries
from advisor.workload.lexer import fold

_LIST_ITEM = re.compile(r'"((?:[^"]|"")*)"|([^,\s]+)')
_OWN_PATH = """
SELECT setting, source, boot_val
FROM pg_catalog.pg_settings WHERE name OPERATOR(pg_catalog.=) 'search_path'
"""


@dataclass(frozen=True)
class Session:
    role: str  # whose rights count: the advisor's, for a user who is no role
    search_path: tuple[str, ...]


@dataclass(frozen=True)
class Rights:
    reads: bool = False
    closed_columns: Collection[str] = ()
    writes: Collection[str] = ()  # as EXPLAIN names them: Insert, Update, Delete
    visible: bool = False  # she may use its schema
    row_security: bool = False  # policies apply to her

    def allow_reading(self, statement: Mentions) -> bool:
        closed = self.closed_columns and (statement.has_star or statement.words & set(self.closed_columns))
        return self.visible and self.reads and not closed

    def allow_writing(self, operation: str) -> bool:
        return self.visible and (bool(self.writes) if operation == "Merge" else operation in self.writes)


def parse_search_path(setting: str, role: str) -> tuple[str, ...]:
    names = (quoted.replace('""', '"') or fold(bare) for quoted, bare in _LIST_ITEM.findall(setting))
    schemas = (role if name == "$user" else truncated(name) for name in names if name not in ("", "pg_temp"))
    return tuple(dict.fromkeys(schemas))


def sessions(database: Database, users: Collection[str]) -> dict[str, Session]:
    """A `SET search_path` in a user's own session is not seen; the settings of her role and database are."""
    queries = named_queries("trust")
    with connect(database.dsn) as untouched:
        [(own_path, source, built_in)] = untouched.execute(_OWN_PATH).fetchall()
    servers_path = built_in if source in ("user", "database user", "client") else own_path
    names = [user for user in users if "\0" not in user and user == user.encode(errors="replace").decode()]
    settings = dict(database.rows(queries["search_paths"], [names]))
    wanted = dict.fromkeys(users, Session(database.role, parse_search_path(own_path, database.role)))
    for role, setting in settings.items():
        wanted[role] = Session(role, parse_search_path(servers_path if setting is None else setting, role))
    pairs = {(session.role, schema) for session in wanted.values() for schema in session.search_path}
    usable = set(database.rows(queries["usable_schemas"], _columns(pairs)))
    return {
        user: Session(each.role, tuple(name for name in each.search_path if (each.role, name) in usable))
        for user, each in wanted.items()
    }


def read_rights(database: Database, pairs: Collection[tuple[str, int]]) -> Mapping[tuple[str, int], Rights]:
    """For each role and relation. One that was dropped meanwhile allows nothing."""
    rows = database.rows(named_queries("trust")["rights"], _columns(pairs))
    return dict.fromkeys(pairs, Rights()) | {(role, oid): Rights(*rights) for role, oid, *rights in rows}


def _columns(pairs: Collection[tuple[object, object]]) -> list[list[object]]:
    return [[pair[0] for pair in pairs], [pair[1] for pair in pairs]]
