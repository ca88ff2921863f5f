"""TPC-H 19 after `advise --verify`, really built and timed on values that the advisor has not seen."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from statistics import fmean

from advisor.cli.options import say
from advisor.indexes.ddl import open_gates
from advisor.indexes.definition import IndexDefinition
from advisor.indexes.keeper import IndexKeeper
from advisor.market.advice import advise
from advisor.market.survey import Job
from advisor.postgres.database import Database, connect
from advisor.postgres.schema import migrate
from advisor.settings import Settings, Trials
from advisor.workload.model import Workload
from benchmarks import tpc
from benchmarks.index_support import (
    MB,
    Result,
    Stopwatch,
    advised,
    peer_set,
    quote_results,
    quoted_seconds,
    usage,
)
from benchmarks.tpch_parameters import Parameters

EXTEND_BYTES = 325 * 2**20  # just under the real size of Extend's set, which each run checks
TEAMS = 4  # the queries are dealt out to them in turn
EXECUTIONS = 100  # of each query a day
SAMPLES = 8
NEW_VALUES = 3  # each is timed once on every side; the data is in the system's cache by then


def results(scale: float) -> Iterator[Result]:
    # A smaller scale keeps the proportions of data, memory and time.
    memory = {"shared_buffers": f"{128 * scale:.0f}MB", "work_mem": f"{4096 * scale:.0f}kB"}
    settings = Settings(trials=Trials(time_budget_seconds=Trials().time_budget_seconds * scale**0.5))
    queries = tpc.tpch19()
    team_of = {number: f"team{place % TEAMS}" for place, number in enumerate(queries)}
    with tpc.loaded("tpch", scale, memory) as server, Database(server.dsn("tpch", tpc.OWNER)) as database:
        with connect(server.dsn("tpch")) as superuser:
            for team in sorted(set(team_of.values())):
                superuser.execute(f"CREATE ROLE {team} LOGIN".encode())
            superuser.execute("GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC")
        values = Parameters(database.connection, seed=1)
        workload = _observe(
            database.dsn, {n: [values.vary(n, queries[n]) for _ in range(SAMPLES)] for n in queries}, team_of
        )

        extend = peer_set("tpch19-extend-1000mb")
        started = time.monotonic()
        job = Job(
            database,
            settings,
            ("index",),
            progress=lambda text: say(f"{time.monotonic() - started:4.0f} s {text}"),
        )
        advice = advise(job, workload, budget_bytes=round(EXTEND_BYTES * scale), verify=True)
        seconds = time.monotonic() - started

        migrate(database)
        size = _build(database, advised(advice))
        room = _build(database, extend)
        for offer in advice.offers:
            print(f"{offer.size_bytes / MB:6.1f} MB {offer.optimization.description}")
        quoted = quoted_seconds(advice.offers, settings.prices)
        held = {
            team: frozenset(o.name for o in advice.offers if any(stake.payer == team for stake in o.holders))
            for team in team_of.values()
        }
        sets = [frozenset(index.name for index in each) for each in ((), advised(advice), extend)]
        times = {
            number: _time(
                database.dsn,
                [*sets, held[team_of[number]]],
                [values.vary(number, text) for _ in range(NEW_VALUES)],
            )
            for number, text in queries.items()
        }
    for number, (none, ours, theirs, _) in times.items():
        print(f"Q{number:<2} no index {none:6.3f} s, ours {ours:6.3f} s, Extend {theirs:6.3f} s")
    none, ours, theirs, _ = map(sum, zip(*times.values(), strict=True))
    how = f"{size / MB:.0f} MB, found in {seconds:.0f} s"
    peers = f"Extend {theirs / none:.2f} ({room / MB:.0f} MB)"
    met = size <= room and ours <= 0.85 * none
    yield Result("TPC-H 19 time against no index", f"{ours / none:.2f} ({how})", peers, "0.85 or less", met)
    yield Result(
        "TPC-H 19 time against Extend", f"{ours / theirs:.2f}", "", "0.85 or less", ours <= 0.85 * theirs
    )
    saved = {
        team: EXECUTIONS
        * sum(each[0] - each[-1] for number, each in times.items() if team_of[number] == team)
        for team in quoted
    }
    yield from quote_results("TPC-H 19", quoted, saved)
    logged = sum(each.microseconds / each.timed_executions for each in workload.usages) / 1e6
    print(f"With no index the queries took {logged:.1f} s before the advice, and {none:.1f} s after it")


def _observe(dsn: str, samples: Mapping[int, Sequence[str]], team_of: Mapping[int, str]) -> Workload:
    """What the log of a server with no other work would say."""
    with connect(dsn) as connection:
        seconds = Stopwatch(connection).seconds
        means = {number: fmean(map(seconds, texts[:2])) for number, texts in samples.items()}
    return Workload(tuple(usage(team_of[n], texts, EXECUTIONS, means[n]) for n, texts in samples.items()))


def _build(database: Database, indexes: Sequence[IndexDefinition]) -> int:
    """Behind gates, so that each connection can see a set of its own. Returns their size."""
    keeper = IndexKeeper(database)
    for index in indexes:
        database.converge(partial(keeper.build, index.optimization()))
    return sum(keeper.size(index.optimization()) for index in indexes)


def _time(dsn: str, sets: Sequence[frozenset[str]], statements: Sequence[str]) -> list[float]:
    """The mean seconds with each set. The sets take turns, and those that give one plan share one time."""
    with ExitStack() as stack:
        watches = [Stopwatch(stack.enter_context(connect(dsn, open_gates(names)))) for names in sets]
        seconds: list[list[float]] = [[] for _ in sets]
        for turn, statement in enumerate(statements):
            by_plan: dict[str, float] = {}
            for side in sorted(range(len(sets)), reverse=turn % 2 == 0):
                plan = str(
                    watches[side].connection.execute(f"EXPLAIN (COSTS OFF) {statement}".encode()).fetchall()
                )
                if plan not in by_plan:
                    by_plan[plan] = watches[side].seconds(statement)
                seconds[side].append(by_plan[plan])
        return [fmean(each) for each in seconds]
