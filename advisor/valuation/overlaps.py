"""Arranges optimizations that overlap into games, in an order that no bid can change."""

from collections.abc import Mapping

from advisor.valuation.savings import Savings

Lot = tuple[str, ...]  # sold as one: a single optimization, or a bundle
Game = tuple[Lot, ...]  # a user gets at most one of these

_ALIKE = 0.75  # savings within 25% of each other
_MAX_SUBSTITUTES = 4


def arrange(
    savings: Savings, break_even: Mapping[str, float], sold: Mapping[str, Lot], mechanism: str
) -> list[Game]:
    """What is `sold` already comes first, then the rest by what the logs say that it gains.

    `break_even` has the seconds a day that each optimization must save to pay for itself.
    """
    if mechanism == "additive":
        return [((name,),) for name in sorted(break_even)]

    def surplus(lot: Lot) -> float:
        return _demand(savings, lot) - sum(break_even[name] for name in lot)

    lots = {tuple(name for name in lot if name in break_even) for lot in sold.values()} - {()}
    unsold = [name for name in break_even if name not in sold]
    if mechanism == "auto":
        weak = {name for name in unsold if surplus((name,)) <= 0}
        together = [tuple(sorted(uses)) for uses in savings.combinations() if uses <= weak]
        for lot in sorted(together, key=lambda lot: -surplus(lot)):
            useless_alone = not any(_demand(savings, (name,)) for name in lot)
            if weak.issuperset(lot) and (surplus(lot) > 0 or (useless_alone and _demand(savings, lot))):
                lots.add(lot)
                weak.difference_update(lot)
    bundled = {name for lot in lots for name in lot}
    lots.update((name,) for name in unsold if name not in bundled)
    ordered = sorted(lots, key=lambda lot: (lot[0] not in sold, -surplus(lot), lot))
    return _games(savings, ordered, connected=mechanism == "substitutive")


def _demand(savings: Savings, lot: Lot) -> float:
    """A user whom it would slow down does not buy, so her loss is not counted."""
    return sum(max(0, savings.gain(user, set(lot)).proven) for user in savings.users(lot))


def _games(savings: Savings, ordered: list[Lot], *, connected: bool) -> list[Game]:
    position = {lot[0]: number for number, lot in enumerate(ordered) if len(lot) == 1}
    placed: set[str] = set()
    games: list[Game] = []
    for lot in ordered:
        if len(lot) > 1:
            games.append((lot,))
        elif lot[0] not in placed:
            members = [lot[0]]
            placed.add(lot[0])
            for member in members:  # grows as we go
                for rival in sorted(savings.rivals(member) & position.keys(), key=position.__getitem__):
                    if rival not in placed and (connected or _fits(savings, rival, members)):
                        members.append(rival)
                        placed.add(rival)
            games.append(tuple((member,) for member in members))
    return games


def _fits(savings: Savings, name: str, members: list[str]) -> bool:
    return len(members) < _MAX_SUBSTITUTES and all(_interchangeable(savings, name, each) for each in members)


def _interchangeable(savings: Savings, first: str, second: str) -> bool:
    """Everyone who gains from both gains about the same from either, and little more from the two."""
    shared = False
    for user in set(savings.users([first])).intersection(savings.users([second])):
        low, high = sorted(savings.gain(user, {name}).proven for name in (first, second))
        if low > 0:
            if low < _ALIKE * high or high < _ALIKE * savings.gain(user, {first, second}).proven:
                return False
            shared = True
    return shared
