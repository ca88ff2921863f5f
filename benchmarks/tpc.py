"""TPC-H and TPC-DS on a throwaway server. Needs the `benchmarks` extra.

`python -m benchmarks.tpc tpch 0.1` loads a data set ahead of its first use.
"""

import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import psycopg

from advisor.errors import AdvisorError
from advisor.postgres.server import Server, installed_binaries

Suite = Literal["tpch", "tpcds"]

PEERS = Path(__file__).parent / "peers"
CACHE = Path(__file__).parent / "data"
OWNER = "owner"  # owns the database, which is named after the suite, and is no superuser
PEER_SETTINGS = {
    "random_page_cost": "1.1",
    "max_parallel_workers_per_gather": "0",
    "jit": "off",
    "autovacuum": "off",
}
CORRELATED = (2, 17, 20)  # "TPC-H 19" leaves these out: their subqueries would swamp every total

_LOAD_SETTINGS = {
    "wal_level": "minimal",
    "max_wal_senders": "0",
    "max_wal_size": "128MB",
    "maintenance_work_mem": "512MB",
}


def queries(suite: Suite) -> dict[int, str]:
    """Each query by its number, with the specification's validation parameters."""
    found = _duckdb(suite).sql(f"SELECT query_nr, query FROM {suite}_queries()").fetchall()
    return {number: text.strip().removesuffix(";") for number, text in found}


def tpch19() -> dict[int, str]:
    return {number: text for number, text in queries("tpch").items() if number not in CORRELATED}


@contextmanager
def loaded(suite: Suite, scale: float = 1, settings: Mapping[str, str] | None = None) -> Iterator[Server]:
    """A server of the caller's own, with primary keys only. Connect to `server.dsn(suite, OWNER)`."""
    with _Copy(_cached(suite, scale), {**PEER_SETTINGS, **(settings or {})}) as server:
        yield server


class _Copy(Server):
    def __init__(self, source: Path, settings: Mapping[str, str]) -> None:
        super().__init__(_binaries(), settings)
        self._source = source

    def create(self) -> None:
        super().create()
        configuration = (self.data / "postgresql.conf").read_bytes()
        owner = self.data.stat()
        shutil.rmtree(self.data)
        shutil.copytree(self._source, self.data)
        (self.data / "postgresql.conf").write_bytes(configuration)
        for path in (self.data, *self.data.rglob("*")):
            os.chown(path, owner.st_uid, owner.st_gid)


def _binaries() -> Path:
    binaries = installed_binaries()
    if binaries is None:
        raise AdvisorError("The benchmarks need PostgreSQL with hypopg. `make test` installs them.")
    return binaries


def _duckdb(suite: Suite) -> Any:
    import duckdb
    from duckdb_extensions import import_extension

    connection = duckdb.connect()
    import_extension(suite, con=connection)
    connection.sql(f"LOAD {suite}")
    return connection


def _cached(suite: Suite, scale: float) -> Path:
    folder = CACHE / f"{suite}-{scale:g}-pg{_binaries().parent.name}"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / f"{folder.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            print(f"Making {suite} at scale factor {scale:g} in {folder}", file=sys.stderr)
            partial = CACHE / f"{folder.name}.partial"
            shutil.rmtree(partial, ignore_errors=True)
            with Server(_binaries(), _LOAD_SETTINGS) as server, tempfile.TemporaryDirectory() as files:
                _generate(suite, scale, Path(files))
                _load(server, suite, Path(files))
                server.stop()
                shutil.move(server.data, partial)
            partial.rename(folder)
    return folder


def _generate(suite: Suite, scale: float, folder: Path) -> None:
    if suite == "tpch":
        program = Path(sys.executable).with_name("tpchgen-cli")
        subprocess.run([program, "csv", "-q", "-s", str(scale), "-o", folder], check=True)
        return
    source = _duckdb(suite)
    source.sql(f"CALL dsdgen(sf = {scale})")
    for (table,) in source.sql("SHOW TABLES").fetchall():
        source.table(table).write_csv(str(folder / f"{table}.csv"), header=True)


def _load(server: Server, suite: Suite, folder: Path) -> None:
    with psycopg.connect(server.dsn(), autocommit=True) as connection:
        connection.execute(f"CREATE ROLE {OWNER} LOGIN".encode())
        connection.execute(f"CREATE DATABASE {suite} OWNER {OWNER}".encode())
    with psycopg.connect(server.dsn(suite), autocommit=True) as connection:
        connection.execute("CREATE EXTENSION hypopg")
    schema = (PEERS / f"{suite}-schema.sql").read_bytes().splitlines()
    with psycopg.connect(server.dsn(suite, OWNER), autocommit=True) as connection:
        with connection.transaction():
            connection.execute(b"".join(line for line in schema if line.startswith(b"CREATE")))
            for path in sorted(folder.glob("*.csv")):
                command = f"COPY {path.stem} FROM STDIN (FORMAT csv, HEADER, FREEZE)"
                with connection.cursor().copy(command.encode()) as copy, path.open("rb") as file:
                    while block := file.read(1 << 20):
                        copy.write(block)
            connection.execute(b"".join(line for line in schema if line.startswith(b"ALTER")))
        connection.execute("VACUUM ANALYZE")


if __name__ == "__main__":
    print(_cached("tpcds" if sys.argv[1] == "tpcds" else "tpch", float(sys.argv[2]) if sys.argv[2:] else 1))
