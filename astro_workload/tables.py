"""Loads a universe as a simulation's output is loaded: one wide table a snapshot, and no index."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from advisor.postgres.database import Connection
from advisor.postgres.names import identifier
from astro_workload.universe import SNAPSHOTS, Universe

SCHEMA = "astro"

_TYPES = {"int32": "integer", "float64": "double precision"}
_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_COPY_TRAILER = b"\xff\xff"


def table_name(snapshot: int) -> str:
    return f"{SCHEMA}.snapshot_{snapshot:02}"


def load(
    connection: Connection, universe: Universe, readers: Iterable[str], snapshots: Iterable[int] = SNAPSHOTS
) -> int:
    """Create and fill the tables, let the roles `readers` read them, and return their size in bytes."""
    roles = ", ".join(map(identifier, readers))
    connection.execute(f"CREATE SCHEMA {SCHEMA}; GRANT USAGE ON SCHEMA {SCHEMA} TO {roles}".encode())
    size = 0
    for snapshot in snapshots:
        table, columns = table_name(snapshot), universe.snapshot(snapshot)
        definitions = ", ".join(
            f"{name} {_TYPES[each.dtype.name]} NOT NULL" for name, each in columns.items()
        )
        with connection.transaction(), connection.cursor() as cursor:
            cursor.execute(
                f"CREATE TABLE {table} ({definitions}); GRANT SELECT ON {table} TO {roles}".encode()
            )
            # FREEZE leaves the table as a VACUUM would, so that the first reader is not the slowest.
            with cursor.copy(f"COPY {table} FROM STDIN (FORMAT binary, FREEZE)".encode()) as copy:
                for part in (_COPY_HEADER, _binary_rows(columns), _COPY_TRAILER):
                    copy.write(part)
            # Full statistics on every column would take longer than the load.
            cursor.execute(
                f"SET LOCAL default_statistics_target = 5; ANALYZE {table};"
                f"SET LOCAL default_statistics_target = 100; ANALYZE {table} (particle_id, halo_id)".encode()
            )
            size += sum(row[0] for row in cursor.execute("SELECT pg_table_size(%s)", [table]))
    return size


def _binary_rows(columns: Mapping[str, NDArray[np.generic]]) -> bytes:
    """COPY's binary form: in each row the number of fields, then each field's length and value."""
    fields: list[tuple[str, np.dtype[np.generic]]] = [("fields", np.dtype(">i2"))]
    for name, values in columns.items():
        fields += [(f"{name} length", np.dtype(">i4")), (name, values.dtype.newbyteorder(">"))]
    rows = np.empty(len(columns["particle_id"]), dtype=fields)
    rows["fields"] = len(columns)
    for name, values in columns.items():
        rows[f"{name} length"] = values.itemsize
        rows[name] = values
    return rows.tobytes()
