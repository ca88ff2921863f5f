"""Keeps two runs from changing one database at once."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psycopg

from advisor.errors import BusyError
from advisor.postgres.database import Database

LOCK_KEY = int.from_bytes(b"shapley", "big")
_POLL_SECONDS = 0.1


@contextmanager
def night_lock(database: Database) -> Iterator[None]:
    """Hold the advisory lock on the connection that makes the changes, so that both end together."""
    # If we are killed in a long build, the server should notice and let go. Not every platform can.
    with suppress(psycopg.errors.InvalidParameterValue):
        database.rows("SET client_connection_check_interval = '1s'")
    give_up = time.monotonic() + database.locks.timeout_seconds
    # Polling holds no snapshot, which the other run's concurrent builds would have to wait for.
    while not database.value("SELECT pg_try_advisory_lock(%s)", [LOCK_KEY]):
        if time.monotonic() >= give_up:
            raise BusyError(
                f'Another run of the advisor is working on database "{database.name}" '
                f"(server process {lock_holder(database)}). Try again when it has finished."
            )
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        with suppress(psycopg.Error):
            database.rows("SELECT pg_advisory_unlock(%s)", [LOCK_KEY])


def lock_holder(database: Database) -> int | None:
    """The server process of the run that is under way, if any."""
    pid: int | None = database.value(
        "SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 1"
        " AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
        " AND (classid::bigint << 32 | objid::bigint) = %s",
        [LOCK_KEY],
    )
    return pid
