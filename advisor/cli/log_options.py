"""The options of every command that reads logs."""

import codecs
import functools
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from advisor.cli.options import warn
from advisor.errors import InputError

if TYPE_CHECKING:
    from advisor.postgres.database import Database
    from advisor.workload.model import Workload

_PROGRESS_BYTES = 4 * 1024 * 1024  # less is read before a bar could be seen


@dataclass(frozen=True)
class LogInput:
    paths: tuple[str, ...]
    user: str | None = None
    prefix: str | None = None
    stat_statements: bool = False
    jobs: int = 1

    def check(self) -> None:
        """Refuse missing input before a connection is made."""
        from advisor.logs.files import check_paths

        if not self.paths and not self.stat_statements:
            raise InputError(
                "There is nothing to read. Give a log file, a folder of logs, a .sql file, "
                "- for standard input, or --stat-statements."
            )
        check_paths(self.paths)

    def read(
        self,
        database: "Database | None",
        bookmark: Mapping[str, Any] | None = None,
        *,
        database_name: str | None = None,
    ) -> "Workload":
        """Read the statements of `database`, or else of `database_name`, and print the warnings."""
        from advisor.workload.reading import read_workload

        self.check()
        known: dict[str, Any] = {"database": database_name}
        if database is not None:
            known = self._from_server(database)
        elif self.stat_statements:
            raise InputError("--stat-statements reads from a server. Give -d.")
        with _progress_bar() as progress:
            workload = read_workload(
                self.paths,
                user=self.user,
                prefix=self.prefix,
                jobs=self.jobs,
                bookmark=bookmark,
                progress=progress,
                **known,
            )
        for warning in workload.warnings:
            warn(warning)
        return workload

    def _from_server(self, database: "Database") -> dict[str, Any]:
        from advisor.postgres.stat_statements import read_counters, read_names

        return {
            "database": database.name,
            "counters": read_counters(database) if self.stat_statements else None,
            "names": read_names(database),
            "encoding": _codec(database.connection.info.parameter_status("server_encoding") or ""),
            "script_user": database.role,
        }


def _codec(server_encoding: str) -> str:
    try:
        name = codecs.lookup(server_encoding.replace("WIN", "cp").replace("KOI8", "koi8_")).name
    except LookupError:
        return "cp1252"
    return "cp1252" if name == "utf-8" else name


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    with ExitStack() as stack:
        bar = None

        def show(done: int, total: int) -> None:
            nonlocal bar
            if total >= _PROGRESS_BYTES:
                bar = bar or stack.enter_context(
                    click.progressbar(length=total, label="Reading", file=sys.stderr)
                )
                bar.update(done - bar.pos)

        yield show if sys.stderr.isatty() else None


def log_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add LOG... and the options for reading it, and pass them to the command as `logs`."""

    @click.argument("log", nargs=-1)
    @click.option("--user", metavar="NAME", help="The user of statements that name none, as in a .sql file.")
    @click.option("--prefix", metavar="PREFIX", help="The server's log_line_prefix. [default: detected]")
    @click.option("--stat-statements", is_flag=True, help="Read pg_stat_statements from the server.")
    @click.option(
        "--jobs",
        type=click.IntRange(1, 256),
        default=1,
        show_default=True,
        metavar="N",
        help="How many processes or connections work at once.",
    )
    @functools.wraps(command)
    def with_logs(
        *arguments: Any,
        log: tuple[str, ...],
        user: str | None,
        prefix: str | None,
        stat_statements: bool,
        jobs: int,
        **options: Any,
    ) -> Any:
        return command(*arguments, logs=LogInput(log, user or None, prefix, stat_statements, jobs), **options)

    return with_logs
