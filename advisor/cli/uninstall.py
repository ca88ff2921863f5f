import os
from datetime import datetime
from pathlib import Path

import click

from advisor.cli.options import config_option, dsn_option, format_option, print_json
from advisor.errors import InputError
from advisor.settings import Settings
from advisor.text import counted, printable


def _export(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(
            f"Cannot export the ledger to {path}: {error.strerror}. Nothing was removed. "
            "Name a new file with --export."
        ) from None


@click.command("uninstall")
@dsn_option
@click.option("--yes", is_flag=True, help="Really remove it all.")
@click.option(
    "--export",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A new CSV file for the ledger. [default: advisor-ledger-DATE-TIME.csv]",
)
@config_option
@format_option()
def command(dsn: str, yes: bool, export: Path | None, settings: Settings, output: str) -> None:
    """Export the ledger, then remove all that the advisor made."""
    from advisor.market.lock import night_lock
    from advisor.market.removal import LEDGER_COLUMNS, ledger_rows, remove_everything, require_no_dependents
    from advisor.postgres.database import Database
    from advisor.postgres.schema import installed_version, migrate
    from advisor.reports.tables import csv_text

    if not yes:
        raise InputError("This drops every index, view and grant of the advisor, and its books. Add --yes.")
    path = export or Path(f"advisor-ledger-{datetime.now():%Y%m%d-%H%M%S-%f}.csv")
    with Database(dsn, settings.locks) as database, night_lock(database):
        installed = bool(installed_version(database))
        message = f'The advisor is not installed in database "{database.name}".'
        if installed:
            require_no_dependents(database)
            migrate(database)
            rows = ledger_rows(database)
            _export(path, csv_text(LEDGER_COLUMNS, rows))
            remove_everything(database)
            message = f"Exported {counted(len(rows), 'entry', 'entries')} to {path}, and removed the advisor."
    if output == "json":
        print_json({"removed": installed, "export": str(path) if installed else None})
    else:
        click.echo(printable(message))
