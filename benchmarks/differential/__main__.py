import sys

import click

from advisor.postgres.database import Database
from advisor.postgres.server import Server, embedded_binaries, installed_binaries
from benchmarks.differential.rounds import Trial

_SHOWN = 5


@click.command()
@click.option("--rewrites", default=10_000, show_default=True, help="Stop after this many rewritten queries.")
@click.option("--seed", default=1000, show_default=True, help="Of the first round.")
@click.option("--embedded", is_flag=True, help="Use the server of the `demo` extra.")
def main(rewrites: int, seed: int, embedded: bool) -> None:
    """Compare rewritten queries with their originals: rows, names and types. Exit 1 on a difference."""
    binaries = embedded_binaries() if embedded else installed_binaries()
    if binaries is None:
        raise click.ClickException("Found no PostgreSQL. `make test` installs it.")
    with (
        Server(binaries, {"jit": "off"}) as server,
        Database(server.dsn()) as database,
        Trial(database) as trial,
    ):
        tally = trial.tally
        while tally.rewritten < rewrites:
            trial.round(seed)
            seed += 1
    print(f"PostgreSQL {database.version // 10_000}")
    print(f"{tally.queries:,} queries, {tally.rewritten:,} rewritten")
    print(f"{tally.with_rows:,} of those gave rows")
    for kind, count in tally.kinds.most_common():
        print(f"{count:8,} read a view of this kind: {kind}")
    print(f"{len(tally.differences):,} differences", *tally.differences[:_SHOWN], sep="\n\n")
    sys.exit(bool(tally.differences))


main()
