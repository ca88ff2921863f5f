"""pgbench runs through whole nights: a first one, one behind a long transaction, and one that drops all."""

import re
import signal
import subprocess
import time
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from pathlib import Path

import psycopg

from advisor.market.night import run_night
from advisor.market.survey import Job
from advisor.postgres.database import Database
from advisor.postgres.server import Server, installed_binaries
from advisor.settings import Locks, Prices, Settings, Views
from advisor.workload.model import Workload
from advisor.workload.reading import read_workload

SETTINGS = Settings(Prices(Decimal(1000), Decimal(1)), locks=Locks(1, 2), views=Views(("analyst",)))
ANALYSES = [
    "SELECT * FROM pgbench_accounts WHERE abalance = {n} + 1",
    "SELECT bid, count(*), sum(abalance) FROM pgbench_accounts GROUP BY bid",
]


def set_up(server: Server) -> Workload:
    with psycopg.connect(server.dsn(), autocommit=True) as admin:
        admin.execute("CREATE ROLE keeper LOGIN; CREATE ROLE app LOGIN; CREATE ROLE analyst LOGIN")
        admin.execute("ALTER ROLE analyst SET log_min_duration_statement = 0")
        admin.execute("CREATE DATABASE bank OWNER keeper")
    server.run("pgbench", "-iq", "-s", "5", server.dsn("bank", "keeper"))
    with psycopg.connect(server.dsn("bank"), autocommit=True) as admin:
        admin.execute("CREATE EXTENSION hypopg; GRANT ALL ON ALL TABLES IN SCHEMA public TO app, analyst")
    with psycopg.connect(server.dsn("bank", "analyst"), autocommit=True) as analyst:
        for n in range(30):
            for statement in ANALYSES:
                analyst.execute(statement.format(n=n))
    # Only the analyst is logged, so the view looks worthwhile and its trigger is put on a busy table.
    return read_workload([server.log])


def under_load(server: Server, title: str, work: Callable[[], str]) -> int:
    """Print pgbench's figures while `work` runs, and return its failures."""
    prefix = Path(server.folder, re.sub(r"\W", "_", title))
    command = [server.binaries / "pgbench", "-n", "-c2", "-T3600", "-l", f"--log-prefix={prefix}"]
    load = subprocess.Popen(
        [*command, server.dsn("bank", "app")], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    try:
        time.sleep(1)
        outcome = work()
        time.sleep(1)
    finally:
        load.send_signal(signal.SIGALRM)  # how pgbench learns that its time is up
        output = load.communicate()[0].decode()
    latencies = sorted(
        int(line.split()[2]) for path in server.folder.glob(f"{prefix.name}.*") for line in path.open()
    )
    failed = int(re.findall(r"failed transactions: (\d+)", output)[0]) + output.count("aborted")
    print(
        f"{title}: {outcome}. {len(latencies):,} transactions, {failed} failed; median "
        f"{latencies[len(latencies) // 2] / 1000:.2f} ms, slowest {latencies[-1] / 1000:.0f} ms"
    )
    return failed


def main() -> None:
    binaries = installed_binaries()
    if binaries is None:
        raise SystemExit("This needs PostgreSQL with hypopg.")
    with Server(binaries, {"jit": "off"}) as server:
        workload = set_up(server)

        def night(day: date, logged: Workload) -> str:
            with Database(server.dsn("bank", "keeper"), SETTINGS.locks) as database:
                result = run_night(Job(database, SETTINGS), lambda _: logged, day=day)
            kinds = sorted(offer.optimization.kind for offer in result.offers if offer.holders)
            return f"sold {' and '.join(kinds) or 'nothing'}, put off {len(result.problems)}"

        def behind_a_transaction(day: date, logged: Workload) -> str:
            with psycopg.connect(server.dsn("bank", "app")) as slow:
                slow.execute("INSERT INTO pgbench_accounts VALUES (-1, 1, 0, '')")
                try:
                    return night(day, logged)
                finally:
                    slow.rollback()

        def idle() -> str:
            time.sleep(10)
            return "for comparison"

        phases: dict[str, Callable[[], str]] = {
            "No night": idle,
            "Building behind a long transaction": lambda: behind_a_transaction(date(2027, 3, 1), workload),
            "Building": lambda: night(date(2027, 3, 1), workload),
            "Dropping behind a long transaction": lambda: behind_a_transaction(
                date(2027, 5, 1), Workload(())
            ),
            "Dropping": lambda: night(date(2027, 5, 1), Workload(())),
        }
        if sum(under_load(server, title, work) for title, work in phases.items()):
            raise SystemExit(1)


if __name__ == "__main__":
    main()
