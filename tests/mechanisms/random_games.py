"""Seeded games on a coarse grid of amounts, so that ties and bids equal to a share are common."""

import random
from fractions import Fraction

from advisor.mechanisms import Bid, add_off, add_on, subst_off, subst_on

# Each mechanism, its number of slots, and whether its optimizations are substitutes.
MECHANISMS = {
    "add_off": (add_off, 1, False),
    "add_on": (add_on, 4, False),
    "subst_off": (subst_off, 1, True),
    "subst_on": (subst_on, 4, True),
}


def random_bid(rng, user, names, slots, earliest=1):
    start = rng.randint(earliest, slots)
    length = rng.randint(1, slots - start + 1)
    values = tuple(Fraction(rng.choice([0, *range(13)]), rng.choice([1, 1, 2, 3])) for _ in range(length))
    return Bid(user, tuple(rng.sample(names, rng.randint(1, len(names)))), values, start)


def random_games(count, slots, substitutes, users=7):
    for seed in range(count):
        rng = random.Random(seed)
        names = rng.sample(["a", "b", "C", "é"], rng.randint(1, 4))
        costs = {name: Fraction(rng.choice([2, 3, 6, 6, 10, 12, 12, 24, 40])) for name in names}
        bids = []
        for number in range(rng.randint(0, users)):
            bid = random_bid(rng, f"u{number}", names, slots)
            rest = [name for name in names if name not in bid.optimizations]
            bids.append(bid)
            if rest and not substitutes:
                bids.append(random_bid(rng, bid.user, rest, slots))
        yield rng, costs, bids
