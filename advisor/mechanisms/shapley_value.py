"""The Shapley Value Mechanism (Mechanism 1 of the paper), on which all the others rest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True, slots=True)
class Round:
    """One even split of the cost among `size` users, and those whose bid is below that `share`."""

    size: int
    share: Fraction
    dropped: tuple[str, ...]


def _needs(cost: Fraction, bids: Mapping[str, Fraction]) -> list[int]:
    """For each bid, the smallest group whose even share it covers; 0 for a bid of zero, which covers none.

    A bid covers cost / n just when n >= ceil(cost / bid), so whole numbers decide all the rest.
    """
    if cost <= 0:
        raise ValueError(f"A cost must be above 0, but is {cost}.")
    cost_top, cost_bottom = cost.as_integer_ratio()
    ratios = (bid.as_integer_ratio() for bid in bids.values())
    return [-(-cost_top * bottom // (cost_bottom * top)) if top > 0 else 0 for top, bottom in ratios]


class Coalition:
    """The users who are still willing to split one cost evenly.

    `holders` counts those served earlier, whose bid the paper sets to infinity.
    """

    def __init__(self, cost: Fraction, bids: Mapping[str, Fraction], holders: int = 0) -> None:
        self._cost = cost
        self._holders = holders
        self.members = {user: need for user, need in zip(bids, _needs(cost, bids), strict=True) if need}
        self._next_to_drop = sorted(self.members, key=self.members.__getitem__)

    @property
    def size(self) -> int:
        return self._holders + len(self.members)

    @property
    def share(self) -> Fraction:
        return Fraction(self._cost, self.size)

    def withdraw(self, user: str) -> None:
        self.members.pop(user, None)

    def drop_unwilling(self) -> list[str]:
        """Play one round: remove and return those who bid below the present share."""
        size, queue, dropped = self.size, self._next_to_drop, []
        while queue and (queue[-1] not in self.members or self.members[queue[-1]] > size):
            user = queue.pop()
            if self.members.pop(user, None):
                dropped.append(user)
        return dropped

    def settle(self) -> None:
        """Play rounds until nobody drops out. All of them together visit each user once."""
        while self.drop_unwilling():
            pass


def shapley(cost: Fraction, bids: Mapping[str, Fraction], holders: int = 0) -> frozenset[str]:
    """The largest group of bidders who can each pay an even share of `cost`; it may be empty.

    `holders` more users share the cost whatever it comes to. Each pays cost / (holders + group size).
    """
    needs = _needs(cost, bids)
    ascending = sorted(filter(None, needs))
    while ascending and ascending[-1] > holders + len(ascending):
        ascending.pop()
    size = holders + len(ascending)
    return frozenset(user for user, need in zip(bids, needs, strict=True) if 0 < need <= size)


def shapley_rounds(cost: Fraction, bids: Mapping[str, Fraction], holders: int = 0) -> Iterator[Round]:
    """The rounds that lead to the result of `shapley`. In the last, nobody drops out or everybody does."""
    coalition = Coalition(cost, bids, holders)
    while coalition.size:
        size, share = coalition.size, coalition.share
        dropped = coalition.drop_unwilling()
        yield Round(size, share, tuple(sorted(dropped)))
        if not dropped:
            return
