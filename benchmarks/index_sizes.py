"""Estimated sizes against real ones, for all that is advised on TPC-H and TPC-DS."""

from collections.abc import Iterator

from advisor.indexes.definition import IndexDefinition
from advisor.market.advice import advise
from advisor.market.survey import Job
from advisor.postgres.database import Database
from advisor.postgres.hypopg import what_if
from advisor.settings import Settings
from advisor.workload.model import Workload
from benchmarks import tpc
from benchmarks.index_support import MB, Result, usage

BUDGETS: dict[tpc.Suite, int] = {"tpch": 1000, "tpcds": 300}


def results(scale: float) -> Iterator[Result]:
    ours, theirs = [], []
    for suite, budget in BUDGETS.items():
        workload = Workload(tuple(usage(tpc.OWNER, [query]) for query in tpc.queries(suite).values()))
        with tpc.loaded(suite, scale) as server, Database(server.dsn(suite, tpc.OWNER)) as database:
            job = Job(database, Settings(), ("index",))
            offers = advise(job, workload, budget_bytes=round(budget * scale * MB)).offers
            with what_if(database, job.settings) as hypopg:
                for offer in offers:
                    index = IndexDefinition.of(offer.optimization)
                    real = _real_size(database, index)
                    ours.append(offer.size_bytes / real)
                    if isinstance(size := hypopg.size(index), int):
                        theirs.append(size / real)
                    print(f"{ours[-1]:.2f} of {real / MB:6.1f} MB: {index.description}")
    share, hypopg_share = (
        sum(0.7 <= each <= 1.3 for each in ratios) / len(ratios) for ratios in (ours, theirs)
    )
    subject = f"Sizes within 30%, of {len(ours)} indexes"
    yield Result(subject, f"{share:.0%}", f"hypopg {hypopg_share:.0%}", "90% or more", share >= 0.9)


def _real_size(database: Database, index: IndexDefinition) -> int:
    with database.connection.transaction(force_rollback=True):
        database.rows(index.create_sql("sized"))
        return int(database.value("SELECT pg_relation_size('public.sized')"))
