import click

from advisor.cli.options import dsn_option, format_option, print_json


@click.command("offers")
@dsn_option
@format_option()
def command(dsn: str, output: str) -> None:
    """Show the connecting user's offers: what each would save her, and her bid."""
    from advisor.market.bids import my_offers
    from advisor.postgres.database import Database
    from advisor.reports.tables import table

    with Database(dsn) as database:
        offers = my_offers(database)
    if output == "json":
        print_json({"offers": [offer._asdict() for offer in offers]})
    elif not offers:
        click.echo("You have no offers: the last night found nothing that would speed up your queries.")
    else:
        header = (
            "Optimization",
            "State",
            "Cost",
            "Saves a day",
            "Basis",
            "Bid",
            "Own bid a day",
            "What it is",
        )
        rows = [
            (
                each.optimization,
                "held" if each.held else "built" if each.built else "not built",
                each.cost,
                each.saving_per_day,
                each.basis,
                each.bid,
                each.own_bid_per_day,
                each.description,
            )
            for each in offers
        ]
        click.echo(table(header, rows))
