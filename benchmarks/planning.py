"""How preparing queries scales, what one EXPLAIN costs, and how well timing tells savings from noise."""

import resource
import statistics
import time

from advisor.postgres.calibration import seconds_per_cost
from advisor.postgres.catalog import read_catalog
from advisor.postgres.database import Database
from advisor.postgres.explain import Planner
from advisor.postgres.prepare import prepare_queries
from advisor.postgres.query import Demand
from advisor.postgres.server import Server, installed_binaries
from advisor.postgres.timing import Comparison, Side, compare
from advisor.settings import Settings
from advisor.workload.model import Shape, Usage

TABLES = 200
PATH = ("public",)
TRIALS = 30


def set_up(database: Database) -> None:
    database.rows("".join(f"CREATE ROLE u{n}; CREATE SCHEMA AUTHORIZATION u{n};" for n in range(1000)))
    database.rows("".join(f"CREATE TABLE public.t{n} (id int PRIMARY KEY, a int);" for n in range(TABLES)))
    database.rows("""
        INSERT INTO public.t0 SELECT g, g % 1000 FROM generate_series(1, 200000) g; ANALYZE public.t0;
        GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC""")


def demands(users: int, shapes: int) -> list[Demand]:
    def one(n: int) -> Demand:
        text = f"SELECT a AS c{n}, count(*) FROM t{n % TABLES} WHERE a = {{}} AND id > 5 GROUP BY a"
        usage = Usage(f"u{n % users}", Shape(str(n), text, "select"), 1, tuple(map(text.format, range(4))))
        return Demand(usage, 1, None)

    return [one(n) for n in range(shapes)]


def scaling(database: Database) -> None:
    catalog = read_catalog(database)
    for users, shapes in ((100, 1000), (1000, 10_000)):
        work = demands(users, shapes)
        started = time.process_time()
        prepared = prepare_queries(database, catalog, Settings(), work, {each.usage.user for each in work})
        seconds = time.process_time() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(f"{users:,} users, {len(prepared.queries):,} shapes: {seconds:.2f} CPU s, {peak >> 10} MB")


def overhead(planner: Planner) -> None:
    requests = [(f"SELECT * FROM t0 WHERE id = {n}", PATH) for n in range(5000)]
    started = time.process_time()
    planner.plan_all(requests)
    print(f"One EXPLAIN: {(time.process_time() - started) / len(requests) * 1e6:.0f} µs of the advisor's CPU")
    values = [seconds_per_cost(planner) * 1e6 for _ in range(20)]
    print(f"20 calibrations: {min(values):.1f} to {max(values):.1f} µs for each unit of cost")


def noise(before: Planner, after: Planner) -> None:
    def scan(rows: int) -> list[str]:
        return [f"SELECT sum(a) FROM t0 WHERE id BETWEEN {n} AND {n + rows}" for n in (1, 500, 900)]

    for rows in (1, 2000, 20_000):
        for title, other in (("the same", scan(rows)), ("half the rows", scan(rows // 2)))[: 1 + (rows > 1)]:
            results = [
                compare(Side(before, scan(rows)), [Side(after, other)], PATH, time.monotonic() + 60)[0]
                for _ in range(TRIALS)
            ]
            timed = [result for result in results if isinstance(result, Comparison)]
            milliseconds = statistics.median(result.seconds_before for result in timed) * 1000
            found = sum(result.seconds_saved != 0 for result in timed)
            print(f"{milliseconds:.2f} ms against {title}: a difference in {found} of {len(timed)} trials")


def main() -> None:
    binaries = installed_binaries()
    if binaries is None:
        raise SystemExit("This needs PostgreSQL with hypopg.")
    with Server(binaries) as server, Database(server.dsn()) as database:
        set_up(database)
        scaling(database)
        with Planner(database, Settings()) as one, Planner(database, Settings()) as two:
            overhead(one)
            noise(one, two)


if __name__ == "__main__":
    main()
