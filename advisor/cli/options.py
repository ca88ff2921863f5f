"""Options and output that the commands share."""

import json
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

import click

from advisor.settings import Settings
from advisor.text import printable

Function = TypeVar("Function", bound=Callable[..., Any])


def _load_settings(_context: click.Context, _option: click.Parameter, path: Path | None) -> Settings:
    from advisor.settings_file import load_settings

    return load_settings(path)


dsn_option = click.option(
    "-d",
    "--dsn",
    default="",
    metavar="DSN",
    help="A libpq connection string, URL or database name. The PG* variables work as in psql.",
)
config_option = click.option(
    "--config",
    "settings",
    type=click.Path(path_type=Path),
    metavar="FILE",
    callback=_load_settings,
    help="The settings. [default: advisor.toml, if there is one]",
)
replica_option = click.option(
    "--replica",
    "replicas",
    multiple=True,
    metavar="DSN",
    help="A standby that shares the what-if planning. May be given several times.",
)


def format_option(*more: str) -> Callable[[Function], Function]:
    """`--format`, passed as `output`: table, json and any more."""
    choices = click.Choice(["table", "json", *more], case_sensitive=False)
    return click.option(
        "--format",
        "output",
        type=choices,
        default="table",
        show_default=True,
        help="How to print the result.",
    )


def say(message: str) -> None:
    """Progress, on stderr."""
    click.echo(printable(message, keep_lines=True), err=True)


def warn(message: str) -> None:
    say(f"Warning: {message}")


def _json_value(value: object) -> str:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, date):
        return value.isoformat()
    raise TypeError(f"{type(value).__name__} has no JSON form")


def print_json(result: object) -> None:
    """Print `result`, with each Decimal as a decimal string."""
    click.echo(json.dumps(result, indent=2, default=_json_value))
