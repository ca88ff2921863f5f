"""A game that is known to be well formed and within the limits, whichever file it came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from advisor.errors import InputError
from advisor.games import limits
from advisor.mechanisms import Bid, Outcome, add_off, add_on, subst_off, subst_on
from advisor.mechanisms.rules import BidError, check_game


@dataclass(frozen=True)
class Mechanism:
    title: str
    play: Callable[[Mapping[str, Fraction], Sequence[Bid]], Outcome]
    online: bool
    substitutes: bool


MECHANISMS = {
    "addoff": Mechanism("AddOff", add_off, online=False, substitutes=False),
    "addon": Mechanism("AddOn", add_on, online=True, substitutes=False),
    "substoff": Mechanism("SubstOff", subst_off, online=False, substitutes=True),
    "subston": Mechanism("SubstOn", subst_on, online=True, substitutes=True),
}


@dataclass(frozen=True)
class Game:
    mechanism: Mechanism
    slots: int
    costs: Mapping[str, Fraction]
    bids: Sequence[Bid]

    def play(self) -> Outcome:
        return self.mechanism.play(self.costs, self.bids)


def check_count(place: str, what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"{place}: there are more {what} than the limit of {limit:,}. Split the game.")


def check_size(place: str, bids: int, slots: int) -> None:
    """Refuse a game too large to play. A bid counts once for each optimization that it lists."""
    check_count(place, "bids (counted for each optimization that they list)", bids, limits.BIDS)
    if bids * slots > limits.BIDS_TIMES_SLOTS:
        raise InputError(
            f"{place}: {bids:,} bids times {slots:,} slots is above the limit of "
            f"{limits.BIDS_TIMES_SLOTS:,}. Use fewer, longer slots, or split the game."
        )


def checked(game: Game, source: str, place_of: Callable[[int], str]) -> Game:
    """`game`, unless it breaks a rule. `place_of` says where in `source` the bid at a position stands."""
    if not game.mechanism.online and game.slots != 1:
        raise InputError(
            f"{source}: there are {game.slots:,} slots, but {game.mechanism.title} is offline and has one. "
            f"Use the mechanism {'subston' if game.mechanism.substitutes else 'addon'}."
        )
    check_size(source, sum(len(bid.optimizations) for bid in game.bids), game.slots)
    try:
        check_game(game.costs, game.bids, substitutes=game.mechanism.substitutes, slots=game.slots)
    except BidError as error:
        places = [place_of(position) for position in (error.earlier, error.position) if position is not None]
        raise InputError(f"{source}, {' and '.join(places)}: {error.reason}") from None
    return game
