"""`advisor status`"""

from dataclasses import asdict

import click

from advisor.cli.options import config_option, dsn_option, format_option, print_json
from advisor.settings import Settings


@click.command("status")
@dsn_option
@click.option(
    "--max-age", type=float, metavar="HOURS", help="Also exit with 1 if the last night is older than this."
)
@format_option("prometheus")
@config_option
def command(dsn: str, max_age: float | None, output: str, settings: Settings) -> int:
    """Show when the last night ran and how it ended.

    The exit code is 1 if it failed, was killed or left work undone.
    """
    from advisor.postgres.database import Database
    from advisor.reports.status import prometheus_text, read_status, status_text

    if max_age is not None and not max_age > 0:
        raise click.BadParameter("Give a number of hours above 0, such as 26.", param_hint="'--max-age'")
    with Database(dsn, settings.locks) as database:
        status = read_status(database, max_age)
    if output == "json":
        print_json(asdict(status))
    else:
        click.echo(prometheus_text(status) if output == "prometheus" else status_text(status))
    return 0 if status.ok else 1
