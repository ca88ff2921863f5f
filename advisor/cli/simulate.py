"""`advisor simulate`: the paper's experiments, as tables and plots."""

import json
import tempfile
from importlib import resources
from pathlib import Path

import click

from advisor.cli.options import format_option, print_json, say
from advisor.errors import InputError

_MEASURED = "1-measured"
_PANELS = ("1", _MEASURED, "2a", "2b", "2c", "2d", "3a", "3b", "4", "5a", "5b")
_CHOICES = sorted({*_PANELS, *(panel[0] for panel in _PANELS)})


@click.command("simulate", short_help="Reproduce the paper's experiments.")
@click.option(
    "--figure",
    "chosen",
    type=click.Choice(_CHOICES, case_sensitive=False),
    multiple=True,
    help="A figure, or one of its panels. Repeat it for more. [default: all]",
)
@click.option(
    "--trials",
    type=click.IntRange(1, 1_000_000),
    default=2000,
    show_default=True,
    help="Random populations for each point.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="The same seed, the same tables."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    default="simulation",
    show_default=True,
    help="The folder for the tables (CSV) and plots (PNG and SVG).",
)
@format_option()
def command(chosen: tuple[str, ...], trials: int, seed: int, out: Path, output: str) -> None:
    """Play AddOn and SubstOn against Regret and the optimum, as in Figures 1 to 5 of the paper.

    Writes a table and a plot for each figure, and prints each of the paper's claims beside the value
    found. Needs no database.
    """
    from advisor.reports.tables import table
    from advisor.settings import Prices
    from advisor.simulation.claims import CLAIMS
    from advisor.simulation.figures import FIGURES, use_case_figure
    from advisor.simulation.plots import save_plot
    from advisor.simulation.use_case import measured_use_case

    _check_writable(out)
    measured = json.loads(resources.files("astro_workload").joinpath("measured.json").read_bytes())
    case = measured_use_case(measured, Prices())
    known = FIGURES | {_MEASURED: use_case_figure("The astronomy workload, as measured", case)}
    figures = []
    claims = []
    for name in (panel for panel in _PANELS if not chosen or panel.startswith(chosen)):
        figure = known[name]
        say(f"Figure {name}: {figure.title}")
        results = figure.table(trials, seed)
        csv, *plots = (out / f"figure-{name}.{suffix}" for suffix in ("csv", "png", "svg"))
        results.to_csv(csv, index=False)
        save_plot(name, figure, results, plots)
        figures.append(
            {"name": name, "setting": figure.setting, "table": str(csv), "plots": list(map(str, plots))}
        )
        claims += [
            {"figure": name, "claim": claim.text, "paper": claim.paper, "ours": claim.ours(results)}
            for claim in CLAIMS
            if claim.figure == name
        ]
    if output == "json":
        print_json({"trials": trials, "seed": seed, "figures": figures, "claims": claims})
    else:
        rows = [list(claim.values()) for claim in claims]
        click.echo(table(["Figure", "Claim", "Paper", "Ours"], rows, right=["Paper", "Ours"]))
    say(f"The tables and plots are in {out}.")


def _check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from None
