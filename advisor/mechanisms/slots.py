"""One slot of each online mechanism. `add_on`, `subst_on` and the nightly market all run these."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Mapping, Set
from fractions import Fraction

from advisor.mechanisms.shapley_value import Coalition, shapley


def add_on_slot(cost: Fraction, served: Set[str], residual_bids: Mapping[str, Fraction]) -> frozenset[str]:
    """One slot of AddOn (Mechanism 2): everybody who has been served, once this slot is decided.

    `served` is the result of the slot before, with those who have left since. `residual_bids` is what
    each user bids for this slot and all later ones; for a user in `served` it no longer matters.
    The share is now cost / len(result).
    """
    newcomers = {user: bid for user, bid in residual_bids.items() if user not in served}
    return frozenset(served) | shapley(cost, newcomers, holders=len(served))


def subst_on_slot(
    costs: Mapping[str, Fraction],
    held: Mapping[str, str],
    residual_bids: Mapping[str, Mapping[str, Fraction]],
) -> dict[str, str]:
    """One slot of SubstOn (Mechanism 4): the optimization that each user holds, once it is decided.

    `held` is the result of the slot before, with those who have left since; nobody in it switches.
    `residual_bids` maps user to optimization to her bid for this slot and all later ones. With nothing
    held, this is SubstOff (Mechanism 3). A holder's share is the cost over the number of holders.
    """
    offers: defaultdict[str, dict[str, Fraction]] = defaultdict(dict)
    for user, bids in residual_bids.items():
        if user not in held:
            for name, bid in bids.items():
                offers[name][user] = bid
    holders = Counter(held.values())
    coalitions = {name: Coalition(costs[name], bids, holders[name]) for name, bids in offers.items()}

    # Each phase goes to the lowest share, then to the first name. Shares only rise as users are
    # taken, so an entry of the heap is a lower bound and is brought up to date when it surfaces.
    heap = sorted((_rank(each.share), name) for name, each in coalitions.items() if each.members)
    now_held = dict(held)
    while heap:
        bound, name = heapq.heappop(heap)
        coalition = coalitions[name]
        coalition.settle()
        if not coalition.members:
            continue
        if (rank := _rank(coalition.share)) > bound:
            heapq.heappush(heap, (rank, name))
            continue
        for user in sorted(coalition.members):
            now_held[user] = name
            for wanted in residual_bids[user]:
                coalitions[wanted].withdraw(user)
    return now_held


def _rank(share: Fraction) -> tuple[int, Fraction]:
    """Orders as `share` does. The whole number settles most comparisons, and far more quickly."""
    return (share.numerator << 32) // share.denominator, share
