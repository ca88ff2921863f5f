"""Whether a view can be kept right in this database, and if not, why."""

import re
from dataclasses import dataclass

import psycopg
from psycopg import errors

from advisor.postgres.database import Database, first_line
from advisor.postgres.names import OWN_SCHEMAS, TableName
from advisor.sql_files import named_queries
from advisor.views.definition import ViewDefinition

_KINDS = {"v": "a view", "m": "a materialized view", "f": "a foreign table"}
_CALLS = re.compile(r":(?:funcid|opfuncid|aggfnoid|winfnoid) (\d+)")


@dataclass(frozen=True)
class Member:
    """A table through which a view's rows can change."""

    name: TableName
    oid: int
    kind: str
    logged: bool
    row_security: bool
    owned: bool
    columns: list[str]


def family(database: Database, definition: ViewDefinition) -> list[Member]:
    """The tables that a view reads, their partitions and children, and the parents of all of these."""
    given = {
        "schemas": [table.schema for table in definition.reads],
        "tables": [table.name for table in definition.reads],
    }
    rows = database.rows(named_queries("view_keeping")["family"], given)
    return [Member(TableName(schema, name), oid, *facts) for oid, schema, name, *facts in rows]


def refusal(database: Database, definition: ViewDefinition) -> str | None:
    """The reason why this view cannot be built, or None. Nothing in the database changes."""
    members = {member.name: member for member in family(database, definition)}
    for table, columns in definition.reads.items():
        if table not in members:
            return f"table {table} does not exist"
        if members[table].row_security:
            return f"{table} has row-level security, which stored rows would bypass"
        for column in columns:
            if column not in members[table].columns:
                return f"{table} has no column {column}"
    reasons = filter(None, map(_why_unwatchable, members.values()))
    return next(reasons, None) or _why_unstorable(database, definition.select)


def _why_unwatchable(member: Member) -> str | None:
    if member.name.schema in (*OWN_SCHEMAS, "pg_catalog", "information_schema"):
        return f"{member.name} belongs to PostgreSQL or to the advisor"
    if member.kind not in ("r", "p"):
        return f"{member.name} is {_KINDS.get(member.kind, 'no table')}, whose changes no trigger sees"
    if not member.logged:
        return f"{member.name} is unlogged or temporary, so its rows can vanish without a write"
    if not member.owned:
        return f"the advisor's role does not own {member.name}, so it cannot watch it for writes"
    return None


def _why_unstorable(database: Database, select: str) -> str | None:
    try:
        tree = _parse_tree(database, select)
    except errors.LockNotAvailable:
        return None  # that passes, whereas a refusal is final
    except (psycopg.ProgrammingError, psycopg.DataError, psycopg.NotSupportedError) as error:
        return f"PostgreSQL rejects its statement: {first_line(error)}"
    if "{SQLVALUEFUNCTION" in tree:
        return "its result depends on the time or on who asks"
    queries, calls = named_queries("view_keeping"), _CALLS.findall(tree)
    if database.value(queries["sums_floats"], [calls]):
        return "it sums floating-point numbers, so its result depends on the order of the rows"
    name = database.value(queries["unsteady_functions"], [calls])
    return name and f"it calls {name}(), which is user-defined or depends on the time or on settings"


def _parse_tree(database: Database, select: str) -> str:
    """The statement as the server understands it; empty where no temporary view can be made."""
    try:
        with database.connection.transaction(force_rollback=True):
            database.rows(f"CREATE TEMPORARY VIEW advisor_probe AS {select}")
            return str(database.value(named_queries("view_keeping")["probe_tree"]))
    except (errors.ReadOnlySqlTransaction, errors.InsufficientPrivilege):
        with database.connection.transaction(force_rollback=True):
            database.rows(f"{select} LIMIT 0")
        return ""
