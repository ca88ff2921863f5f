"""What a gate costs: the server's CPU time for one statement, on a gated index and on a plain one (Linux)."""

import statistics
from pathlib import Path

import psycopg

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.keeper import IndexKeeper
from advisor.postgres.database import Connection, Database
from advisor.postgres.names import TableName
from advisor.postgres.schema import migrate
from advisor.postgres.server import Server, embedded_binaries, installed_binaries
from advisor.reports.tables import table

ROUNDS = 21
STATEMENTS = 300
TABLES = ("plain", "gated")
CASES = [
    ("Payer reads through the index", "payer", "SELECT * FROM {table} WHERE customer = {n}", False),
    ("The same, prepared", "payer", "SELECT * FROM {table} WHERE customer = 7", True),
    ("Other user reads by primary key", "other", "SELECT * FROM {table} WHERE id = {n}", False),
    ("Payer inserts a row", "payer", "INSERT INTO {table} (customer) VALUES (-{n} - 1)", False),
    ("Other user inserts a row", "other", "INSERT INTO {table} (customer) VALUES (-{n} - 1)", False),
]


def set_up(server: Server) -> None:
    with Database(server.dsn()) as database:
        database.rows("CREATE ROLE payer LOGIN; CREATE ROLE other LOGIN")
        for name in TABLES:
            database.rows(f"""
                CREATE TABLE public.{name} (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, customer int);
                INSERT INTO public.{name} (customer) SELECT generate_series(1, 100000);
                GRANT ALL ON public.{name} TO PUBLIC; ANALYZE public.{name}""")
        database.rows("CREATE INDEX ON public.plain (customer)")
        migrate(database)
        keeper = IndexKeeper(database)
        index = IndexDefinition.on(TableName("public", "gated"), "customer").optimization()
        database.converge(lambda: keeper.build(index))
        database.converge(lambda: keeper.admit(index, ["payer"]))


def cpu_microseconds(connection: Connection, statement: str, name: str, prepare: bool) -> float:
    counter = Path(f"/proc/{connection.info.backend_pid}/schedstat")
    before = int(counter.read_text().split()[0])
    for n in range(STATEMENTS):
        connection.execute(statement.format(table=name, n=n).encode(), prepare=prepare)
    return (int(counter.read_text().split()[0]) - before) / 1000 / STATEMENTS


def measure(server: Server) -> None:
    rows = []
    for title, user, statement, prepare in CASES:
        with psycopg.connect(server.dsn(user=user), autocommit=True) as connection:
            version = connection.info.server_version // 10000
            rounds = [
                [cpu_microseconds(connection, statement, name, prepare) for name in TABLES]
                for _ in range(ROUNDS)
            ]
        plain = statistics.median(plain for plain, _ in rounds)
        extra = statistics.median(gated - plain for plain, gated in rounds)
        rows.append((title, round(plain), round(extra), f"{1 + extra / plain:.2f}"))
    print(table([f"PostgreSQL {version}", "Plain, µs", "Gate adds, µs", "Ratio"], rows), end="\n\n")


def main() -> None:
    for binaries in filter(None, [installed_binaries(), embedded_binaries()]):
        with Server(binaries, {"autovacuum": "off"}) as server:
            set_up(server)
            measure(server)


if __name__ == "__main__":
    main()
