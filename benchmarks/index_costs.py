"""The planner's cost of TPC-H 19 and TPC-DS with our indexes and the peers', by hypopg's sizes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import geometric_mean
from unittest.mock import patch

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.scout import IndexScout
from advisor.market.advice import advise
from advisor.market.kinds import KINDS
from advisor.market.survey import Job
from advisor.optimizations import Survey
from advisor.postgres.database import Database, connect
from advisor.settings import Settings
from advisor.workload.model import Workload
from benchmarks import tpc
from benchmarks.index_support import MB, Result, advised, peer_set, usage

# From an earlier run, on other statistics: Extend's cost, and the best of Anytime, DB2Advis and Relaxation.
EARLIER = {250: (0.796, 0.794), 500: (0.696, 0.708), 1000: (0.543, 0.559), 3000: (0.512, 0.484)}
EXTEND_EXPLAINS = 44_931


def results(scale: float) -> Iterator[Result]:
    with tpc.loaded("tpch", scale) as server:
        dsn, queries = server.dsn("tpch", tpc.OWNER), list(tpc.tpch19().values())
        baseline = sum(_costs(dsn, queries, ()))
        for budget, (extend_then, others_then) in EARLIER.items():
            ours = sum(_costs(dsn, queries, _advise(dsn, queries, budget * scale)[0])) / baseline
            extend = sum(_costs(dsn, queries, peer_set(f"tpch19-extend-{budget}mb"))) / baseline
            others = others_then * extend / extend_then
            limit = min(extend, others, 0.45 if budget == 3000 else 1)
            peers = f"Extend {extend:.4f}, best other {others:.4f}"
            yield Result(
                f"TPC-H 19 cost, {budget} MB", f"{ours:.4f}", peers, f"{limit:.4f} or less", ours <= limit
            )
    with tpc.loaded("tpcds", scale) as server:
        dsn, queries = server.dsn("tpcds", tpc.OWNER), list(tpc.queries("tpcds").values())
        indexes, explains = _advise(dsn, queries, 500 * scale)
        sets = (indexes, peer_set("tpcds-extend-500mb"), peer_set("tpcds-dexter"))
        before, *afters = (_costs(dsn, queries, each) for each in ((), *sets))
        totals = [sum(after) / sum(before) for after in afters]
        means = [geometric_mean(after) / geometric_mean(before) for after in afters]
        for subject, (ours, extend, dexter) in (("total", totals), ("geometric mean", means)):
            peers = f"Extend {extend:.4g}, Dexter {dexter:.4g}"
            yield Result(
                f"TPC-DS cost, 500 MB, {subject}",
                f"{ours:.4g}",
                peers,
                f"{extend:.4g} or less",
                ours <= extend,
            )
        limit = EXTEND_EXPLAINS // 5
        peers = f"Extend {EXTEND_EXPLAINS:,}"
        yield Result("TPC-DS EXPLAINs", f"{explains:,}", peers, f"{limit:,} or fewer", explains <= limit)


def _advise(dsn: str, queries: Sequence[str], megabytes: float) -> tuple[list[IndexDefinition], int]:
    scouts = []

    def scout(survey: Survey) -> IndexScout:
        scouts.append(IndexScout(survey, hypopg_only=True))
        return scouts[-1]

    workload = Workload(tuple(usage(tpc.OWNER, [query]) for query in queries))
    with Database(dsn) as database, patch.dict(KINDS, index=replace(KINDS["index"], scout=scout)):
        advice = advise(Job(database, Settings(), ("index",)), workload, budget_bytes=round(megabytes * MB))
    assert sum(offer.size_bytes for offer in advice.offers) <= megabytes * MB
    return advised(advice), scouts[0].explains + len(queries)  # the survey planned each query once


def _costs(dsn: str, queries: Sequence[str], indexes: Sequence[IndexDefinition]) -> list[float]:
    """With hypopg alone, but for SP-GiST, which it lacks: those are built and rolled back."""
    with connect(dsn) as connection, connection.transaction(force_rollback=True):
        for index in indexes:
            if index.method == "spgist":
                connection.execute(index.create_sql().encode())
            else:
                connection.execute("SELECT hypopg_create_index(%s)", [index.create_sql()])
        plans = (
            connection.execute(f"EXPLAIN (FORMAT JSON) {query}".encode()).fetchall() for query in queries
        )
        return [plan[0][0][0]["Plan"]["Total Cost"] for plan in plans]
