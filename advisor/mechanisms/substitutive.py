"""SubstOff and SubstOn: a user wants any one of several optimizations, and gains nothing from a second."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction

from advisor.mechanisms.model import Bid, Grant, Outcome, sorted_outcome
from advisor.mechanisms.rules import check_game
from advisor.mechanisms.slots import subst_on_slot
from advisor.mechanisms.stays import walk


def subst_off(costs: Mapping[str, Fraction], bids: Sequence[Bid]) -> Outcome:
    """SubstOff (Mechanism 3): in a game of one slot, sell the lowest share first, then repeat on the rest."""
    check_game(costs, bids, substitutes=True, slots=1)
    return _play(costs, bids)


def subst_on(costs: Mapping[str, Fraction], bids: Sequence[Bid]) -> Outcome:
    """SubstOn (Mechanism 4): SubstOff in each slot. Nobody switches, and each pays when she leaves."""
    check_game(costs, bids, substitutes=True)
    return _play(costs, bids)


def _play(costs: Mapping[str, Fraction], bids: Sequence[Bid]) -> Outcome:
    wanted = {bid.user: bid.optimizations for bid in bids}
    implemented: dict[str, int] = {}
    grants: list[Grant] = []
    held: dict[str, str] = {}
    holders: Counter[str] = Counter()
    first_served: dict[str, int] = {}
    for slot, residual, leaving in walk(bids, first_served):
        residual_bids = {user: dict.fromkeys(wanted[user], value) for user, value in residual.items()}
        held = subst_on_slot(costs, held, residual_bids)
        for user in residual:
            if user in held:
                first_served[user] = slot
                holders[held[user]] += 1
                implemented.setdefault(held[user], slot)
        for user in leaving:
            if user in held:
                name = held[user]
                share = Fraction(costs[name], holders[name])
                grants.append(Grant(user, name, first_served[user], slot, share))
    return sorted_outcome(implemented, grants)
