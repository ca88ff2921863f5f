"""Ninety nights with users coming and going: do the books balance, and do nights stay as quick?"""

import random
import statistics
import time
from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import psycopg

from advisor.market.night import run_night
from advisor.market.survey import Job
from advisor.postgres.database import Database
from advisor.postgres.server import Server, installed_binaries
from advisor.settings import Prices, Settings, Views
from advisor.workload.reading import read_workload

FIRST_DAY = date(2027, 1, 1)
NIGHTS = 90
TABLES = 6
STAYERS = [f"steady_{number}" for number in range(6)]
VISITORS = [f"visitor_{number}" for number in range(12)]
SETTINGS = Settings(Prices(Decimal(100), Decimal(10)), views=Views(("steady_0", "visitor_0")))
LIKE_NIGHT_ROUNDS = 7


def set_up(server: Server) -> None:
    with psycopg.connect(server.dsn(), autocommit=True) as admin:
        for role in ("keeper", *STAYERS, *VISITORS):
            admin.execute(f"CREATE ROLE {role} LOGIN")
        admin.execute("CREATE DATABASE shared OWNER keeper")
    with psycopg.connect(server.dsn("shared"), autocommit=True) as admin:
        admin.execute("CREATE EXTENSION hypopg; SET ROLE keeper")
        for table in range(TABLES):
            admin.execute(
                f"CREATE TABLE t{table} AS SELECT i AS id, i * 7919 % 5000 AS a, i * 613 % 3000 AS b,"
                f" i % 9 AS kind, md5(i::text) AS note FROM generate_series(1, 50000) i;"
                f" GRANT SELECT ON t{table} TO PUBLIC"
            )
        admin.execute("VACUUM ANALYZE")


def habits(rng: random.Random) -> dict[str, tuple[range, list[str]]]:
    """For each user, the nights of her stay and her queries."""
    queries = [f"SELECT * FROM t{table} WHERE {column} = %s" for table in range(TABLES) for column in "ab"]
    queries += [f"SELECT kind, sum(a) FROM t{table} WHERE kind <> %s GROUP BY kind" for table in range(2)]
    stays = dict.fromkeys(STAYERS, range(NIGHTS))
    for user in VISITORS:
        start = rng.randrange(NIGHTS - 10)
        stays[user] = range(start, start + rng.randint(10, 45))
    return {user: (stay, [*rng.sample(queries, 3), queries[-1]]) for user, stay in stays.items()}


def log_a_day(server: Server, work: dict[str, list[str]], rng: random.Random, path: Path) -> None:
    start = server.log.stat().st_size
    for user, queries in work.items():
        with psycopg.connect(server.dsn("shared", user), autocommit=True) as connection:
            for query in queries * 5:
                connection.execute(query % rng.randrange(3000))
    with server.log.open("rb") as log:
        log.seek(start)
        path.write_bytes(log.read())


def night(server: Server, name: str, log: Path, day: date) -> float:
    started = time.perf_counter()
    with Database(server.dsn(name, "keeper")) as database:
        result = run_night(Job(database, SETTINGS), lambda _: read_workload([log]), day=day)
    if result.problems:
        raise SystemExit(f"{day}: {result.problems}")
    return time.perf_counter() - started


def copy(server: Server, source: str, name: str) -> None:
    with psycopg.connect(server.dsn(), autocommit=True) as admin:
        admin.execute(f"DROP DATABASE IF EXISTS {name}")
        admin.execute(f"CREATE DATABASE {name} TEMPLATE {source} OWNER keeper")


def print_balance(server: Server) -> bool:
    with Database(server.dsn("shared", "keeper")) as database:
        entries = database.rows("SELECT * FROM advisor.ledger")
        above_bid = database.value("SELECT count(*) FROM advisor.charges WHERE amount > bid")
    by_sale = defaultdict(list)
    for entry in entries:
        by_sale[entry.period, entry.sale].append(entry)
    balanced = not above_bid
    for period in sorted({entry.period for entry in entries if entry.sale}):
        sales = [rows for (month, sale), rows in by_sale.items() if month == period and sale]
        costs = [sum(row.amount for row in rows if row.entry == "cost") for rows in sales]
        charges = [sum(row.amount for row in rows if row.entry == "charge") for rows in sales]
        for rows, cost, charged in zip(sales, costs, charges, strict=True):
            balanced &= 0 <= charged - cost < len(rows) * Decimal("0.000001")
        payers = {row.payer for rows in sales for row in rows if row.payer}
        print(
            f"{period:%Y-%m}: {len(sales)} sold to {len(payers)} payers, "
            f"cost {sum(costs)}, charged {sum(charges)}"
        )
    print(f"Every sale balances and no charge is above its bid: {balanced}")
    return balanced


def main() -> None:
    rng = random.Random(1)
    binaries = installed_binaries()
    if binaries is None:
        raise SystemExit("This needs PostgreSQL with hypopg.")
    with Server(binaries, {"log_min_duration_statement": "0", "jit": "off"}) as server:
        set_up(server)
        users = habits(rng)
        # A like night has a similar crowd and sells nothing new. Both are replayed in turns, from copies.
        like = {6: "early", NIGHTS - 1: "late"}
        for number in range(NIGHTS):
            log = server.folder / f"{number}.log"
            log_a_day(server, {user: sql for user, (stay, sql) in users.items() if number in stay}, rng, log)
            if number in like:
                copy(server, "shared", like[number])
            night(server, "shared", log, FIRST_DAY + timedelta(number))
        seconds = defaultdict(list)
        for _ in range(LIKE_NIGHT_ROUNDS):
            for number, name in like.items():
                copy(server, name, "replay")
                log = server.folder / f"{number}.log"
                seconds[name].append(night(server, "replay", log, FIRST_DAY + timedelta(number)))
        night(server, "shared", log, FIRST_DAY + timedelta(NIGHTS))  # settles the last period
        balanced = print_balance(server)
    early, late = (statistics.median(seconds[name]) for name in like.values())
    print(f"Night 7: {early:.2f} s. Night {NIGHTS}: {late:.2f} s. Ratio {late / early:.2f}, target 1.5")
    if not balanced:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
