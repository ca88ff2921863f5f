"""CPU time and memory of `advise` as users and shapes grow tenfold on one schema (Linux)."""

import multiprocessing
import random
import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from advisor.market.advice import advise
from advisor.market.survey import Job
from advisor.postgres.database import Database
from advisor.postgres.server import Server, installed_binaries
from advisor.settings import Settings
from advisor.workload.model import Usage, Workload
from benchmarks.index_support import Result, usage
from benchmarks.tpc import PEER_SETTINGS

TABLES = 40
COLUMNS = 12
ROWS = 20_000
SHAPES_PER_USER = 10


def results(scale: float) -> Iterator[Result]:
    sizes = round(100 * scale), round(1000 * scale)
    binaries = installed_binaries()
    assert binaries, "This needs PostgreSQL with hypopg."
    with Server(binaries, PEER_SETTINGS) as server:
        _load(server, max(sizes))
        (seconds, memory), (more_seconds, more_memory) = (_measure(server, users) for users in sizes)
    for subject, small, large, unit in (
        ("CPU time", seconds, more_seconds, "s"),
        ("memory", memory, more_memory, "MB"),
    ):
        ours = f"{large / small:.1f} times ({small:.0f} to {large:.0f} {unit})"
        yield Result(
            f"10 times the users and shapes, {subject}", ours, "", "15 times or less", large <= 15 * small
        )


def _load(server: Server, users: int) -> None:
    columns = ", ".join(f"(hashint4(i + {n}) & 65535) % {5 * 2**n} AS c{n}" for n in range(COLUMNS))
    with Database(server.dsn()) as database:
        database.rows("CREATE EXTENSION hypopg SCHEMA public")
        database.rows("; ".join(f"CREATE ROLE user{n} LOGIN" for n in range(users)))
        for n in range(TABLES):
            database.rows(f"""
                CREATE TABLE public.t{n} AS SELECT i AS id, {columns} FROM generate_series(1, {ROWS}) i;
                ALTER TABLE public.t{n} ADD PRIMARY KEY (id); GRANT ALL ON public.t{n} TO PUBLIC""")
        database.rows("VACUUM ANALYZE")


def _measure(server: Server, users: int) -> tuple[float, float]:
    """The seconds of the advisor and the server together, and the megabytes that the advice added."""
    before = _server_seconds(server)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        seconds, megabytes = fresh.submit(_advise, server.dsn(), users).result()
    return seconds + _server_seconds(server) - before, megabytes


def _server_seconds(server: Server) -> float:
    """Of the processes that the server has started and seen end."""
    pid = (server.data / "postmaster.pid").read_text().split()[0]
    with open(f"/proc/{pid}/stat") as file:
        fields = file.read().rpartition(")")[2].split()
    return (int(fields[13]) + int(fields[14])) / 100


def _advise(dsn: str, users: int) -> tuple[float, float]:
    workload = Workload(tuple(usages(users)))
    with Database(dsn) as database:
        job = Job(database, Settings(), ("index",))
        advise(job, Workload(workload.usages[:1]))  # loads the code, which is the same at any size
        before = resource.getrusage(resource.RUSAGE_SELF)
        offers = advise(job, workload).offers
        after = resource.getrusage(resource.RUSAGE_SELF)
    print(f"{users} users, {len(workload.usages)} shapes: {len(offers)} indexes advised")
    return sum(after[:2]) - sum(before[:2]), (after.ru_maxrss - before.ru_maxrss) / 1024


def usages(users: int) -> Iterator[Usage]:
    """Lookups, ranges, orderings, joins and updates. No two have one shape, and a few run far more often."""
    draw, seen = random.Random(1), set()
    while len(seen) < users * SHAPES_PER_USER:
        table, other = (f"t{n}" for n in draw.sample(range(TABLES), 2))
        a, b, c, d = (f"c{n}" for n in draw.sample(range(COLUMNS), 4))
        text = draw.choice(
            [
                f"SELECT {c}, {d} FROM {table} WHERE {a} = 1 AND {b} = 2",
                f"SELECT sum({c}) FROM {table} WHERE {a} = 1 AND {b} < 3",
                f"SELECT * FROM {table} WHERE {a} = 1 ORDER BY {b} DESC LIMIT 10",
                f"SELECT x.{c}, y.{d} FROM {table} x JOIN {other} y ON y.id = x.{b} WHERE x.{a} = 1",
                f"UPDATE {table} SET {c} = 0 WHERE {a} = 1 AND {b} = 2",
            ]
        )
        if text not in seen:
            yield usage(f"user{len(seen) // SHAPES_PER_USER}", [text], round(10 * draw.paretovariate(1.2)))
            seen.add(text)
