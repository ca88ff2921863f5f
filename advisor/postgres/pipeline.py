"""Sends many statements in one round trip. It calls libpq directly, as a cursor costs more than a plan."""

import selectors
from collections.abc import Iterator, Sequence
from contextlib import suppress

import psycopg
from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGconn, PGresult

from advisor.postgres.database import Connection


def send_together(connection: Connection, statements: Sequence[bytes], *, last: bytes) -> list[PGresult]:
    """One result for each statement, up to and including the first that fails. `last` runs in any case.

    The extended protocol refuses a text that holds more than one statement. `last` is our own, and may.
    """
    libpq = connection.pgconn
    try:
        libpq.enter_pipeline_mode()
        for statement in statements:
            libpq.send_query_params(statement, None)
        libpq.pipeline_sync()
        for statement in last.split(b";"):
            libpq.send_query_params(statement, None)
        libpq.pipeline_sync()
        results = list(_results(libpq, syncs=2))
        libpq.exit_pipeline_mode()
    except BaseException:
        # Ctrl-C must not leave a long query running, and a half-read pipeline is of no more use.
        with suppress(psycopg.Error):
            connection.cancel_safe(timeout=2)
        connection.close()
        raise
    return [result for result in results[: len(statements)] if result.status != ExecStatus.PIPELINE_ABORTED]


def _results(libpq: PGconn, syncs: int) -> Iterator[PGresult]:
    with selectors.DefaultSelector() as selector:
        selector.register(libpq.socket, selectors.EVENT_READ | selectors.EVENT_WRITE)
        while libpq.flush():
            selector.select()
            libpq.consume_input()
        selector.modify(libpq.socket, selectors.EVENT_READ)
        while syncs:
            while libpq.is_busy():
                selector.select()
                libpq.consume_input()
            result = libpq.get_result()
            if result is None:
                if libpq.status == psycopg.pq.ConnStatus.BAD:
                    raise psycopg.OperationalError("the connection to the server was lost")
            elif result.status == ExecStatus.PIPELINE_SYNC:
                syncs -= 1
            else:
                yield result
