from datetime import date, datetime, timedelta
from functools import partial

import click

from advisor.cli.log_options import LogInput, log_options
from advisor.cli.options import (
    config_option,
    dsn_option,
    format_option,
    print_json,
    replica_option,
    say,
    warn,
)
from advisor.errors import AdvisorError
from advisor.settings import Settings


@click.command("run")
@dsn_option
@log_options
@click.option(
    "--at", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", help="The day. [default: the server's date]"
)
@click.option("--dry-run", is_flag=True, help="Print the plan, on estimates, and change nothing.")
@replica_option
@config_option
@format_option()
def command(
    dsn: str,
    logs: LogInput,
    at: datetime | None,
    dry_run: bool,
    replicas: tuple[str, ...],
    settings: Settings,
    output: str,
) -> None:
    """Run one night: measure, sell, build, grant and keep the books."""
    from advisor.market.night import run_night
    from advisor.market.survey import Job
    from advisor.postgres.database import Database
    from advisor.reports.offers import night_json, night_text

    logs.check()
    day = at.date() if at else None
    if day and not 2000 <= day.year < 3000:
        raise click.BadParameter(f"{day} is not between the years 2000 and 2999.", param_hint="--at")
    if day and not dry_run and day > date.today() + timedelta(days=1):
        warn(f"{day} lies in the future. After this, no run can have an earlier day.")
    with Database(dsn, settings.locks) as database:
        job = Job(database, settings, jobs=logs.jobs, replicas=replicas, progress=say)
        night = run_night(job, partial(logs.read, database), day=day, dry_run=dry_run)
    for note in night.notes:
        say(note)
    if output == "json":
        print_json(night_json(night, settings.prices.currency))
    else:
        click.echo(night_text(night, settings.prices.currency))
    if night.problems:
        raise AdvisorError("The night is incomplete.\n" + "\n".join(night.problems))
