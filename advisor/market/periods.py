"""A period is a calendar month, and a slot is a day."""

from calendar import monthrange
from datetime import date

from advisor.valuation.money import Term


def period_start(day: date) -> date:
    return day.replace(day=1)


def period_end(day: date) -> date:
    return day.replace(day=monthrange(day.year, day.month)[1])


def term_from(day: date) -> Term:
    """What is left of the period, `day` included."""
    length = period_end(day).day
    return Term(days=length - day.day + 1, month_days=length)
