"""What a stale view costs its reader, what the client adds to a statement, and what marks cost a writer.

Run as `python -m benchmarks.freshness`, on Linux. It exits with 1 if a stale view takes more than 1.2 times
the original, or if rewriting a known shape adds more than half the time of a point query.
"""

import random
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import psycopg

from advisor import client
from advisor.postgres.catalog import read_catalog
from advisor.postgres.database import Database
from advisor.postgres.names import TableName
from advisor.postgres.schema import migrate
from advisor.postgres.server import Server, installed_binaries
from advisor.reports.tables import table
from advisor.views.definition import Key, Measure, ViewDefinition
from advisor.views.keeper import ViewKeeper
from advisor.views.rewriter import Rewriter

MOST_STALE = 1.2
MOST_ADDED = 0.5
_SETTLE_SECONDS = 0.0002  # Linux books a process's time when it goes to sleep

Connection = psycopg.Connection[Any]
Run = Callable[[], object]

SCHEMA = """
CREATE ROLE buyer LOGIN;
CREATE TABLE sales (id int PRIMARY KEY, store int, product int, day int, amount numeric(8, 2), note text);
INSERT INTO sales SELECT n, n % 20, abs(hashint4(n)) % 100, n % 365, n % 9973 / 100.0, repeat('x', 60)
FROM generate_series(1, 400000) n;
CREATE INDEX ON sales (day);
CREATE TABLE stores AS SELECT n AS id, 'region ' || n % 4 AS region FROM generate_series(0, 19) n;
CREATE TABLE marked (id int PRIMARY KEY, n int);
INSERT INTO marked SELECT n, 0 FROM generate_series(1, 10000) n;
CREATE TABLE unmarked (LIKE marked INCLUDING ALL);
INSERT INTO unmarked TABLE marked;
GRANT ALL ON ALL TABLES IN SCHEMA public TO buyer
"""
SALES, STORES, MARKED = (TableName("public", name) for name in ("sales", "stores", "marked"))
SUMS = (Measure("n", "count", "*"), Measure("total", "sum", 't1."amount"'))


def keys(*names: str) -> tuple[Key, ...]:
    return tuple(Key(name, f't1."{name}"') for name in names)


BY_STORE = ViewDefinition((SALES,), keys("store", "product"), {SALES: ("amount", "product", "store")}, SUMS)
BY_REGION = ViewDefinition(
    (SALES, STORES),
    (Key("region", 't2."region"'), *keys("day")),
    {SALES: ("amount", "day", "store"), STORES: ("id", "region")},
    SUMS,
    joins=(('t1."store"', 't2."id"'),),
)
NARROW = ViewDefinition(
    (SALES,),
    keys("product", "day", "amount"),
    {SALES: ("amount", "day", "product")},
    indexes=(("product",), ("day",)),
)
BY_JOIN = "SELECT region, sum(amount) FROM sales JOIN stores ON store = stores.id WHERE day = 7 GROUP BY 1"
STALE_CASES = [
    ("Totals, read whole", BY_STORE, "SELECT store, product, sum(amount) FROM sales GROUP BY 1, 2"),
    ("Totals, one group", BY_STORE, "SELECT count(*), sum(amount) FROM sales WHERE store = 3"),
    ("Totals, rolled up", BY_STORE, "SELECT store, count(*), sum(amount) FROM sales GROUP BY 1"),
    (
        "Totals of a join, read whole",
        BY_REGION,
        BY_JOIN.replace("WHERE day = 7 GROUP BY 1", "GROUP BY 1, day"),
    ),
    ("Totals of a join, one day by index", BY_REGION, BY_JOIN),
    ("Large view, 1% by scan", NARROW, "SELECT max(amount) FROM sales WHERE product = 5"),
    ("Large view, 5% by index", NARROW, "SELECT max(amount) FROM sales WHERE day BETWEEN 7 AND 24"),
    ("Large view, 0.3% by index", NARROW, "SELECT max(amount) FROM sales WHERE day = 7"),
]


def timings(connection: Connection, *runs: Run, seconds: float = 4) -> list[float]:
    """Each run's median CPU time, client and server together. They take turns in random order."""
    rng = random.Random(0)
    times: list[list[float]] = [[] for _ in runs]
    statistics_file = Path(f"/proc/{connection.info.backend_pid}/schedstat")

    def server_seconds() -> float:
        time.sleep(_SETTLE_SECONDS)
        return int(statistics_file.read_text().split()[0]) / 1e9

    end = time.monotonic() + seconds
    while time.monotonic() < end or len(times[0]) < 40:
        for at in rng.sample(range(len(runs)), len(runs)):
            before, started = server_seconds(), time.thread_time()
            runs[at]()
            times[at].append(time.thread_time() - started + server_seconds() - before)
    return [statistics.median(each) for each in times]


def read(connection: Connection, sql: str, parameters: Any = None, prepare: bool | None = False) -> object:
    return connection.execute(sql.encode(), parameters, prepare=prepare).fetchall()


def sell(database: Database, view: ViewDefinition) -> None:
    keeper = ViewKeeper(database)
    database.converge(partial(keeper.build, view.optimization()))
    database.converge(partial(keeper.admit, view.optimization(), ["buyer"]))


def rewritten(database: Database, view: ViewDefinition, sql: str) -> str:
    result = Rewriter([view], read_catalog(database), ["public"]).rewrite(sql)
    if result is None:
        raise SystemExit(f"The rewriter declined: {sql}")
    return result


def client_overhead(database: Database, dsn: str) -> Iterator[tuple[str, float, float]]:
    """Each case, the seconds that the client adds to sending the same SQL by hand, and a point query's."""
    original = "SELECT sum(amount) FROM sales WHERE store = %s AND product = 3"
    by_hand = rewritten(database, BY_STORE, original.replace("%s", "$1")).replace("$1", "%s")
    point = "SELECT note FROM sales WHERE id = %s"
    rng = random.Random(0)
    # One server process answers both sides: only the cursor class differs. No store has these numbers,
    # so the statements are as short as they can be.
    with psycopg.connect(dsn, autocommit=True) as connection:

        def send(factory: Any, sql: str, literals: bool, prepare: bool | None) -> object:
            value = rng.randrange(20, 400_000)
            text, parameters = (sql % value, None) if literals else (sql, [value])
            return factory(connection).execute(text, parameters, prepare=prepare).fetchall()

        def compare(sql: str, same: str, literals: bool) -> tuple[float, float]:
            ours, theirs, baseline = timings(
                connection,
                partial(send, client.Cursor, sql, literals, False),
                partial(send, psycopg.Cursor, same, literals, False),
                partial(send, psycopg.Cursor, point, False, False),
            )
            return ours - theirs, baseline

        yield "Rewritten, with parameters", *compare(original, by_hand, False)
        yield "Rewritten, new literals each time", *compare(original, by_hand, True)
        yield "Not rewritten, with parameters", *compare(point, point, False)
        yield "Not rewritten, new literals each time", *compare(point, point, True)
        with connection.transaction():
            yield "Rewritten, inside a transaction", *compare(original, by_hand, False)


def stale_reads(database: Database, connection: Connection) -> Iterator[tuple[str, list[float]]]:
    """Each case with the seconds of the original, of the fresh view and of the stale one."""
    cases = [(name, sql, rewritten(database, view, sql)) for name, view, sql in STALE_CASES]
    fresh = [
        timings(connection, partial(read, connection, on_view), seconds=0.2)[0] for _, _, on_view in cases
    ]
    connection.execute("UPDATE sales SET note = 'y' WHERE id = 1")
    for (name, sql, on_view), fresh_seconds in zip(cases, fresh, strict=True):
        original, stale = timings(
            connection, partial(read, connection, sql), partial(read, connection, on_view)
        )
        yield name, [original, fresh_seconds, stale]


def writes(connection: Connection) -> Iterator[tuple[str, list[float]]]:
    """Each case with its seconds without a view and with one."""
    rng = random.Random(0)

    def update(name: str, rows: int) -> object:
        first = rng.randrange(1, 10_002 - rows)
        statement = f"UPDATE {name} SET n = n + 1 WHERE id BETWEEN %s AND %s"
        return connection.execute(statement.encode(), [first, first + rows - 1])

    for name, rows in (("Update of one row", 1), ("Update of 1,000 rows", 1000)):
        yield name, timings(connection, partial(update, "unmarked", rows), partial(update, "marked", rows))


def main() -> int:
    binaries = installed_binaries()
    if binaries is None:
        raise SystemExit("This needs an installed PostgreSQL. `make test` installs one.")
    # Parallel workers on a small machine measure the scheduler.
    with (
        Server(binaries, {"max_parallel_workers_per_gather": "0"}) as server,
        Database(server.dsn()) as database,
    ):
        with psycopg.connect(server.dsn(), autocommit=True) as owner:
            owner.execute(SCHEMA)
            owner.execute("VACUUM ANALYZE")
        migrate(database)
        for view in (BY_STORE, BY_REGION, NARROW, ViewDefinition((MARKED,), keys("n"), {MARKED: ("n",)})):
            sell(database, view)
        added = list(client_overhead(database, server.dsn(user="buyer")))
        with psycopg.connect(server.dsn(user="buyer"), autocommit=True) as buyer:
            stale, written = list(stale_reads(database, buyer)), list(writes(buyer))

    def show(header: list[str], rows: list[tuple[str, ...]]) -> None:
        print(table(header, rows, right=header[1:]), end="\n\n")

    show(
        ["Read", "Original ms", "Fresh ms", "Stale ms", "Stale/original"],
        [
            (name, *(f"{each * 1e3:.2f}" for each in times), f"{times[2] / times[0]:.2f}")
            for name, times in stale
        ],
    )
    show(
        ["Client", "Added µs", "Point query µs", "Added/point"],
        [
            (name, f"{more * 1e6:.0f}", f"{point * 1e6:.0f}", f"{more / point:.2f}")
            for name, more, point in added
        ],
    )
    show(
        ["Write", "No view µs", "One view µs", "Ratio"],
        [
            (name, f"{bare * 1e6:.0f}", f"{mark * 1e6:.0f}", f"{mark / bare:.2f}")
            for name, (bare, mark) in written
        ],
    )
    missed = [name for name, times in stale if times[2] > MOST_STALE * times[0]]
    missed += [name for name, more, point in added if more > MOST_ADDED * point]
    if missed:
        print(f"Above the target: {'; '.join(missed)}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
