"""`advisor bill`"""

from dataclasses import asdict
from datetime import date

import click

from advisor.cli.options import config_option, dsn_option, format_option, print_json
from advisor.cli.report_options import period_option, user_option
from advisor.settings import Settings


@click.command("bill")
@dsn_option
@period_option
@user_option
@click.option("--explain", is_flag=True, help="Spell out each charge: cost, share, bid and saving.")
@format_option("csv", "focus")
@config_option
def command(
    dsn: str, period: date | None, user: str | None, explain: bool, output: str, settings: Settings
) -> None:
    """Show who pays what for a month.

    An open month shows the shares so far. JSON and CSV always hold what --explain spells out. The format
    focus is FOCUS 1.4 CSV, for cost tools.
    """
    from advisor.postgres.database import Database
    from advisor.reports.bill import read_bill
    from advisor.reports.bill_text import bill_csv, bill_text
    from advisor.reports.focus import focus_csv

    with Database(dsn, settings.locks) as database:
        bill = read_bill(database, period, user)
    if output == "json":
        print_json(asdict(bill))
    elif output == "table":
        click.echo(bill_text(bill, explain=explain))
    else:
        click.echo((bill_csv(bill) if output == "csv" else focus_csv(bill)).encode(), nl=False)
