"""TPC-H on the views that the advisor proposes, with values that it has not seen.

`python -m benchmarks.views --scale 1`. Needs the `benchmarks` extra.
"""

import math
import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import click
import psycopg

from advisor import client
from advisor.cli.options import say
from advisor.market.advice import advise
from advisor.market.survey import Job
from advisor.postgres.database import Database
from advisor.postgres.schema import migrate
from advisor.settings import Settings, Trials, Views
from advisor.text import size_text
from advisor.views.keeper import ViewKeeper
from advisor.workload.model import Shape, Usage, Workload
from advisor.workload.shapes import shape_of
from benchmarks import tpc
from benchmarks.tpch_parameters import Parameters

READER = "analyst"
_SEEN = 3  # sets of values for each query
_UNSEEN = 2
_DRAWS = 100
_ROUNDS = 2
_ONCE_ABOVE_SECONDS = 1
_TARGET = 10
_DATA_BYTES = """SELECT sum(pg_table_size(oid)) FROM pg_class
WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace"""


@dataclass(frozen=True)
class Run:
    seconds: float
    rows: Counter[Any] | None  # None if it was cut short


def _draw(database: Database) -> tuple[dict[int, list[str]], dict[int, list[str]]]:
    """The texts that the advisor sees, and others. Query 18 has only four sets of values."""
    parameters = Parameters(database.connection, seed=1)
    seen, unseen = {}, {}
    for number, text in tpc.queries("tpch").items():
        drawn = list(dict.fromkeys(parameters.vary(number, text) for _ in range(_DRAWS)))
        seen[number], unseen[number] = drawn[:_SEEN], drawn[_SEEN : _SEEN + _UNSEEN]
    return seen, unseen


def _workload(texts: Mapping[int, Sequence[str]]) -> Workload:
    samples: dict[Shape, list[str]] = defaultdict(list)
    for text in (text for each in texts.values() for text in each):
        if shape := shape_of(text):
            samples[shape].append(text)
    return Workload(tuple(Usage(READER, shape, len(each), tuple(each)) for shape, each in samples.items()))


def _build_views(database: Database, workload: Workload, budget: int, limit: float, verify: bool) -> int:
    """As `advisor advise --kinds view --budget` chooses them. Returns their real size."""
    settings = Settings(views=Views((READER,)), trials=Trials(statement_timeout_seconds=limit))
    started = time.monotonic()
    advice = advise(
        Job(database, settings, ("view",), progress=say), workload, budget_bytes=budget, verify=verify
    )
    print(f"Advice took {time.monotonic() - started:.1f} s")
    migrate(database)
    keeper, total = ViewKeeper(database), 0
    for offer in advice.offers:
        view = offer.optimization
        seconds = database.converge(lambda view=view: keeper.build(view))  # type: ignore[misc]
        database.converge(lambda view=view: keeper.admit(view, [READER]))  # type: ignore[misc]
        total += (size := keeper.size(view))
        sizes = f"{size_text(size):>9} (advised {size_text(offer.size_bytes):>9})"
        print(f"{sizes} {seconds:5.1f} s  {view.description.replace('public.', '')}", flush=True)
    return total


def _run(connection: psycopg.Connection[Any], text: str, limit: float) -> Run:
    started = time.perf_counter()
    try:
        rows = connection.execute(text.encode(), prepare=False).fetchall()
    except psycopg.errors.QueryCanceled:
        return Run(limit, None)
    return Run(time.perf_counter() - started, Counter(map(repr, rows)))


def _compare(connections: Sequence[psycopg.Connection[Any]], text: str, limit: float) -> list[Run]:
    """Each side's fastest run, taking turns."""
    runs = [[_run(connection, text, limit)] for connection in connections]
    for _ in range(_ROUNDS - 1):
        for connection, own in zip(connections, runs, strict=True):
            own += [_run(connection, text, limit)] if own[0].seconds < _ONCE_ABOVE_SECONDS else []
    return [min(own, key=lambda run: run.seconds) for own in runs]


def _report(dsn: str, unseen: Mapping[int, Sequence[str]], limit: float) -> None:
    options = f"-c statement_timeout={round(limit * 1000)}"
    speedups, wrong = {}, []
    with (
        psycopg.connect(dsn, autocommit=True, options=options) as plain,
        client.Connection.connect(dsn, autocommit=True, options=options) as rewriting,
    ):
        print("\nquery    tables ms    views ms  times as fast")
        for number, texts in unseen.items():
            pairs = []
            for text in texts:
                pairs.append(_compare([plain, rewriting], text, limit))
                if pairs[-1][0].rows is None:
                    break
            before, after = (
                statistics.fmean(run.seconds for run in side) for side in zip(*pairs, strict=True)
            )
            wrong += [
                number
                for one, other in pairs
                if None not in (one.rows, other.rows) and one.rows != other.rows
            ]
            speedups[number] = before / after
            note = "  or more: the original was cut short" if pairs[-1][0].rows is None else ""
            print(
                f"{number:5} {before * 1000:12.1f} {after * 1000:11.1f} {before / after:14.1f}{note}",
                flush=True,
            )
    fast = [number for number, speedup in speedups.items() if speedup >= _TARGET]
    mean = math.exp(statistics.fmean(map(math.log, speedups.values())))
    print(f"\n{len(fast)} of {len(speedups)} run {_TARGET} times as fast: {fast}. Geometric mean: {mean:.1f}")
    print(f"Queries with other rows than the original: {sorted(set(wrong)) or 'none'}")


@click.command()
@click.option("--scale", default=0.1, show_default=True, help="The scale factor.")
@click.option("--limit", default=10.0, show_default=True, help="Seconds after which a query is cut short.")
@click.option(
    "--verify", is_flag=True, help="Let the advisor build and time its shortlist before it chooses."
)
def main(scale: float, limit: float, verify: bool) -> None:
    with tpc.loaded("tpch", scale) as server, Database(server.dsn("tpch", tpc.OWNER)) as database:
        with psycopg.connect(server.dsn("tpch"), autocommit=True) as administrator:
            administrator.execute(f"CREATE ROLE {READER} LOGIN".encode())
            administrator.execute(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {READER}".encode())
        seen, unseen = _draw(database)
        data = int(database.value(_DATA_BYTES))
        size = _build_views(database, _workload(seen), data, limit, verify)
        print(f"Views with their indexes: {size / data:.0%} of the tables' {size_text(data)} without theirs")
        _report(server.dsn("tpch", READER), unseen, limit)


if __name__ == "__main__":
    main()
