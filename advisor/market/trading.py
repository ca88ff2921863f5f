"""The middle of a night: from demand to a clearing that rests on measurements. It writes no books."""

from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, replace

from advisor.market.clearing import Clearing, clear
from advisor.market.evidence import Evidence
from advisor.market.kinds import as_written
from advisor.market.model import Bidders, Offer
from advisor.market.survey import Job, scouting
from advisor.market.trials import Trials
from advisor.optimizations import Effect, Optimization, PassedOver
from advisor.postgres.query import Demand
from advisor.settings import Prices
from advisor.valuation.money import Term, cost_of
from advisor.valuation.savings import Savings

_OUT_OF_TIME = "the time budget ran out before it was measured; the next night goes on"


@dataclass(frozen=True)
class Position:
    """What the books hold as trading starts."""

    demands: Sequence[Demand]
    bidders: Bidders
    term: Term
    sold: Mapping[str, Offer]  # in this period, with their holders
    live: Collection[Optimization]  # those, or last period's, which are up for renewal
    listed: Collection[Optimization]
    evidence: Evidence


@dataclass(frozen=True)
class Trade:
    offers: Mapping[str, Offer]
    unsold_builds: Mapping[Optimization, float]  # with their seconds
    passed_over: tuple[PassedOver, ...]
    skipped: Mapping[str, int]
    problems: tuple[str, ...]


def priced(
    evidence: Evidence, prices: Prices, term: Term, renewals: Set[str] = frozenset()
) -> dict[str, Offer]:
    """Every candidate as an offer that nobody holds."""
    offers = {}
    for name, optimization in evidence.optimizations.items():
        footprint, trial = evidence.footprint(name), evidence.trials.get(name)
        offers[name] = Offer(
            optimization,
            cost_of(footprint, prices, term, renewal=name in renewals),
            footprint.size_bytes,
            measured=trial is not None and not trial.failure,
            reason=trial.failure if trial else None,
        )
    return offers


def trade(job: Job, position: Position, *, dry_run: bool) -> Trade:
    """A dry run builds nothing, so it clears the market on estimates."""
    settings, evidence = job.settings, position.evidence
    renewals = {each.name for each in position.live}
    late: dict[str, Offer] = {}

    def cleared(savings: Savings, allowed: frozenset[str]) -> Clearing:
        offers = priced(evidence, settings.prices, position.term, renewals) | dict(position.sold)
        for name in offers.keys() - position.sold.keys():
            if any(
                settings.exclude.covers(each.schema, each.name) for each in offers[name].optimization.tables
            ):
                del offers[name]
            elif name in trials.put_off:
                offers[name] = replace(offers[name], reason="it could not be built tonight")
        return clear(offers, allowed, savings, position.bidders, settings, position.term.days)

    def choose(
        savings: Savings, allowed: frozenset[str]
    ) -> tuple[frozenset[str], Mapping[str, list[Effect]]]:
        clearing = cleared(savings, allowed)
        return clearing.sold, clearing.relied_on

    demands = as_written(position.demands, [*position.live, *position.listed])
    with scouting(job, demands, position.bidders, position.term) as scouts:
        trials = Trials(job, scouts, evidence, position.live, position.listed)
        trials.search(kept=position.live)
        if dry_run:
            clearing = cleared(evidence.savings(scouts.queries), trials.buildable)
        else:
            trials.run(choose)
            clearing = cleared(evidence.savings(scouts.queries, due=trials.built.keys()), trials.proven)
            for name in cleared(evidence.savings(scouts.queries), trials.buildable).sold - clearing.sold:
                late[name] = replace(clearing.offers[name], reason=_OUT_OF_TIME, buyers_short=None)
    unsold = {
        trials.built[name]: each for name, each in trials.build_seconds.items() if name not in clearing.sold
    }
    shown = {*renewals, *trials.built, *evidence.new_trials}
    return Trade(
        offers={name: each for name, each in clearing.offers.items() if each.stakes or name in shown} | late,
        unsold_builds=unsold,
        passed_over=tuple(evidence.passed_over),
        skipped=scouts.skipped,
        problems=tuple(f"Could not build {name}: {why}" for name, why in trials.put_off.items()),
    )
