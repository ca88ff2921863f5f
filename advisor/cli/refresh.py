from dataclasses import asdict

import click

from advisor.cli.options import config_option, dsn_option, format_option, print_json, say
from advisor.errors import AdvisorError
from advisor.settings import Settings


@click.command("refresh")
@dsn_option
@click.argument("views", nargs=-1, metavar="[VIEW]...")
@config_option
@format_option()
def command(dsn: str, views: tuple[str, ...], settings: Settings, output: str) -> int:
    """Refresh the stale views now, for instance after a load.

    Reads and writes go on meanwhile.
    """
    from advisor.market.lock import night_lock
    from advisor.postgres.database import Database
    from advisor.reports.tables import table
    from advisor.views.upkeep import refresh_views, require_owner

    with Database(dsn, settings.locks) as database:
        require_owner(database)
        with night_lock(database):
            results = list(refresh_views(database, views))
    if output == "json":
        print_json({"views": [asdict(result) for result in results]})
    elif results:
        rows = [(each.view, each.outcome, f"{each.seconds:.2f}" if each.seconds else "") for each in results]
        click.echo(table(("View", "Outcome", "Seconds"), rows, right=["Seconds"]))
    else:
        click.echo("No view is built.")
    failures = [result for result in results if result.outcome == "failed"]
    for failure in failures:
        say(f"Error: Could not refresh {failure.view}: {failure.reason}")
    return AdvisorError.exit_code if failures else 0
