"""Reads pg_stat_statements on the database being priced."""

from psycopg import errors

from advisor.errors import AdvisorError
from advisor.postgres.database import Database
from advisor.postgres.names import identifier
from advisor.postgres.shared_names import readable_names
from advisor.sql_files import named_queries
from advisor.workload.counters import CounterRow, Reading
from advisor.workload.exports import Names

_PRELOAD = "add pg_stat_statements to shared_preload_libraries and restart the server"


def read_counters(database: Database) -> Reading:
    queries = named_queries("stat_statements")
    schema = database.value(queries["extension_schema"])
    if schema is None:
        raise AdvisorError(
            f'pg_stat_statements is not installed in the database "{database.name}". '
            f"As a superuser, {_PRELOAD}, then run CREATE EXTENSION pg_stat_statements."
        )
    try:
        (info,) = database.rows(queries["info"].format(schema=identifier(schema)))
        rows = database.rows(queries["counters"].format(schema=identifier(schema)))
    except errors.ObjectNotInPrerequisiteState:
        raise AdvisorError(f"pg_stat_statements is installed but not loaded: {_PRELOAD}.") from None
    except errors.UndefinedTable:
        raise AdvisorError(
            "pg_stat_statements is older than 1.9. Run ALTER EXTENSION pg_stat_statements UPDATE."
        ) from None
    counters = tuple(
        CounterRow(
            row.rolname,
            database.name,
            str(row.queryid or ""),
            row.query or "",
            row.calls,
            row.milliseconds,
            row.since,
        )
        for row in rows
    )
    return Reading(counters, info.at, info.reset_at, info.evictions, is_complete=True)


def read_names(database: Database) -> Names:
    queries = named_queries("stat_statements")
    roles, databases = (
        {str(oid): name for oid, name in readable_names(database, queries[kind]).items()}
        for kind in ("roles", "databases")
    )
    return Names(roles, databases)
