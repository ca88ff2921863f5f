"""A database with the universe in it, and the six users at work."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import psycopg

from advisor import client
from advisor.postgres.database import connect
from advisor.postgres.names import identifier
from advisor.postgres.server import Server
from astro_workload.analyses import Astronomer, Rows
from astro_workload.tables import load
from astro_workload.universe import Universe

DATABASE = "universe"
OWNER = "observatory"

SERVER_SETTINGS = {
    "log_min_duration_statement": "0",
    "shared_buffers": "512MB",
    # One process for each query, so that its seconds are what it costs.
    "max_parallel_workers_per_gather": "0",
    "autovacuum": "off",
}


@dataclass(frozen=True)
class Study:
    """What one user's workload asked, got and took."""

    answers: dict[str, Rows]  # by statement
    seconds: float


def set_up(server: Server, universe: Universe, users: Sequence[Astronomer], *, hypopg: bool) -> int:
    """Do the superuser's part, load the tables as an owner who is none, and return their size in bytes."""
    roles = [user.role for user in users]
    with connect(server.dsn()) as superuser:
        for role in (OWNER, *roles):
            superuser.execute(f"CREATE ROLE {identifier(role)} LOGIN".encode())
        superuser.execute(f"ALTER ROLE {OWNER} SET log_min_duration_statement = -1".encode())
        superuser.execute(f"CREATE DATABASE {DATABASE} OWNER {OWNER}".encode())
    if hypopg:
        with connect(server.dsn(DATABASE)) as superuser:
            superuser.execute("CREATE EXTENSION hypopg")
    with connect(server.dsn(DATABASE, OWNER)) as owner:
        return load(owner, universe, roles, sorted({each for user in users for each in user.snapshots}))


def observe(user: Astronomer, dsn: str, *, runs: int = 1, rewriter: bool = False) -> Study:
    """Run her workload `runs` times. Each statement counts with its best time, as the client sees it."""
    answers: dict[str, Rows] = {}
    best: dict[str, float] = {}
    cursors = client.Cursor if rewriter else psycopg.Cursor
    with psycopg.connect(dsn, autocommit=True, cursor_factory=cursors) as connection:

        def fetch(statement: str) -> Rows:
            started = time.perf_counter()
            answers[statement] = connection.execute(statement.encode()).fetchall()
            seconds = time.perf_counter() - started
            best[statement] = min(seconds, best.get(statement, seconds))
            return answers[statement]

        for _ in range(runs):
            user.study(fetch)
    return Study(answers, sum(best.values()))
