"""What goes into a mechanism and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import MAX_EMAX, MAX_PREC, Context, Decimal
from fractions import Fraction
from math import ceil, lcm

_PLACES = 6
_UNLIMITED = Context(prec=MAX_PREC, Emax=MAX_EMAX)


@dataclass(frozen=True, slots=True)
class Bid:
    """A user's value for each slot from `start` on.

    Under the additive mechanisms it stands for each of `optimizations`; under the substitutive
    ones, for any one of them.
    """

    user: str
    optimizations: Sequence[str]
    values: Sequence[Fraction]
    start: int = 1

    @property
    def end(self) -> int:
        """The slot in which she pays and leaves."""
        return self.start + len(self.values) - 1

    def residual(self, slot: int) -> Fraction:
        """Her value from `slot` on."""
        # Several times faster than sum(), which would reduce a fraction at every step.
        ratios = [value.as_integer_ratio() for value in self.values[max(slot - self.start, 0) :]]
        common = lcm(*{bottom for _, bottom in ratios})
        return Fraction(sum(top * (common // bottom) for top, bottom in ratios), common)


@dataclass(frozen=True, slots=True)
class Grant:
    """A user's access from slot `first` to slot `last`, and her payment before any rounding."""

    user: str
    optimization: str
    first: int
    last: int
    payment: Fraction


@dataclass(frozen=True)
class Outcome:
    """The slot in which each optimization was built, by name, and the grants, by user and optimization."""

    implemented: Mapping[str, int]
    grants: tuple[Grant, ...]


def sorted_outcome(implemented: Mapping[str, int], grants: Sequence[Grant]) -> Outcome:
    """An outcome whose order does not depend on that of the input."""
    in_order = sorted(grants, key=lambda grant: (grant.user, grant.optimization))
    return Outcome(dict(sorted(implemented.items())), tuple(in_order))


def round_up(share: Fraction) -> Decimal:
    """A share as it is billed: rounded up to 0.000001, with six places, however large it is."""
    return Decimal(ceil(share * 10**_PLACES)).scaleb(-_PLACES, _UNLIMITED)
