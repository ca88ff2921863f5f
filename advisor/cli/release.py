from functools import partial

import click

from advisor.cli.options import config_option, dsn_option, format_option, print_json
from advisor.settings import Settings
from advisor.text import counted, printable


@click.command("release")
@dsn_option
@click.argument("tables", nargs=-1, required=True, metavar="TABLE...")
@click.option("--dry-run", is_flag=True, help="Name the views and drop nothing.")
@config_option
@format_option()
def command(dsn: str, tables: tuple[str, ...], dry_run: bool, settings: Settings, output: str) -> None:
    """Clear the way for a schema change: drop the views that depend on TABLE.

    The next run builds and grants again those that the new schema still allows.
    """
    from advisor.market.lock import night_lock
    from advisor.postgres.database import Database
    from advisor.views.keeper import ViewKeeper
    from advisor.views.upkeep import require_owner, views_on

    with Database(dsn, settings.locks) as database:
        require_owner(database)
        with night_lock(database):
            found = dict(views_on(database, table) for table in tables)
            views = sorted({view for names in found.values() for view in names})
            for view in () if dry_run else views:
                database.converge(partial(ViewKeeper(database).drop_named, view))
    names = ", ".join(map(str, found))
    if output == "json":
        print_json({"tables": list(map(str, found)), "views": views, "dropped": not dry_run})
    elif not views:
        click.echo(printable(f"No view of the advisor depends on {names}."))
    else:
        verb = "Would drop" if dry_run else "Dropped"
        click.echo(printable(f"{verb} {counted(len(views), 'view')} on {names}: {', '.join(views)}"))
        if not dry_run:
            click.echo("Make the change now. The next `advisor run` builds again what can still be built.")
