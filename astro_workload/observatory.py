"""A database with the universe in it, and the six users at work."""

import time
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import psycopg

from advisor import client
from advisor.postgres.database import Connection, connect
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

Answers = dict[str, Rows]  # by statement


@dataclass(frozen=True)
class Times:
    """The seconds of one run of a workload."""

    before: float
    after: float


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


def _connect(dsn: str, rewriter: bool) -> Connection:
    return psycopg.connect(dsn, autocommit=True, cursor_factory=client.Cursor if rewriter else psycopg.Cursor)


def observe(user: Astronomer, dsn: str, *, runs: int = 1, rewriter: bool = False) -> Answers:
    """Run her workload `runs` times."""
    answers: Answers = {}
    with _connect(dsn, rewriter) as connection:

        def fetch(statement: str) -> Rows:
            answers[statement] = connection.execute(statement.encode()).fetchall()
            return answers[statement]

        for _ in range(runs):
            user.study(fetch)
    return answers


def time_statements(statements: Collection[str], dsn: str, *, rewriter: bool, rounds: int = 3) -> Times:
    """Time them as her client sees it, without and with her purchases, each by its fastest run.

    The two sides take turns, so that other load on the machine weighs on both alike. A round goes through
    all statements, so that one burst of load cannot spoil every run of one.
    """
    before: dict[str, list[float]] = defaultdict(list)
    after: dict[str, list[float]] = defaultdict(list)
    with connect(dsn, {"advisor.close_gates": "on"}) as shut, _connect(dsn, rewriter) as usual:
        for _ in range(rounds):
            for statement in statements:
                before[statement].append(_seconds(shut, statement))
                after[statement].append(_seconds(usual, statement))
    return Times(sum(map(min, before.values())), sum(map(min, after.values())))


def _seconds(connection: Connection, statement: str) -> float:
    started = time.perf_counter()
    connection.execute(statement.encode()).fetchall()
    return time.perf_counter() - started
