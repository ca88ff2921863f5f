"""The report as one HTML page that needs no script, font or image from anywhere."""

from collections import defaultdict
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from advisor.reports import charts
from advisor.reports.audit_text import verdict
from advisor.reports.bill import Charge, add_up
from advisor.reports.bill_text import standing
from advisor.reports.report import Report
from advisor.reports.wording import bid_kind, listed
from advisor.text import counted, printable, size_text

# Not the calendar module's, which follow the locale while the rest of the page is English.
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def report_html(report: Report) -> str:
    bill = report.bill
    by_payer: defaultdict[str, list[Charge]] = defaultdict(list)
    by_optimization: defaultdict[str, list[Charge]] = defaultdict(list)
    for charge in bill.charges:
        by_payer[charge.user].append(charge)
        by_optimization[charge.optimization].append(charge)
    return (
        _templates()
        .get_template("report.html")
        .render(
            report=report,
            bill=bill,
            audit=report.audit,
            digits=_widest_amount(report),
            sold={each.name: each for each in bill.optimizations},
            by_payer=by_payer,
            by_optimization=by_optimization,
            measured=add_up(total.measured_saving for total in bill.users),
            estimated=add_up(total.estimated_saving for total in bill.users),
        )
    )


def _widest_amount(report: Report) -> int:
    """In characters. The columns of figures are made to fit it."""
    amounts = [
        Decimal(100000),  # room for the labels
        report.bill.cost,
        *(max(charge.bid, charge.cost) for charge in report.bill.charges),
        *(max(month.amount, month.saving) for month in report.months),
        *(max(offer.cost, offer.saving, offer.bids) for offer in report.unsold or ()),
    ]
    return len(f"{max(amounts):,.6f}")


def _mix(measured: Decimal, estimated: Decimal) -> str:
    """What a saving rests on."""
    if measured > 0 and estimated > 0:
        return f"{min(99, max(1, round(100 * estimated / (measured + estimated))))}% estimated"
    return "estimated" if estimated else "measured" if measured else ""


def _money(amount: Decimal) -> Markup:
    """Exact, so that columns add up; the places after the cents are pale where they matter little."""
    whole, _, places = f"{amount:,.6f}".replace("-", "−").partition(".")
    if 0 < abs(amount) < Decimal("0.1"):
        return Markup('<span class="money">{}.{}</span>').format(whole, places)
    return Markup('<span class="money">{}.{}<i>{}</i></span>').format(whole, places[:2], places[2:])


def _rounded(amount: Decimal) -> str:
    """For a headline: to the cent, or to three digits where cents would hide it."""
    places = min(6, max(2, 2 - amount.adjusted())) if amount else 2
    return f"{amount.quantize(Decimal(10) ** -places, ROUND_HALF_UP):,f}".replace("-", "−")


def _month(period: str) -> str:
    return f"{_MONTHS[int(period[5:]) - 1]} {period[:4]}"


def _day(day: date) -> str:
    return f"{day.day}\N{NO-BREAK SPACE}{_MONTHS[day.month - 1][:3]}"


def _as_text(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("advisor.reports"),
        autoescape=True,
        finalize=_as_text,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(
        money=_money, rounded=_rounded, month=_month, day=_day, size=size_text, counted=counted, listed=listed
    )
    templates.globals.update(
        percent=charts.percent,
        stretches=charts.stretches,
        mix=_mix,
        standing=standing,
        verdict=verdict,
        bid_kind=bid_kind,
    )
    return templates
