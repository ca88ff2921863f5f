"""Options that `bill` and `report` share."""

import re
from datetime import date

import click


def _period(_context: click.Context, _option: click.Parameter, text: str | None) -> date | None:
    if text is None:
        return None
    found = re.fullmatch(r"([1-8][0-9]{3})-(0?[1-9]|1[0-2])", text.strip())
    if found is None:
        raise click.BadParameter(f"{text[:40]!r} is no month. Give the year and the month, as in 2027-03.")
    return date(int(found[1]), int(found[2]), 1)


period_option = click.option(
    "--period", metavar="YYYY-MM", callback=_period, help="The month. [default: that of the last night]"
)
user_option = click.option(
    "--user",
    metavar="NAME",
    help="Only this payer, with nothing of the others. A role stands for its account.",
)
