"""`advisor demo`"""

import os
import signal
from pathlib import Path

import click

from advisor.cli.log_options import LogInput
from advisor.cli.options import format_option, print_json, say
from advisor.errors import InputError


@click.command("demo")
@click.option(
    "--particles",
    type=int,
    default=30_000,
    show_default=True,
    metavar="N",
    help="The scale: the rows in each table.",
)
@click.option(
    "--snapshots",
    type=click.IntRange(5, 27),
    default=27,
    show_default=True,
    metavar="N",
    help="The number of tables. Fewer make a quicker run.",
)
@click.option("--embedded", is_flag=True, help="Use the embedded server even if one is installed.")
@click.option("--keep", is_flag=True, help="Leave the server up, and print how to connect.")
@click.option(
    "--report",
    "path",
    type=click.Path(dir_okay=False, readable=False, writable=True, path_type=Path),
    default="advisor-demo-report.html",
    show_default=True,
    metavar="FILE",
    help="Where to write the HTML report.",
)
@format_option()
def command(particles: int, snapshots: int, embedded: bool, keep: bool, path: Path, output: str) -> int:
    """Run the whole job on a sample workload, on a throwaway server.

    The exit code is 1 if a user's rows changed, a non-payer was served or the audit found drift.
    """
    from advisor.reports.page import report_html
    from astro_workload.demo import run_demo, throwaway_server
    from astro_workload.summary import demo_json, demo_text, keep_json, keep_text
    from astro_workload.universe import check_size

    check_size(particles)
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write the report to {path.absolute()}. Choose another place with --report.")
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)  # a closed terminal cleans up too

    with throwaway_server(embedded=embedded, keep=keep, progress=say) as server:
        demo = run_demo(server, particles, snapshots, LogInput((str(server.log),)).read, say)
        path.write_text(report_html(demo.report), encoding="utf-8")
        if output == "json":
            print_json(
                {**demo_json(demo), "report": str(path), "server": keep_json(server) if keep else None}
            )
        else:
            click.echo(f"{demo_text(demo)}\nThe report is in {path}.")
            if keep:
                click.echo(f"\n{keep_text(server)}")
    return 0 if demo.ok else 1
