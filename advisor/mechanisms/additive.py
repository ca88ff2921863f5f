"""AddOff and AddOn: each optimization is worth the same to a user whatever else she holds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction

from advisor.mechanisms.model import Bid, Grant, Outcome, sorted_outcome
from advisor.mechanisms.rules import check_game
from advisor.mechanisms.shapley_value import shapley
from advisor.mechanisms.slots import add_on_slot
from advisor.mechanisms.stays import by_optimization, walk


def add_off(costs: Mapping[str, Fraction], bids: Sequence[Bid]) -> Outcome:
    """AddOff (section 4.2): in a game of one slot, the Shapley Value Mechanism for each optimization."""
    check_game(costs, bids, substitutes=False, slots=1)
    offers: defaultdict[str, dict[str, Fraction]] = defaultdict(dict)
    for bid in bids:
        for name in bid.optimizations:
            offers[name][bid.user] = bid.values[0]
    served = {name: shapley(costs[name], its_bids) for name, its_bids in offers.items()}
    shares = {name: Fraction(costs[name], len(users)) for name, users in served.items() if users}
    grants = [
        Grant(bid.user, name, 1, 1, shares[name])
        for bid in bids
        for name in bid.optimizations
        if bid.user in served[name]
    ]
    return sorted_outcome(dict.fromkeys(shares, 1), grants)


def add_on(costs: Mapping[str, Fraction], bids: Sequence[Bid]) -> Outcome:
    """AddOn (Mechanism 2): users come and go, and each pays the share of the slot in which she leaves."""
    check_game(costs, bids, substitutes=False)
    implemented: dict[str, int] = {}
    grants: list[Grant] = []
    for name, its_bids in by_optimization(bids).items():
        served: frozenset[str] = frozenset()
        first_served: dict[str, int] = {}
        for slot, residual_bids, leaving in walk(its_bids, first_served):
            served = add_on_slot(costs[name], served, residual_bids)
            if not served:
                continue
            implemented.setdefault(name, slot)
            first_served.update((user, slot) for user in residual_bids if user in served)
            share = Fraction(costs[name], len(served))
            grants.extend(
                Grant(user, name, first_served[user], slot, share) for user in leaving if user in served
            )
    return sorted_outcome(implemented, grants)
