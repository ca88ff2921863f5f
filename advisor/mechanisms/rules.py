"""What makes costs and bids a game that the mechanisms can play."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from fractions import Fraction

from advisor.mechanisms.model import Bid

_EXACT = (Fraction, int)


class BidError(ValueError):
    """The bid at `position`, counted from 0, breaks a rule, perhaps together with an `earlier` one."""

    def __init__(self, position: int, reason: str, earlier: int | None = None) -> None:
        other = "" if earlier is None else f" The other is bids[{earlier}]."
        super().__init__(f"bids[{position}]: {reason}{other}")
        self.position = position
        self.reason = reason
        self.earlier = earlier


def check_game(
    costs: Mapping[str, Fraction], bids: Sequence[Bid], *, substitutes: bool, slots: int | None = None
) -> None:
    """Raise ValueError, with the place and the reason, unless the game is well formed."""
    for name, cost in costs.items():
        if not isinstance(cost, _EXACT) or cost <= 0:
            raise ValueError(f'The cost of "{name}" is {cost!r}, but must be a Fraction or an int above 0.')
    placed: dict[str | tuple[str, str], int] = {}
    for position, bid in enumerate(bids):
        if reason := _wrong_names(bid, costs) or _wrong_values(bid) or _wrong_slots(bid, slots):
            raise BidError(position, reason)
        if substitutes:
            if (earlier := placed.setdefault(bid.user, position)) != position:
                reason = f'"{bid.user}" has two bids. Among substitutes, give her one that lists them all.'
                raise BidError(position, reason, earlier)
            continue
        for name in bid.optimizations:
            if (earlier := placed.setdefault((bid.user, name), position)) != position:
                raise BidError(position, f'"{bid.user}" has two bids on "{name}". Keep only one.', earlier)


def _wrong_names(bid: Bid, costs: Mapping[str, Fraction]) -> str | None:
    if isinstance(bid.optimizations, str) or not bid.optimizations:
        return "the bid needs a list of one or more optimizations."
    for name in bid.optimizations:
        if name not in costs:
            close = get_close_matches(name, costs, n=1) if len(costs) <= 1000 else []
            hint = f'Did you mean "{close[0]}"?' if close else "Give it a cost, or correct the name."
            return f'the optimization "{name}" is unknown. {hint}'
    if len(set(bid.optimizations)) < len(bid.optimizations):
        return "the bid lists an optimization twice. List each once."
    return None


def _wrong_values(bid: Bid) -> str | None:
    if not bid.values:
        return "the bid has no values. Give one for each slot of the stay."
    for value in bid.values:
        if not isinstance(value, _EXACT) or value.numerator < 0:
            return f"a value is {value!r}, but must be a Fraction or an int, 0 or more."
    return None


def _wrong_slots(bid: Bid, slots: int | None) -> str | None:
    if bid.start < 1:
        return f"the bid starts in slot {bid.start}, but the first slot is 1."
    if slots is not None and bid.end > slots:
        return f"the bid runs to slot {bid.end}, outside the horizon: the game's last slot is {slots}."
    return None
