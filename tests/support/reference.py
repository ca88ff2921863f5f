"""Writes docs/commands.md from the commands' own help: python -m tests.support.reference"""

from pathlib import Path

import click

from advisor.cli.main import COMMANDS, cli

PAGE = Path(__file__).parents[2] / "docs" / "commands.md"
_INTRODUCTION = """# Commands

Options follow the subcommand. Results go to stdout, and progress and warnings to stderr. In JSON, money is a
decimal string. [Advice and nights as JSON](json.md) describes the output of `advise` and `run`.

| Exit code | Meaning |
|---|---|
| 0 | Success |
| 1 | A check found something |
| 2 | Bad usage or input: an option, a file or a setting |
| 3 | Any other failure, such as a server that cannot be reached or a missing privilege |
"""


def _section(name):
    command = cli.get_command(click.Context(cli), name)
    layout = {"terminal_width": 100, "max_content_width": 100, **cli.context_settings}
    context = click.Context(command, info_name=f"advisor {name}", **layout)
    return f"## {name}\n\n```\n{command.get_help(context)}\n```\n"


def commands_page():
    return "\n".join([_INTRODUCTION, *map(_section, COMMANDS)])


if __name__ == "__main__":
    PAGE.write_text(commands_page(), encoding="utf-8")
