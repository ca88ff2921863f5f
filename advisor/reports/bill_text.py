"""A bill for the terminal, and as CSV."""

from collections.abc import Iterable, Sequence

from advisor.reports.bill import Bill, Charge, Sold
from advisor.reports.tables import Cell, csv_text, table
from advisor.reports.wording import bid_kind, listed, paragraphs
from advisor.text import counted, printable, size_text

_CSV_HEADER = (
    *("period", "user", "optimization", "kind", "description", "amount", "currency", "settled", "cost"),
    *("shared_by", "bid", "own_bid", "saving", "saving_per_day", "basis", "first_day", "last_day"),
)


def standing(bill: Bill) -> str:
    """Whether the amounts are final."""
    if bill.settled:
        return "Settled: these amounts are final."
    if bill.last_night is None:
        return "No night has run yet."
    if bill.last_night < bill.first_day:
        return f"Not begun: the last night was that of {bill.last_night}."
    return f"Open: these are the shares after the night of {bill.last_night}. A share can fall, never rise."


def bill_text(bill: Bill, *, explain: bool = False) -> str:
    whose = "" if bill.user is None else f" of {bill.user}"
    title = printable(f"Bill{whose} for {bill.period}, database {bill.database}, in {bill.currency}")
    heading = f"{title}\n{standing(bill)}"
    if not bill.charges and not bill.optimizations:
        return paragraphs(heading, "Nothing is charged for this period.", _trials(bill))
    charges = _explained(bill) if explain else _charges(bill)
    return paragraphs(heading, _optimizations(bill), charges, _totals(bill), _trials(bill))


def _optimizations(bill: Bill) -> str:
    def described(sold: Sold) -> str:
        return sold.description + (f" (ended on {sold.ended_on}: {sold.end_reason})" if sold.ended_on else "")

    rows = [
        (sold.name, sold.cost, size_text(sold.size_bytes), described(sold)) for sold in bill.optimizations
    ]
    return table(["Optimization", "Cost", "Size", "What it is"], rows, right=["Size"])


def _charges(bill: Bill) -> str:
    rows = [(c.user, c.optimization, c.shared_by, c.amount, c.saving, c.basis) for c in bill.charges]
    return table(["Payer", "Optimization", "Shared by", "Charge", "Saving", "Basis"], rows)


def _totals(bill: Bill) -> str:
    if bill.user is not None:
        return f"Total: {bill.total:,f} {bill.currency}."
    rows = [(total.user, total.amount, total.measured_saving, total.estimated_saving) for total in bill.users]
    return paragraphs(
        table(["Payer", "Total", "Measured saving", "Estimated saving"], rows),
        f"Total: {bill.total:,f} {bill.currency}, for costs of {bill.cost:,f}.",
    )


def _trials(bill: Bill) -> str | None:
    if not bill.trials:
        return None
    rows = [(trial.optimization, str(trial.day), trial.cost, trial.reason) for trial in bill.trials]
    costs = listed([f"{cost:,f} {currency}" for currency, cost in bill.trial_costs.items()])
    return paragraphs(
        f"The provider bears {costs} for {counted(len(rows), 'trial')}, charged to nobody:",
        table(["Tried", "Night", "Cost", "Why it was not sold"], rows),
    )


def _explained(bill: Bill) -> str:
    sold = {each.name: each for each in bill.optimizations}
    return paragraphs(
        *(
            "\n".join(map(printable, _explanation(charge, sold[charge.optimization], bill.currency)))
            for charge in bill.charges
        )
    )


def _explanation(charge: Charge, sold: Sold, currency: str) -> list[str]:
    parts = f"build {sold.build_cost:,f} + storage {sold.storage_cost:,f} + upkeep {sold.upkeep_cost:,f}"
    if charge.cost != sold.cost:
        parts = "one of several sales in this period"
    source = "placed by the payer" if charge.own_bid else "the saving expected on the night of the sale"
    return [
        f"{charge.user} pays {charge.amount:,f} {currency} for {charge.optimization}",
        f"  Cost    {charge.cost:,f}: {parts}",
        f"  Share   {charge.amount:,f}: "
        + ("the only payer" if charge.shared_by == 1 else f"split among {charge.shared_by:,}, rounded up"),
        f"  Bid     {charge.bid:,f}: {bid_kind(charge.own_bid)}, {source}",
        f"  Saving  {charge.saving:,f}: {charge.saving_per_day:,f} a day, {charge.basis}",
        f"  Access  {charge.first_day} to {charge.last_day}: {listed(charge.roles) or 'no role'}",
    ]


def safe_csv(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """CSV that is also safe to show in a terminal."""

    def shown(cell: Cell) -> Cell:
        return printable(cell, keep_lines=True) if isinstance(cell, str) else cell

    return csv_text(header, ([shown(cell) for cell in row] for row in rows))


def flag(value: bool) -> str:
    return "true" if value else "false"


def bill_csv(bill: Bill) -> str:
    """One row for each charge."""
    sold = {each.name: each for each in bill.optimizations}

    def row(c: Charge) -> list[Cell]:
        return [
            *(bill.period, c.user, c.optimization, sold[c.optimization].kind),
            *(sold[c.optimization].description, c.amount, bill.currency, flag(bill.settled), c.cost),
            *(c.shared_by, c.bid, flag(c.own_bid), c.saving, c.saving_per_day, c.basis),
            *(str(c.first_day), str(c.last_day)),
        ]

    return safe_csv(_CSV_HEADER, map(row, bill.charges))
