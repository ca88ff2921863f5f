import re
from datetime import datetime
from decimal import Decimal

import click

from advisor.cli.options import dsn_option, format_option, print_json
from advisor.text import printable


@click.command("bid")
@dsn_option
@click.argument("optimization", required=False)
@click.argument("per_day", required=False)
@click.option(
    "--until",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="The last day of the bid and of the grant. [default: the end of the period]",
)
@click.option("--auto/--no-auto", default=None, help="Let the advisor bid your measured savings, or opt out.")
@click.option("--views/--no-views", default=None, help="Say whether you use the rewriter.")
@format_option()
def command(
    dsn: str,
    optimization: str | None,
    per_day: str | None,
    until: datetime | None,
    auto: bool | None,
    views: bool | None,
    output: str,
) -> None:
    """Bid PER_DAY for one of your offers, or change how the advisor bids for you.

    A bid is binding, counts from the next night, and can only be raised.
    """
    from advisor.market.bids import place_bid, set_preferences
    from advisor.postgres.database import Database

    if (optimization or until or (auto is None and views is None)) and per_day is None:
        raise click.UsageError(
            "Give an optimization from `advisor offers` and what it is worth to you a day."
        )
    if per_day is not None and not re.fullmatch(r"[0-9]{1,40}(\.[0-9]{1,40})?", per_day):
        raise click.UsageError(f"{per_day!r} is no amount. Write it with a decimal point, such as 0.25.")
    done = []
    with Database(dsn) as database, database.connection.transaction():
        if optimization is not None and per_day is not None:
            done.append(place_bid(database, optimization, Decimal(per_day), until.date() if until else None))
        set_preferences(database, autobid=auto, use_views=views)
    if auto is not None:
        done.append(f"Automatic bids are {'on' if auto else 'off'} from the next night.")
    if views is not None:
        done.append(f"Views are {'included in' if views else 'left out of'} your automatic bids.")
    if output == "json":
        print_json({"messages": done})
    else:
        click.echo(printable("\n".join(done), keep_lines=True))
