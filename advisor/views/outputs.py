"""Asks the server for the names and types of a statement's result, without running it."""

from collections.abc import Sequence

from psycopg.pq import ExecStatus

from advisor.postgres.database import Connection
from advisor.postgres.names import identifier


def signature(connection: Connection, statement: str, search_path: Sequence[str]) -> list[object] | None:
    """Each column's name, type and modifier, then each parameter's type. None if the server rejects it."""
    with connection.transaction(force_rollback=True):
        path = ", ".join([*map(identifier, search_path), "pg_temp"])
        connection.execute("SELECT pg_catalog.set_config('search_path', %s, true)", [path])
        if connection.pgconn.prepare(b"", statement.encode()).status != ExecStatus.COMMAND_OK:
            return None
        result = connection.pgconn.describe_prepared(b"")
        columns = [(result.fname(at), result.ftype(at), result.fmod(at)) for at in range(result.nfields)]
        return [*columns, *map(result.param_type, range(result.nparams))]
