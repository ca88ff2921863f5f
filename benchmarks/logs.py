"""How fast `advisor workload` reads pgbench's log: against pgBadger, as the log grows, and with two jobs.

Run as `python -m benchmarks.logs [speed] [growth] [jobs]`. It exits with 1 if a target is missed.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from advisor.postgres.server import DEBIAN_PREFIX, Server, installed_binaries
from advisor.reports.tables import table

LEAST_SPEEDUP = 15
MOST_TIME_GROWTH = 11
MOST_MEMORY_GROWTH = 1.2
LEAST_JOBS_SPEEDUP = 1.6

CLIENTS = 4
TRANSACTIONS = {"simple": 20_000, "extended": 6_000}
COUNTED_PER_TRANSACTION = 5
ROUNDS = 3
FILES = 8

# A child's peak memory starts from its parent's, so a small process in between starts the command.
_MEASURE = (
    "import os, sys; _, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0);"
    "print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr); sys.exit(bool(status))"
)

Result = tuple[str, str, str, bool]  # what was measured, the figures, the ratio, and whether it suffices


@dataclass(frozen=True)
class Run:
    cpu_seconds: float
    wall_seconds: float
    peak_megabytes: float
    output: str

    @property
    def executions(self) -> int:
        return int(json.loads(self.output)["executions"])


def measure(*command: str | Path) -> Run:
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-Sc", _MEASURE, *command], capture_output=True, text=True, check=True
    )
    cpu_seconds, peak_kilobytes = done.stderr.split()[-2:]
    return Run(float(cpu_seconds), time.perf_counter() - started, int(peak_kilobytes) / 1024, done.stdout)


def workload(*arguments: str | Path) -> list[str | Path]:
    return [sys.executable, "-m", "advisor", "workload", "--format", "json", *arguments]


def interleaved(*commands: Sequence[str | Path], rounds: int = ROUNDS) -> list[list[Run]]:
    runs = [[measure(*command) for command in commands] for _ in range(rounds)]
    return [list(column) for column in zip(*runs, strict=True)]


def least_cpu(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: run.cpu_seconds)


def record_pgbench(folder: Path) -> dict[str, Path]:
    binaries = installed_binaries()
    if binaries is None or shutil.which("pgbadger") is None:
        sys.exit("This benchmark needs PostgreSQL with hypopg, and pgbadger.")
    logs = {protocol: folder / f"{protocol}.log" for protocol in TRANSACTIONS}
    with Server(binaries, {"log_min_duration_statement": "0", "synchronous_commit": "off"}) as server:
        server.run("pgbench", "-i", "-s", str(CLIENTS), server.dsn())
        for protocol, path in logs.items():
            start, each = server.log.stat().st_size, TRANSACTIONS[protocol] // CLIENTS
            server.run("pgbench", "-n", "-c", str(CLIENTS), "-t", str(each), "-M", protocol, server.dsn())
            path.write_bytes(server.log.read_bytes()[start:])
    return logs


def repeated(log: Path, years: range, target: Path) -> Path:
    """The log once for each year, so that no record is a copy of another."""
    data = b"\n" + log.read_bytes()
    with target.open("wb") as file:
        file.writelines(data.replace(data[:6], b"\n%d-" % year)[1:] for year in years)
    return target


def megabytes(path: Path) -> str:
    return f"{path.stat().st_size / 1e6:.0f} MB"


def speed(logs: dict[str, Path]) -> Iterator[Result]:
    for protocol, log in logs.items():
        badger: list[str | Path] = ["pgbadger", "-q", "-f", "stderr", "-p", DEBIAN_PREFIX]
        badger += ["--pid-dir", log.parent, "-o", log.with_suffix(".txt"), log]
        ours, theirs = map(least_cpu, interleaved(workload(log), badger, rounds=2))
        # pgbench also asks two questions of its own before it starts.
        assert ours.executions == TRANSACTIONS[protocol] * COUNTED_PER_TRANSACTION + 2
        ratio = theirs.cpu_seconds / ours.cpu_seconds
        figures = f"{ours.cpu_seconds:.2f} s, pgBadger {theirs.cpu_seconds:.2f} s"
        yield f"CPU, {protocol} protocol, {megabytes(log)}", figures, f"{ratio:.1f}", ratio >= LEAST_SPEEDUP


def growth(logs: dict[str, Path]) -> Iterator[Result]:
    log = logs["simple"]
    longer = repeated(log, range(2001, 2011), log.with_name("longer.log"))
    once, tenfold = map(least_cpu, interleaved(workload(log), workload(longer)))
    assert tenfold.executions == 10 * once.executions
    ratio = tenfold.cpu_seconds / once.cpu_seconds
    figures = f"{once.cpu_seconds:.2f} s, {tenfold.cpu_seconds:.2f} s"
    yield f"CPU, {megabytes(log)} and {megabytes(longer)}", figures, f"{ratio:.1f}", ratio <= MOST_TIME_GROWTH
    ratio = tenfold.peak_megabytes / once.peak_megabytes
    figures = f"{once.peak_megabytes:.1f} MB, {tenfold.peak_megabytes:.1f} MB"
    yield "Peak memory, the same", figures, f"{ratio:.2f}", ratio <= MOST_MEMORY_GROWTH


def jobs(logs: dict[str, Path]) -> Iterator[Result]:
    log = logs["simple"]
    files = [
        repeated(log, range(2001 + 2 * number, 2003 + 2 * number), log.with_name(f"rotated.{number}"))
        for number in range(FILES)
    ]
    runs = interleaved(workload(*files), workload("--jobs", "2", *files))
    one, two = (min(column, key=lambda run: run.wall_seconds) for column in runs)
    assert one.output == two.output
    ratio = one.wall_seconds / two.wall_seconds
    figures = f"{one.wall_seconds:.2f} s, {two.wall_seconds:.2f} s"
    figures += f" (CPU {one.cpu_seconds:.2f} s, {two.cpu_seconds:.2f} s)"
    name = f"Wall time, {FILES} files of {megabytes(files[0])}, 1 and 2 jobs"
    yield name, figures, f"{ratio:.2f}", ratio >= LEAST_JOBS_SPEEDUP


def main() -> int:
    parts = {part.__name__: part for part in (speed, growth, jobs)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory(prefix="advisor-") as folder:
        logs = record_pgbench(Path(folder))
        results = [result for name in sys.argv[1:] or parts for result in parts[name](logs)]
    rows = [(*figures, "met" if is_met else "MISSED") for *figures, is_met in results]
    print(table(["Measure", "Figures", "Ratio", "Target"], rows, right=["Ratio"]))
    print(f"\n{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")
    return 0 if all(is_met for *_, is_met in results) else 1


if __name__ == "__main__":
    sys.exit(main())
