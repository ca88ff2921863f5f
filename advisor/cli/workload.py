"""`advisor workload`: who ran what."""

import shutil
from collections.abc import Sequence
from dataclasses import asdict, astuple
from decimal import Decimal
from typing import Any

import click

from advisor.cli.log_options import LogInput, log_options
from advisor.cli.options import dsn_option, format_option, print_json, warn
from advisor.errors import InputError
from advisor.text import counted
from advisor.workload.model import Usage, Workload

_TABLE_SHAPES = 5
_NARROWEST_SHAPE = 40

ByUser = dict[str, list[Usage]]


@click.command("workload")
@log_options
@dsn_option
@click.option("--database", "database_name", metavar="NAME", help="Count only this database's statements.")
@click.option(
    "--top",
    type=click.IntRange(0),
    metavar="N",
    help=f"Show each user's N heaviest shapes. [default: {_TABLE_SHAPES} in a table, else all]",
)
@click.option("--tables", is_flag=True, help="Show who reads and writes each table, instead of the shapes.")
@format_option("csv")
def command(
    logs: LogInput, dsn: str, database_name: str | None, top: int | None, tables: bool, output: str
) -> None:
    """Show who ran what, and each user's heaviest query shapes.

    LOG is a server log in any format, a folder of logs, a CSV export of pg_stat_statements, a .sql
    file, or - for standard input. No database is needed, except for --stat-statements.
    """
    logs.check()
    if logs.stat_statements or dsn:
        from advisor.postgres.database import Database

        with Database(dsn) as database:
            if database_name not in (None, database.name):
                raise InputError(
                    f'--database names "{database_name}", but -d "{database.name}". Give one of them.'
                )
            workload = logs.read(database)
    else:
        workload = logs.read(None, database_name=database_name)
    users = _heaviest_first(workload.usages)
    if tables:
        _print_table_use(workload, output)
    elif output == "json":
        print_json(_json(workload, users, top))
    elif output == "csv":
        click.echo(_csv(users, top), nl=False)
    else:
        click.echo(_tables(workload, users, _TABLE_SHAPES if top is None else top))


def _print_table_use(workload: Workload, output: str) -> None:
    from advisor.reports.tables import csv_text, table
    from advisor.workload.table_use import table_use

    uses, unparsed = table_use(workload.usages)
    header, rows = ["table", "user", "reads", "writes"], map(astuple, uses)
    if unparsed:
        warn(f"Left out: {counted(unparsed, 'execution')} of statements that sqlglot cannot parse.")
    if output == "json":
        print_json({"tables": [asdict(use) for use in uses], "unparsed": unparsed})
    elif output == "csv":
        click.echo(csv_text(header, rows), nl=False)
    else:
        click.echo(table([name.title() for name in header], rows))


def _weight(usages: Sequence[Usage]) -> tuple[int, int]:
    return -sum(usage.microseconds for usage in usages), -sum(usage.executions for usage in usages)


def _heaviest_first(usages: Sequence[Usage]) -> ByUser:
    users: ByUser = {}
    for usage in sorted(usages, key=lambda usage: (_weight([usage]), usage.shape.text)):
        users.setdefault(usage.user, []).append(usage)
    return dict(sorted(users.items(), key=lambda item: (_weight(item[1]), item[0])))


def _total_ms(usages: Sequence[Usage]) -> Decimal | None:
    if not any(usage.timed_executions for usage in usages):
        return None
    return Decimal(sum(usage.microseconds for usage in usages)).scaleb(-3)


def _mean_ms(usage: Usage) -> Decimal | None:
    return (
        Decimal(round(usage.microseconds / usage.timed_executions)).scaleb(-3)
        if usage.timed_executions
        else None
    )


def _number(value: Decimal | None) -> float | None:
    return None if value is None else float(value)


def _json(workload: Workload, users: ByUser, top: int | None) -> dict[str, Any]:
    def shape(usage: Usage) -> dict[str, Any]:
        return {
            "fingerprint": usage.shape.fingerprint,
            "command": usage.shape.command,
            "text": usage.shape.text,
            "executions": usage.executions,
            "timed_executions": usage.timed_executions,
            "total_ms": _number(_total_ms([usage])),
            "mean_ms": _number(_mean_ms(usage)),
        }

    return {
        "users": {
            user: {
                "executions": sum(usage.executions for usage in usages),
                "total_ms": _number(_total_ms(usages)),
                "shapes": [shape(usage) for usage in usages[:top]],
            }
            for user, usages in users.items()
        },
        "executions": sum(usage.executions for usage in workload.usages),
        "first_at": workload.first_at,
        "last_at": workload.last_at,
        "skipped": workload.skipped,
        "warnings": workload.warnings,
    }


def _csv(users: ByUser, top: int | None) -> str:
    from advisor.reports.tables import csv_text

    header = [
        "user",
        "fingerprint",
        "command",
        "executions",
        "timed_executions",
        "total_ms",
        "mean_ms",
        "text",
    ]
    return csv_text(
        header,
        (
            (
                user,
                usage.shape.fingerprint,
                usage.shape.command,
                usage.executions,
                usage.timed_executions,
                _total_ms([usage]),
                _mean_ms(usage),
                usage.shape.text,
            )
            for user, usages in users.items()
            for usage in usages[:top]
        ),
    )


def _tables(workload: Workload, users: ByUser, top: int) -> str:
    from advisor.reports.tables import table

    executions = sum(usage.executions for usage in workload.usages)
    summary = f"{counted(executions, 'execution')} by {counted(len(users), 'user')}"
    if workload.first_at and workload.last_at:
        summary += f", from {workload.first_at:%Y-%m-%d %H:%M:%S} to {workload.last_at:%Y-%m-%d %H:%M:%S} UTC"
    sections = [summary + "."]
    if users:
        totals = [
            (user, sum(usage.executions for usage in usages), len(usages), _total_ms(usages))
            for user, usages in users.items()
        ]
        sections.append(table(["User", "Executions", "Shapes", "Total ms"], totals))
    if users and top:
        room = max(_NARROWEST_SHAPE, shutil.get_terminal_size((140, 0)).columns - 40 - max(map(len, users)))
        shapes = [
            (user, usage.executions, _total_ms([usage]), _mean_ms(usage), _shortened(usage.shape.text, room))
            for user, usages in users.items()
            for usage in usages[:top]
        ]
        sections.append(table(["User", "Executions", "Total ms", "Mean ms", "Heaviest shapes"], shapes))
    if workload.skipped:
        sections.append(table(["Not counted", "Statements"], workload.skipped.items()))
    return "\n\n".join(sections)


def _shortened(text: str, room: int) -> str:
    """Keeps both ends, as shapes often differ only in their conditions."""
    return text if len(text) <= room else f"{text[: room // 2 - 2]} … {text[-(room - room // 2 - 1) :]}"
