"""The `advisor` command: finds subcommands, and turns every failure into a message and an exit code."""

import io
import os
import signal
import sys
from importlib import import_module
from types import FrameType

import click

from advisor.errors import AdvisorError
from advisor.text import printable

# Each is `command` in the module of its name, loaded on demand so that start-up stays quick.
COMMANDS = (
    "demo",
    "doctor",
    "workload",
    "advise",
    "run",
    "offers",
    "bid",
    "rewrite",
    "refresh",
    "release",
    "bill",
    "audit",
    "report",
    "status",
    "price",
    "simulate",
    "uninstall",
)


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"advisor.cli.{cmd_name}").command
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="shapley-advisor")
def cli() -> None:
    """Find the indexes and views worth building in a shared PostgreSQL database, and split their cost."""


def _interrupt(_signal: int, _frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def _fail(message: str, exit_code: int) -> int:
    click.echo(f"Error: {printable(message, keep_lines=True)}", err=True)
    return exit_code


def execute(arguments: list[str]) -> int:
    """Run one command line and return its exit code."""
    try:
        return int(cli.main(arguments, prog_name="advisor", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return 2
    except (click.Abort, KeyboardInterrupt):
        return _fail("Interrupted.", 3)
    except AdvisorError as error:
        return _fail(str(error), error.exit_code)
    except Exception as error:
        if os.environ.get("ADVISOR_DEBUG"):
            raise
        message = str(error).strip().partition("\n")[0]
        if type(error).__module__.startswith("psycopg"):
            return _fail(f"PostgreSQL reported: {message}", 3)
        if isinstance(error, OSError):
            return _fail(message, 3)
        return _fail(f"Unexpected {type(error).__name__}: {message}. Set ADVISOR_DEBUG=1 to see where.", 3)


def main() -> None:
    # A scheduler's SIGTERM cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(execute(sys.argv[1:]))
