import re
from decimal import Decimal

import click

from advisor.cli.log_options import LogInput, log_options
from advisor.cli.options import config_option, dsn_option, format_option, print_json, replica_option, say
from advisor.settings import Settings

_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def _size(_context: click.Context, _option: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(
        r"\s*([0-9]{1,18}(?:\.[0-9]{1,9})?)\s*(?:([kmgt])(?:i?b)?|b)\s*", text, re.IGNORECASE
    )
    if not match:
        raise click.BadParameter(f"{text!r} is no size. Give a number and a unit, such as 500MB or 1.5GB.")
    return int(Decimal(match[1]) * 1024 ** _POWERS[(match[2] or "").lower()])


def _kinds(_context: click.Context, _option: click.Parameter, text: str) -> tuple[str, ...]:
    from advisor.market.kinds import KINDS

    given = {kind.strip().lower() for kind in text.split(",")}
    if not given <= KINDS.keys():
        raise click.BadParameter(f"{text!r} is no list of kinds. Give any of: {','.join(KINDS)}.")
    return tuple(kind for kind in KINDS if kind in given)


@click.command("advise")
@dsn_option
@log_options
@click.option("--kinds", default="index,view", show_default=True, callback=_kinds, help="What to propose.")
@click.option(
    "--budget",
    metavar="SIZE",
    callback=_size,
    help="Choose what saves most time within this space, such as 1GB, instead of what gains most money.",
)
@click.option("--verify", is_flag=True, help="Build the shortlist for a moment, time it, keep what helps.")
@click.option("--explain", is_flag=True, help="Show the plans before and after, and why each loser lost.")
@replica_option
@config_option
@format_option("sql")
def command(
    dsn: str,
    logs: LogInput,
    kinds: tuple[str, ...],
    budget: int | None,
    verify: bool,
    explain: bool,
    replicas: tuple[str, ...],
    settings: Settings,
    output: str,
) -> None:
    """Show what is worth building, and who would save and pay what. Changes nothing."""
    from advisor.market.advice import advise
    from advisor.market.survey import Job
    from advisor.postgres.database import Database
    from advisor.reports.offers import advice_json, advice_sql, advice_text

    logs.check()
    with Database(dsn, settings.locks) as database:
        job = Job(database, settings, kinds, logs.jobs, replicas, progress=say)
        advice = advise(job, logs.read(database, None), budget_bytes=budget, verify=verify, explain=explain)
    for note in advice.notes:
        say(note)
    if output == "json":
        print_json(advice_json(advice, settings.prices.currency))
    elif output == "sql":
        click.echo(advice_sql(advice, budgeted=budget is not None))
    else:
        currency = settings.prices.currency
        click.echo(advice_text(advice, currency, explain=explain, budgeted=budget is not None))
