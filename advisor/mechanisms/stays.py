"""Who is present in each slot, and what is left of her bid."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from fractions import Fraction

from advisor.mechanisms.model import Bid


def by_optimization(bids: Iterable[Bid]) -> dict[str, list[Bid]]:
    """The bids that list each optimization."""
    found: defaultdict[str, list[Bid]] = defaultdict(list)
    for bid in bids:
        for name in bid.optimizations:
            found[name].append(bid)
    return dict(found)


def walk(bids: Iterable[Bid], served: Container[str]) -> Iterator[tuple[int, dict[str, Fraction], list[str]]]:
    """Each slot, the residual bids of those who are present and not yet served, and who then leaves.

    A user has one bid. The caller adds to `served` as it goes.
    """
    stays = {bid.user: bid for bid in bids}
    arriving: defaultdict[int, list[Bid]] = defaultdict(list)
    leaving: defaultdict[int, list[str]] = defaultdict(list)
    for bid in stays.values():
        arriving[bid.start].append(bid)
        leaving[bid.end].append(bid.user)
    residual: dict[str, Fraction] = {}
    for slot in range(min(arriving, default=1), max(leaving, default=0) + 1):
        residual.update((bid.user, bid.residual(slot)) for bid in arriving.get(slot, ()))
        yield slot, residual, leaving.get(slot, [])
        residual = {
            user: value - spent if (spent := bid.values[slot - bid.start]) else value
            for user, value in residual.items()
            if user not in served and (bid := stays[user]).end > slot
        }
