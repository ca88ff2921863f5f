"""Regret (section 7.1), the baseline of the evaluation. It is not truthful and can lose money."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction

from advisor.mechanisms.model import Bid, Grant, Outcome, sorted_outcome
from advisor.mechanisms.rules import check_game
from advisor.mechanisms.shapley_value import shapley
from advisor.mechanisms.stays import by_optimization


def regret(
    costs: Mapping[str, Fraction], bids: Sequence[Bid], slots: int, *, substitutes: bool = False
) -> Outcome:
    """Build each optimization once the value missed in earlier slots reaches its cost, and sell it then.

    The price is set knowing all future bids. Among `substitutes`, a buyer adds to no more regret and
    buys nothing else; those that fall due in the same slot are built in the order of their names.
    """
    check_game(costs, bids, substitutes=substitutes, slots=slots)
    bidders = by_optimization(bids)
    present: defaultdict[int, list[Bid]] = defaultdict(list)
    for bid in bids:
        for slot in range(bid.start, bid.end + 1):
            present[slot].append(bid)
    missed = dict.fromkeys(bidders, Fraction(0))
    implemented: dict[str, int] = {}
    grants: list[Grant] = []
    satisfied: set[str] = set()
    for slot in range(1, slots + 1):
        for name in sorted(name for name, value in missed.items() if value >= costs[name]):
            del missed[name]
            implemented[name] = slot
            sold = _sell(name, costs[name], slot, [bid for bid in bidders[name] if bid.user not in satisfied])
            grants += sold
            if substitutes:
                satisfied.update(grant.user for grant in sold)
        for bid in present.pop(slot, ()):
            if bid.user not in satisfied and (value := bid.values[slot - bid.start]):
                for name in bid.optimizations:
                    if name in missed:
                        missed[name] += value
    return sorted_outcome(implemented, grants)


def _sell(name: str, cost: Fraction, slot: int, bids: Sequence[Bid]) -> list[Grant]:
    future = {bid.user: value for bid in bids if (value := bid.residual(slot))}
    if not future:
        return []
    price = _price(cost, future)
    return [
        Grant(bid.user, name, max(slot, bid.start), bid.end, price)
        for bid in bids
        if future.get(bid.user, 0) >= price
    ]


def _price(cost: Fraction, values: Mapping[str, Fraction]) -> Fraction:
    """The lowest price that recovers the cost, or else the lowest of those that bring in most."""
    if buyers := shapley(cost, values):
        return Fraction(cost, len(buyers))
    ranked = enumerate(sorted(values.values(), reverse=True), start=1)
    _, price = max(ranked, key=lambda offer: (offer[0] * offer[1], offer[0]))
    return Fraction(price)
