"""`advisor price`: one of the paper's mechanisms on given costs and bids."""

from pathlib import Path

import click

from advisor.cli.options import format_option, print_json

_FILE = click.Path(path_type=Path, readable=False)


@click.command("price", short_help="Run a mechanism on given costs and bids.")
@click.argument("game_file", metavar="[GAME.json]", type=_FILE, required=False)
@click.option("--costs", type=_FILE, metavar="CSV", help="Costs, in the columns optimization and cost.")
@click.option(
    "--bids",
    type=_FILE,
    metavar="CSV",
    help="Bids, in the columns user, optimizations and values, and optionally start and end.",
)
@click.option(
    "--mechanism",
    type=click.Choice(["addoff", "addon", "substoff", "subston"], case_sensitive=False),
    help="The rule to play by. [default: the game's own; addon for CSV]",
)
@click.option("--explain", is_flag=True, help="Show, round by round, who dropped out at which share.")
@format_option()
def command(
    game_file: Path | None,
    costs: Path | None,
    bids: Path | None,
    mechanism: str | None,
    explain: bool,
    output: str,
) -> None:
    """Decide what is built, who is served and who pays what. Needs no database.

    \b
    Give one JSON file, or two CSV files:
      advisor price game.json
      advisor price --costs costs.csv --bids bids.csv

    \b
    A game in JSON:
      {"mechanism": "addon", "slots": 2, "costs": {"index": "100"},
       "bids": [{"user": "ann", "optimizations": ["index"],
                 "start": 1, "values": ["60", "60"]}]}
    """
    from advisor.games.csv_game import read_csv_game
    from advisor.games.explain import explain as explained
    from advisor.games.game import MECHANISMS
    from advisor.games.json_game import read_json_game
    from advisor.reports import pricing

    if game_file and not costs and not bids:
        game = read_json_game(game_file, MECHANISMS[mechanism] if mechanism else None)
    elif costs and bids and not game_file:
        game = read_csv_game(costs, bids, MECHANISMS[mechanism or "addon"])
    else:
        raise click.UsageError("Give either GAME.json, or both --costs and --bids.")
    outcome = game.play()
    sales = explained(game, outcome) if explain else []
    if output == "json":
        explanation = {"explanation": pricing.explanation_json(sales)} if explain else {}
        print_json(pricing.outcome_json(outcome) | explanation)
        return
    if sales:
        click.echo(pricing.explanation_text(game, sales) + "\n")
    click.echo(pricing.outcome_text(game, outcome))
