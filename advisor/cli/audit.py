"""`advisor audit`"""

from dataclasses import asdict
from datetime import datetime

import click

from advisor.cli.options import config_option, dsn_option, format_option, print_json
from advisor.errors import BusyError
from advisor.settings import Settings


@click.command("audit")
@dsn_option
@click.option(
    "--at",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="Show who had access on this day, and why, by the books.",
)
@format_option()
@config_option
def command(dsn: str, at: datetime | None, output: str, settings: Settings) -> int:
    """Check who can use what against who paid.

    It reads the real privileges from the catalog, checks that the books balance, and changes nothing. The
    exit code is 1 if it finds drift.
    """
    from advisor.postgres.database import Database
    from advisor.reports.audit import read_audit
    from advisor.reports.audit_text import audit_text, history_text
    from advisor.reports.history import History, read_history

    with Database(dsn, settings.locks) as database:
        result = read_history(database, at.date()) if at else read_audit(database)
    if output == "json":
        print_json(asdict(result))
    else:
        click.echo(history_text(result) if isinstance(result, History) else audit_text(result))
    if isinstance(result, History) or result.ok:
        return 0
    if not result.findings:
        raise BusyError("A night is under way, so its work cannot be told from drift. Audit again after it.")
    return 1
