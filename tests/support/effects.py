"""Markets from made-up measurements, for the parts that do no I/O."""

from decimal import Decimal

from advisor.market.clearing import clear
from advisor.market.model import Bidders, Offer
from advisor.optimizations import Effect, Optimization
from advisor.postgres.query import Demand, Query
from advisor.settings import Market, Prices, Settings
from advisor.valuation.money import ZERO, Cost
from advisor.valuation.savings import Savings
from advisor.workload.model import Shape, Usage


def query(user, shape, logged_seconds=None, sped_up=False):
    demand = Demand(Usage(user, Shape(shape, shape, "select"), 1, ("SELECT 1",)), 1, logged_seconds, sped_up)
    return Query(demand, ("SELECT 1",), (), frozenset(), frozenset(), 1, 1000, ("SELECT 1",))


def savings_of(table):
    """From {(user, shape): {"a": seconds, "a+b": seconds}}. The planner picks the way that saves most."""
    longest = {key: max(map(abs, ways.values())) for key, ways in table.items()}
    effects = [
        Effect(key, frozenset(uses.split("+")), seconds, 1 - abs(seconds) / 1000, longest[key], measured=True)
        for key, ways in table.items()
        for uses, seconds in ways.items()
    ]
    return Savings(effects, {key: query(*key) for key in table})


def offers_of(costs):
    """Those whose name begins with v are views."""
    return {
        name: Offer(
            Optimization(name, "view" if name[0] == "v" else "index", name, (), {}),
            Cost(ZERO, Decimal(cost), ZERO),
            size_bytes=1,
            measured=True,
        )
        for name, cost in costs.items()
    }


def cleared(costs, table, mechanism="auto", offers=None, days=1, **bidders):
    """One slot in which a second is worth 1."""
    users = frozenset(user for user, _ in table)
    bidders = {
        "payers": {user: user for user in users},
        "automatic": users,
        "rewriters": frozenset(),
    } | bidders
    settings = Settings(Prices(compute_per_hour=Decimal(3600)), Market(mechanism))
    offers = offers_of(costs) | dict(offers or {})
    return clear(offers, offers.keys(), savings_of(table), Bidders(**bidders), settings, days).offers


def shares(offers):
    return {
        name: {each.payer: each.share for each in offer.holders}
        for name, offer in offers.items()
        if offer.holders
    }
