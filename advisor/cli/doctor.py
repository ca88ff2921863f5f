"""`advisor doctor`: checks a set-up and prints the commands that would fix it."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from advisor.cli.log_options import LogInput, log_options
from advisor.cli.options import config_option, dsn_option, format_option, print_json
from advisor.errors import AdvisorError
from advisor.settings import Settings
from advisor.text import counted, printable

if TYPE_CHECKING:
    from advisor.postgres.checks import Finding
    from advisor.postgres.database import Database

_WIDTH = 100
_INDENT = " " * 21


@click.command("doctor")
@log_options
@dsn_option
@config_option
@format_option()
def command(logs: LogInput, dsn: str, settings: Settings, output: str) -> int:
    """Check the server, the role's privileges, the logging settings and any LOG.

    It changes nothing, and prints the commands that would mend each problem. The exit code is 1 if it
    finds one.
    """
    if logs.paths:
        logs.check()
    findings = list(_findings(dsn, settings, logs))
    problems = sum(finding.status == "problem" for finding in findings)
    if output == "json":
        print_json({"ready": not problems, "checks": [asdict(finding) for finding in findings]})
    else:
        summary = f"Found {counted(problems, 'problem')}." if problems else "Ready for `advisor run`."
        click.echo("\n".join([*_lines(findings), "", summary]))
    return 1 if problems else 0


def _findings(dsn: str, settings: Settings, logs: LogInput) -> Iterator["Finding"]:
    from advisor.postgres.checks import problem, server_findings
    from advisor.postgres.database import Database, SharedSessionError
    from advisor.postgres.logging_checks import logging_findings, statistics_finding

    try:
        with Database(dsn) as database:
            for finding in server_findings(database, settings, changing=True):
                yield finding
                if (finding.check, finding.status) == ("version", "problem"):
                    return
            yield from [statistics_finding(database)] if logs.stat_statements else logging_findings(database)
            if logs.paths:
                yield from _log_findings(database, logs)
    except SharedSessionError as error:
        yield problem("pooler", str(error))


def _log_findings(database: "Database", logs: LogInput) -> Iterator["Finding"]:
    from advisor.postgres.checks import Finding, problem

    try:
        workload = logs.read(database)
    except AdvisorError as error:
        yield problem("log", str(error))
        return
    executions = sum(usage.executions for usage in workload.usages)
    users = {usage.user for usage in workload.usages}
    if not executions:
        yield problem("log", f'It holds no statement that ran in database "{database.name}".')
    elif any("understated" in warning for warning in workload.warnings):
        yield problem("log", "It seems to hold only some of the statements, so savings would be understated.")
    else:
        yield Finding("log", "ok", f"{counted(executions, 'execution')} by {counted(len(users), 'user')}.")


def _lines(findings: Sequence["Finding"]) -> Iterator[str]:
    for finding in findings:
        head = f"{finding.status:<8} {finding.check}".ljust(len(_INDENT))
        yield textwrap.fill(
            printable(finding.message),
            _WIDTH,
            initial_indent=head,
            subsequent_indent=_INDENT,
            break_long_words=False,
            break_on_hyphens=False,
        )
        yield from (f"{_INDENT}  {printable(fix)}" for fix in finding.fix)
