"""A bill as the Cost and Usage data set of FOCUS 1.4, the FinOps Foundation's format for cost tools."""

from collections.abc import Callable
from datetime import date, timedelta

from advisor.reports.bill import Bill, Charge, Sold
from advisor.reports.bill_text import flag, safe_csv
from advisor.reports.tables import Cell

_PROVIDER = "shapley-advisor"


def _start(day: date) -> str:
    return f"{day}T00:00:00Z"


def _end(day: date) -> str:
    """FOCUS periods exclude their end."""
    return _start(day + timedelta(days=1))


# A charge is one unit, a share, whose price is the amount.
_COLUMNS: dict[str, Callable[[Bill, Sold, Charge], Cell]] = {
    "BillingAccountId": lambda bill, sold, charge: bill.database,
    "BillingAccountName": lambda bill, sold, charge: bill.database,
    "SubAccountId": lambda bill, sold, charge: charge.user,
    "SubAccountName": lambda bill, sold, charge: charge.user,
    "BillingCurrency": lambda bill, sold, charge: bill.currency,
    "BillingPeriodStart": lambda bill, sold, charge: _start(bill.first_day),
    "BillingPeriodEnd": lambda bill, sold, charge: _end(bill.last_day),
    "ChargePeriodStart": lambda bill, sold, charge: _start(charge.first_day),
    "ChargePeriodEnd": lambda bill, sold, charge: _end(charge.last_day),
    "ChargeDescription": lambda bill, sold, charge: f"Share of {sold.description}",
    "BilledCost": lambda bill, sold, charge: charge.amount,
    "EffectiveCost": lambda bill, sold, charge: charge.amount,
    "ListCost": lambda bill, sold, charge: charge.amount,
    "ContractedCost": lambda bill, sold, charge: charge.amount,
    "ListUnitPrice": lambda bill, sold, charge: charge.amount,
    "ContractedUnitPrice": lambda bill, sold, charge: charge.amount,
    "ResourceId": lambda bill, sold, charge: f"{bill.database}/{sold.name}",
    "ResourceName": lambda bill, sold, charge: sold.name,
    "ResourceType": lambda bill, sold, charge: sold.kind.capitalize(),
    "SkuId": lambda bill, sold, charge: sold.name,
    "SkuPriceId": lambda bill, sold, charge: f"{sold.name}/{bill.period}/{charge.shared_by}",
    "x_Settled": lambda bill, sold, charge: flag(bill.settled),
    "x_SharedCost": lambda bill, sold, charge: charge.cost,
    "x_SharedBy": lambda bill, sold, charge: charge.shared_by,
    "x_Saving": lambda bill, sold, charge: charge.saving,
    "x_SavingBasis": lambda bill, sold, charge: charge.basis,
}
_FIXED: dict[str, Cell] = {
    "ChargeCategory": "Usage",
    "ChargeClass": None,
    "ChargeFrequency": "Recurring",
    "PricingQuantity": "1.0",
    "PricingUnit": "Shares",
    "ConsumedQuantity": "1.0",
    "ConsumedUnit": "Shares",
    "ServiceCategory": "Databases",
    "ServiceSubcategory": "Relational Databases",
    "ServiceName": "Shared PostgreSQL optimizations",
    "ServiceProviderName": _PROVIDER,
    "HostProviderName": _PROVIDER,
    "InvoiceIssuerName": _PROVIDER,
}


def focus_csv(bill: Bill) -> str:
    sold = {each.name: each for each in bill.optimizations}
    # FOCUS wants custom columns after its own.
    header = sorted([*_COLUMNS, *_FIXED], key=lambda name: (name.startswith("x_"), name))

    def cell(name: str, charge: Charge) -> Cell:
        return _FIXED[name] if name in _FIXED else _COLUMNS[name](bill, sold[charge.optimization], charge)

    return safe_csv(header, ([cell(name, charge) for name in header] for charge in bill.charges))
