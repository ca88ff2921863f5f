"""A period's bill as plain data. The fields are those of the JSON, and stay compatible."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import groupby
from typing import Any, Literal

from advisor.errors import AdvisorError
from advisor.market.periods import period_end
from advisor.postgres.database import Database
from advisor.reports.books import Books, Scope, open_books
from advisor.settings import Prices
from advisor.valuation.money import ZERO

Basis = Literal["measured", "estimated"]


@dataclass(frozen=True)
class Sold:
    """An optimization in one period. If it ended and was sold again, the costs are added up."""

    name: str
    kind: str
    description: str
    cost: Decimal
    build_cost: Decimal
    storage_cost: Decimal
    upkeep_cost: Decimal
    size_bytes: int
    renewal: bool
    first_day: date
    ended_on: date | None
    end_reason: str | None


@dataclass(frozen=True)
class Charge:
    user: str  # the payer
    optimization: str
    amount: Decimal
    cost: Decimal
    shared_by: int
    bid: Decimal
    own_bid: bool
    saving: Decimal  # over the days from first_day to last_day
    saving_per_day: Decimal
    basis: Basis
    first_day: date
    last_day: date
    roles: tuple[str, ...]


@dataclass(frozen=True)
class Sums:
    """Charges against savings."""

    amount: Decimal
    measured_saving: Decimal
    estimated_saving: Decimal

    @property
    def saving(self) -> Decimal:
        return self.measured_saving + self.estimated_saving


@dataclass(frozen=True)
class Total(Sums):
    user: str


@dataclass(frozen=True)
class Trial:
    """Built to be measured, and not sold: the provider's cost."""

    optimization: str
    description: str
    day: date
    cost: Decimal
    currency: str  # it may change within a period, until something is sold
    reason: str | None


@dataclass(frozen=True)
class Bill:
    database: str
    period: str  # as 2027-03
    user: str | None  # the one payer that it is for
    settled: bool
    last_night: date | None
    currency: str
    total: Decimal
    users: tuple[Total, ...]
    optimizations: tuple[Sold, ...]
    charges: tuple[Charge, ...]
    trials: tuple[Trial, ...]

    @property
    def first_day(self) -> date:
        return date.fromisoformat(f"{self.period}-01")

    @property
    def last_day(self) -> date:
        return period_end(self.first_day)

    @property
    def cost(self) -> Decimal:
        return add_up(sold.cost for sold in self.optimizations)

    @property
    def trial_costs(self) -> dict[str, Decimal]:
        """By currency."""
        return {
            currency: add_up(trial.cost for trial in self.trials if trial.currency == currency)
            for currency in sorted({trial.currency for trial in self.trials})
        }


def add_up(amounts: Iterable[Decimal]) -> Decimal:
    """The sum, with at least six places."""
    return sum(amounts, ZERO)


def basis(measured: bool) -> Basis:
    return "measured" if measured else "estimated"


def period_name(period: date) -> str:
    return period.isoformat()[:7]


def read_bill(database: Database, period: date | None = None, user: str | None = None) -> Bill:
    """The bill for the month of `period`, by default that of the last night; with `user`, her part alone."""
    with open_books(database) as books:
        return bill_from(books, books.scope(period, user))


def bill_from(books: Books, scope: Scope) -> Bill:
    sales = books.rows("reports.sales", scope.parameters)
    trials = [] if scope.payer is not None else books.rows("reports.trials", scope.parameters)
    rows = books.rows("reports.charges", scope.parameters)
    roles = dict(books.rows("reports.roles_served", [[row.holding for row in rows]]))
    charges = tuple(_charge(row, roles.get(row.holding, ())) for row in rows)
    last_night = books.last_night.day if books.last_night else None
    is_over = last_night is not None and last_night > period_end(scope.period)
    return Bill(
        database=books.database.name,
        period=period_name(scope.period),
        user=scope.payer,
        settled=is_over and all(sale.settled for sale in sales),
        last_night=last_night,
        currency=_currency(books, scope, sales),
        total=add_up(charge.amount for charge in charges),
        users=tuple(_total(user, list(own)) for user, own in groupby(charges, lambda charge: charge.user)),
        optimizations=tuple(_sold(list(same)) for _, same in groupby(sales, lambda sale: sale.optimization)),
        charges=charges,
        trials=tuple(
            Trial(
                row.optimization, row.description, row.posted_on, row.amount + ZERO, row.currency, row.failure
            )
            for row in trials
        ),
    )


def _currency(books: Books, scope: Scope, sales: Sequence[Any]) -> str:
    rows = sales or books.rows("reports.period_currency", scope.parameters)
    currencies: list[str] = sorted({row.currency for row in rows})
    if len(currencies) > 1:
        raise AdvisorError(
            f"The books of {period_name(scope.period)} mix {' and '.join(currencies)}, which cannot be added "
            "up. The view advisor.charges has each charge with its currency."
        )
    if currencies:
        return currencies[0]
    return str(books.last_night.currency) if books.last_night else Prices().currency


def _sold(sales: Sequence[Any]) -> Sold:
    first, last = sales[0], sales[-1]
    return Sold(
        name=first.optimization,
        kind=first.kind,
        description=first.description,
        cost=add_up(sale.cost for sale in sales),
        build_cost=add_up(sale.build_cost for sale in sales),
        storage_cost=add_up(sale.storage_cost for sale in sales),
        upkeep_cost=add_up(sale.upkeep_cost for sale in sales),
        size_bytes=last.size_bytes,
        renewal=all(sale.renewal for sale in sales),
        first_day=first.first_day,
        ended_on=last.ended_on,
        end_reason=last.end_reason,
    )


def _charge(row: Any, roles: Iterable[str]) -> Charge:
    days = max(0, (row.last_day - row.first_day).days + 1)
    return Charge(
        user=row.payer,
        optimization=row.optimization,
        amount=row.amount + ZERO,
        cost=row.cost + ZERO,
        shared_by=row.shared_by,
        bid=row.bid + ZERO,
        own_bid=row.own_bid,
        saving=row.saving_per_day * days + ZERO,
        saving_per_day=row.saving_per_day + ZERO,
        basis=basis(row.measured),
        first_day=row.first_day,
        last_day=max(row.first_day, row.last_day),
        roles=tuple(sorted(roles)),
    )


def _total(user: str, charges: Sequence[Charge]) -> Total:
    return Total(
        user=user,
        amount=add_up(charge.amount for charge in charges),
        measured_saving=add_up(charge.saving for charge in charges if charge.basis == "measured"),
        estimated_saving=add_up(charge.saving for charge in charges if charge.basis == "estimated"),
    )
