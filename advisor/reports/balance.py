"""Checks the books themselves: that they balance, and that nobody else can read or change them."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from advisor.market.ledger import guard_lapse
from advisor.postgres.names import OWN_SCHEMAS, identifier
from advisor.reports.bill import period_name
from advisor.reports.books import Books
from advisor.reports.findings import Finding
from advisor.valuation.money import SMALLEST

_RESTORE = "Find who changed the books, and compare them with a backup before you send this period's bill."

# What the migrations give to PUBLIC.
_OPEN_TO_ALL = {
    ("USAGE", "SCHEMA advisor"),
    ("USAGE", "SCHEMA advisor_views"),
    ("SELECT", "TABLE advisor.migrations"),
    ("SELECT", "TABLE advisor.my_offers"),
    ("SELECT", "TABLE advisor.my_grants"),
    ("SELECT", "TABLE advisor.my_bill"),
    ("SELECT", "TABLE advisor.view_holdings"),
    ("EXECUTE", "FUNCTION advisor.bid(text,numeric,date)"),
    ("EXECUTE", "FUNCTION advisor.set_autobid(boolean)"),
    ("EXECUTE", "FUNCTION advisor.use_views(boolean)"),
}
_FOR_MONITORS = ("SELECT", "TABLE advisor.nights")


def books_findings(books: Books) -> Iterator[Finding]:
    for sale in books.rows("audit.sale_totals"):
        for fault in _sale_faults(sale):
            yield _unbalanced(sale, None, fault)
    for charge in books.rows("audit.odd_charges"):
        yield _unbalanced(charge, charge.payer, _charge_fault(charge))
    if lapse := guard_lapse(books.database):
        yield Finding("unguarded_ledger", None, None, f"{lapse.capitalize()}.")
    yield from _privileges(books)


def _unbalanced(row: Any, payer: str | None, fault: str) -> Finding:
    message = f"The books of {period_name(row.period)} do not balance for {row.optimization}: {fault}."
    return Finding("unbalanced_books", row.optimization, payer, message, _RESTORE)


def _sale_faults(sale: Any) -> Iterator[str]:
    excess = sale.charged - sale.cost
    if excess < 0:
        yield f"the charges, {sale.charged:f}, do not cover the cost, {sale.cost:f}"
    elif sale.settle == "period" and excess and excess >= sale.payers * SMALLEST:
        yield f"the charges, {sale.charged:f}, exceed the cost, {sale.cost:f}, by more than rounding"
    elif sale.settle == "period" and sale.spread:
        yield f"the shares should be equal, but differ by {sale.spread:f}"
    if sale.settled and sale.posted_cost != sale.cost:
        posted = "no cost" if sale.posted_cost is None else f"a cost of {sale.posted_cost:f}"
        yield f"the ledger has {posted}, and the sale {sale.cost:f}"
    if not sale.settled and sale.posted_cost is not None:
        yield "its cost is in the ledger, but it is not marked as settled"
    elif not sale.settled and sale.due:
        yield "a night of a later month has run, but it is not settled"


def _charge_fault(charge: Any) -> str:
    if charge.share > charge.bid:
        return f"{charge.payer} is charged {charge.share:f}, above the bid of {charge.bid:f}"
    if not charge.settled:
        return f"the ledger has a charge to {charge.payer} before the period is settled"
    posted = "nothing" if charge.posted is None else f"{charge.posted:f}"
    return f"the ledger charges {charge.payer} {posted}, but the share is {charge.share:f}"


def _privileges(books: Books) -> Iterator[Finding]:
    extra = [
        row
        for row in books.rows("audit.privileges", {"schemas": list(OWN_SCHEMAS)})
        if (row.privilege, row.what) not in _OPEN_TO_ALL
        and (row.role is None or (row.privilege, row.what) != _FOR_MONITORS)
    ]
    for (role, what), rows in groupby(extra, lambda row: (row.role, row.what)):
        privileges = ", ".join(row.privilege for row in rows)
        yield Finding(
            "books_privilege",
            None,
            role or "PUBLIC",
            f"{role or 'PUBLIC'} was given {privileges} on {what.partition(' ')[2]} by hand.",
            f"Run: REVOKE {privileges} ON {what} FROM {identifier(role) if role else 'PUBLIC'} CASCADE;",
        )
