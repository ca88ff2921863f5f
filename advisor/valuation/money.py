"""Seconds and bytes to money. Measurements arrive as floats and leave as exact amounts."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import floor

from advisor.mechanisms import round_up
from advisor.optimizations import Footprint
from advisor.settings import Prices

ZERO = Decimal("0.000000")
SMALLEST = Decimal("0.000001")
_GB = 1024**3


@dataclass(frozen=True)
class Term:
    """The days that a purchase covers, in a month of `month_days`."""

    days: int
    month_days: int


@dataclass(frozen=True)
class Cost:
    build: Decimal
    storage: Decimal
    upkeep: Decimal

    @property
    def total(self) -> Decimal:
        return self.build + self.storage + self.upkeep


def round_down(amount: Fraction | Decimal) -> Decimal:
    return Decimal(f"{floor(Fraction(amount) * 10**6)}e-6")


def compute_price(seconds: float, prices: Prices) -> Fraction:
    return Fraction(round(seconds * 10**6), 10**6) * Fraction(prices.compute_per_hour) / 3600


def cost_of(footprint: Footprint, prices: Prices, term: Term, *, renewal: bool = False) -> Cost:
    """Rounded up, and never nothing: the mechanisms need a positive cost."""
    storage = Fraction(footprint.size_bytes * term.days, _GB * term.month_days)
    return Cost(
        build=ZERO if renewal else round_up(compute_price(footprint.build_seconds, prices)),
        storage=max(SMALLEST, round_up(storage * Fraction(prices.storage_per_gb_month))),
        upkeep=round_up(compute_price(footprint.upkeep_seconds_per_day, prices) * term.days),
    )


def break_even(footprint: Footprint, prices: Prices, term: Term, *, renewal: bool = False) -> float:
    """The seconds a day that an optimization must save to be worth its cost. It only steers searches."""
    storage = footprint.size_bytes / _GB * float(prices.storage_per_gb_month) / term.month_days
    build = 0 if renewal else footprint.build_seconds / term.days
    return storage * 3600 / float(prices.compute_per_hour) + build + footprint.upkeep_seconds_per_day
