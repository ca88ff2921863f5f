"""The geometry of the report's charts, as percentages. Only here do amounts become floats."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from advisor.market.periods import period_end
from advisor.reports.report import Shares


@dataclass(frozen=True)
class Stretch:
    """Days with one share, as a box that stands on the axis."""

    left: float
    width: float
    height: float
    ahead: bool  # after the last night


def percent(amount: Decimal, whole: Decimal) -> float:
    return round(float(amount / whole) * 100, 2) if whole else 0.0


def stretches(shares: Shares, last_night: date, ended_on: date | None) -> list[Stretch]:
    """A step chart over the month, in which the first share is the full height."""
    first = shares.steps[0]
    month_start, days = first.day.replace(day=1), period_end(first.day).day
    known = (last_night - month_start).days + 1
    starts = [step.day.day - 1 for step in shares.steps]
    end = (ended_on - month_start).days if ended_on else days
    found = []
    for step, start, stop in zip(shares.steps, starts, [*starts[1:], min(end, days)], strict=True):
        for left, right, ahead in ((start, min(stop, known), False), (max(start, known), stop, True)):
            if right > left:
                box = (round(100 * left / days, 2), round(100 * (right - left) / days, 2))
                found.append(Stretch(*box, percent(step.share, first.share), ahead))
    return found
