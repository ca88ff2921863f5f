"""Replays a decided game, to show who dropped out at which share."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from advisor.games.game import Game
from advisor.mechanisms import Bid, Outcome
from advisor.mechanisms.shapley_value import Round, shapley_rounds
from advisor.mechanisms.stays import by_optimization, walk


@dataclass(frozen=True)
class Sale:
    """One optimization on offer in one slot. `holders` were served before; `served` join them."""

    slot: int
    optimization: str
    holders: int
    residual_bids: dict[str, Fraction]
    rounds: tuple[Round, ...]
    served: tuple[str, ...]


def explain(game: Game, outcome: Outcome) -> list[Sale]:
    """The sales in the order in which they were decided.

    A slot in which no bid starts is left out: the bids have only shrunk, so nobody new is served.
    """
    joined: defaultdict[tuple[int, str], list[str]] = defaultdict(list)
    for grant in outcome.grants:
        joined[grant.first, grant.optimization].append(grant.user)
    if game.mechanism.substitutes:
        return list(_sales(game, {bid.user: bid for bid in game.bids}, joined))
    sales: list[Sale] = []
    for name, bids in sorted(by_optimization(game.bids).items()):
        sales += _sales(
            game, {bid.user: Bid(bid.user, [name], bid.values, bid.start) for bid in bids}, joined
        )
    return sorted(sales, key=lambda sale: sale.slot)


def _sales(game: Game, bids: dict[str, Bid], joined: dict[tuple[int, str], list[str]]) -> Iterator[Sale]:
    """The sales among users who hold one optimization at most."""
    arrivals = {bid.start for bid in bids.values()}
    served: set[str] = set()
    holders: Counter[str] = Counter()
    for slot, residual, _ in walk(bids.values(), served):
        if slot not in arrivals:
            continue
        bidders = by_optimization(bids[user] for user in residual)
        buyers = {name: joined.get((slot, name), []) for name in bidders}
        sold = sorted(
            (Fraction(game.costs[name], holders[name] + len(users)), name)
            for name, users in buyers.items()
            if users
        )
        for name in [*(name for _, name in sold), *sorted(name for name in buyers if not buyers[name])]:
            if left := {bid.user: residual[bid.user] for bid in bidders[name] if bid.user not in served}:
                rounds = tuple(shapley_rounds(game.costs[name], left, holders[name]))
                yield Sale(slot, name, holders[name], left, rounds, tuple(buyers[name]))
            served.update(buyers[name])
            holders[name] += len(buyers[name])
