"""`advisor report`"""

from contextlib import redirect_stdout
from dataclasses import asdict
from datetime import date
from pathlib import Path

import click

from advisor.cli.options import config_option, dsn_option, print_json, say
from advisor.cli.report_options import period_option, user_option
from advisor.errors import InputError
from advisor.settings import Settings


@click.command("report")
@dsn_option
@period_option
@user_option
@click.option(
    "-o",
    "--output",
    "path",
    type=click.Path(dir_okay=False, readable=False, writable=True, allow_dash=True, path_type=Path),
    default="-",
    metavar="FILE",
    help="Where to write it. [default: stdout]",
)
@click.option(
    "--format",
    "output",
    type=click.Choice(["html", "json"], case_sensitive=False),
    default="html",
    show_default=True,
    help="The page, or the figures behind it.",
)
@config_option
def command(
    dsn: str, period: date | None, user: str | None, path: Path, output: str, settings: Settings
) -> None:
    """Write a month's report as one self-contained HTML page.

    It shows savings against charges, who holds what, shares over time, near misses and the audit.
    """
    from advisor.postgres.database import Database
    from advisor.reports.page import report_html
    from advisor.reports.report import read_report

    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} to write the report to. Make it, or change -o.")
    with Database(dsn, settings.locks) as database:
        report = read_report(database, period, user)
    page = report_html(report) if output == "html" else None
    with click.open_file(path, "w", encoding="utf-8") as file, redirect_stdout(file):
        if page is None:
            print_json(asdict(report))
        else:
            click.echo(page, nl=False)
    if path != Path("-"):
        say(f"Wrote {path}")
