"""Asks the server about the workload, and sets the scouts to work on it."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial

from advisor.market.kinds import KINDS
from advisor.market.model import Bidders
from advisor.optimizations import Optimization, Proposal, Scout, Survey
from advisor.postgres.catalog import read_catalog
from advisor.postgres.database import Database
from advisor.postgres.prepare import prepare_queries
from advisor.postgres.query import Demand, Query, QueryKey
from advisor.settings import Settings
from advisor.text import counted
from advisor.valuation.money import Term, break_even


@dataclass(frozen=True)
class Job:
    """Where and how to work."""

    database: Database
    settings: Settings
    kinds: tuple[str, ...] = tuple(KINDS)
    jobs: int = 1
    replicas: tuple[str, ...] = ()
    progress: Callable[[str], None] = lambda _: None


@dataclass(frozen=True)
class Scouts:
    by_kind: Mapping[str, Scout]
    queries: Mapping[QueryKey, Query]
    skipped: Mapping[str, int]  # executions by reason

    def propose(
        self,
        kept: Collection[Optimization] = (),
        listed: Collection[Optimization] = (),
        refused: Collection[str] = (),
        room_bytes: int | None = None,
    ) -> list[Proposal]:
        return [
            scout.propose(
                kept=of_kind(kind, kept),
                listed=[each for each in of_kind(kind, listed) if each not in kept],
                refused=refused,
                room_bytes=room_bytes,
            )
            for kind, scout in self.by_kind.items()
        ]


def of_kind(kind: str, optimizations: Collection[Optimization]) -> list[Optimization]:
    return sorted((each for each in optimizations if each.kind == kind), key=lambda each: each.name)


@contextmanager
def scouting(job: Job, demands: Sequence[Demand], bidders: Bidders, term: Term) -> Iterator[Scouts]:
    users = {demand.usage.user for demand in demands}
    shapes = {demand.usage.shape.fingerprint for demand in demands}
    job.progress(f"Planning {counted(len(shapes), 'query shape')} of {counted(len(users), 'user')}")
    catalog = read_catalog(job.database)
    prepared = prepare_queries(job.database, catalog, job.settings, demands, frozenset(bidders.payers))
    survey = Survey(
        database=job.database,
        catalog=catalog,
        settings=job.settings,
        queries=prepared.queries,
        seconds_per_cost=prepared.seconds_per_cost,
        break_even=partial(break_even, prices=job.settings.prices, term=term),
        rewriter_users=bidders.rewriters,
        jobs=job.jobs,
        replicas=job.replicas,
    )
    with ExitStack() as stack:
        scouts = {kind: stack.enter_context(closing(KINDS[kind].scout(survey))) for kind in job.kinds}
        yield Scouts(scouts, {query.key: query for query in prepared.queries}, prepared.skipped)
