"""All that the report shows, as plain data. The fields are those of the JSON, and stay compatible."""

from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import groupby

from advisor.market.periods import term_from
from advisor.mechanisms import round_up
from advisor.postgres.database import Database
from advisor.reports.audit import Audit, audit_from, repairs_between, why_not_auditable
from advisor.reports.bill import Basis, Bill, Sums, basis, bill_from, period_name
from advisor.reports.books import Books, Scope, open_books
from advisor.valuation.money import ZERO


@dataclass(frozen=True)
class ShareStep:
    day: date
    payers: int
    share: Decimal


@dataclass(frozen=True)
class Shares:
    """How one sale's share fell as payers joined."""

    optimization: str
    steps: tuple[ShareStep, ...]


@dataclass(frozen=True)
class Month(Sums):
    period: str
    currency: str
    settled: bool


@dataclass(frozen=True)
class Unsold:
    """A near miss; in one payer's statement, an offer that she does not hold."""

    optimization: str
    description: str
    cost: Decimal
    cost_basis: Basis
    buyers_short: int | None  # None in a statement, as it would tell of the others' bids
    bids: Decimal
    saving: Decimal  # like the cost and the bids, for the rest of the period
    basis: Basis
    users: tuple[str, ...]


@dataclass(frozen=True)
class Report:
    bill: Bill
    shares: tuple[Shares, ...]
    months: tuple[Month, ...]
    unsold: tuple[Unsold, ...] | None  # None for another period than the last night's: offers are not kept
    audit: Audit | None  # None in a statement, and for a role that can only read the books


def read_report(database: Database, period: date | None = None, user: str | None = None) -> Report:
    """The report on the month of `period`, by default that of the last night; with `user`, her statement."""
    with open_books(database) as books:
        scope = books.scope(period, user)
        bill = bill_from(books, scope)
        audit = None
        if scope.payer is None and not why_not_auditable(books):
            audit = replace(audit_from(books), repairs=repairs_between(books, bill.first_day, bill.last_day))
        is_current = bill.last_night is not None and period_name(bill.last_night) == bill.period
        unsold = _unsold(books, scope) if is_current else None
        return Report(bill, _shares(books, scope), _months(books, scope), unsold, audit)


def _shares(books: Books, scope: Scope) -> tuple[Shares, ...]:
    arrivals = books.rows("reports.arrivals", scope.parameters)
    return tuple(
        Shares(name, tuple(ShareStep(r.day, r.payers, round_up(Fraction(r.cost) / r.payers)) for r in rows))
        for (name, _), rows in groupby(arrivals, lambda row: (row.optimization, row.sale))
    )


def _months(books: Books, scope: Scope) -> tuple[Month, ...]:
    return tuple(
        Month(amount + ZERO, measured + ZERO, estimated + ZERO, period_name(period), currency, settled)
        for period, currency, settled, amount, measured, estimated in books.rows(
            "reports.months", scope.parameters
        )
    )


def _unsold(books: Books, scope: Scope) -> tuple[Unsold, ...]:
    query = "reports.near_misses" if scope.payer is None else "reports.own_offers"
    days = term_from(books.last_night.day).days
    return tuple(
        Unsold(
            optimization=row.name,
            description=row.description,
            cost=row.cost + ZERO,
            cost_basis=basis(row.cost_measured),
            buyers_short=row.buyers_short,
            bids=row.bids + ZERO,
            saving=row.saving_per_day * days + ZERO,
            basis=basis(row.measured),
            users=tuple(row.payers),
        )
        for row in books.rows(query, scope.parameters)
    )
