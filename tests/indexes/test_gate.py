"""What the gate promises, on the installed PostgreSQL and on a newer one."""

import psycopg
import pytest

from advisor.indexes.ddl import open_gates
from advisor.indexes.definition import IndexDefinition, IndexKey
from advisor.postgres.database import Database
from advisor.postgres.explain import Planner
from advisor.postgres.hypopg import what_if
from advisor.postgres.names import TableName
from advisor.postgres.server import Server
from advisor.settings import Settings
from tests.support.demands import outcome
from tests.support.gates import BY_CUSTOMER, LOOKUP, ORDERS, PARTITIONED, PLAIN, Gates, uses_index
from tests.support.pooler import pgbouncer
from tests.support.scratch import Scratch
from tests.support.upgrades import pg_upgrade

BY_NOTE = IndexDefinition(
    ORDERS, (IndexKey(expression="lower(note)", descending=True),), include=("id",), columns=("note",)
)
SOME_IDS = IndexDefinition(
    ORDERS, (IndexKey("id"),), predicate='"Customer" < 9 OR id < 0', columns=("Customer",)
)
BY_TAGS = IndexDefinition(ORDERS, (IndexKey("tags"),), "gin")
QUERIES = {
    BY_CUSTOMER: LOOKUP,
    BY_NOTE: f"SELECT * FROM {ORDERS.quoted} WHERE lower(note) = 'n7'",
    SOME_IDS: f'SELECT * FROM {ORDERS.quoted} WHERE id IN (7, 2007) AND "Customer" < 9',
    BY_TAGS: f"SELECT * FROM {ORDERS.quoted} WHERE tags @> '{{7}}'",
}


@pytest.mark.parametrize("table", [PLAIN, PARTITIONED], ids=["plain", "partitioned"])
def test_only_payers_use_an_index_and_everybody_maintains_it(any_db, table):
    gates = Gates(any_db, table)
    for index in QUERIES:
        gates.sell("payer", index=index)
    other = any_db.connect("other")
    with other.cursor().copy(f"COPY {ORDERS.quoted} FROM STDIN") as copy:
        copy.write_row((7, 7, "N7", [7]))
    other.execute(f"INSERT INTO {ORDERS.quoted} VALUES (2007, 7, 'n7', '{{7}}'), (8, NULL, NULL, NULL)")
    other.execute(f"UPDATE {ORDERS.quoted} SET \"Customer\" = 7, note = 'N7' WHERE id % 500 = 1")
    other.execute(f"DELETE FROM {ORDERS.quoted} WHERE id = 1007")
    for index, query in QUERIES.items():
        assert gates.is_settled("payer", index=index)
        assert gates.users_of_index(query, ["payer", "other", any_db.owner, "postgres"]) == {"payer"}
        assert sorted(any_db.sql(query, user="payer")) == sorted(other.execute(query)) != []
    checked = any_db.connect("postgres").execute("""
        CREATE EXTENSION amcheck;
        SELECT bt_index_check(oid, heapallindexed => true) FROM pg_class
        WHERE relname ~ '^ix_' AND relkind = 'i' AND relam = 403""")
    assert checked.nextset() and checked.rowcount == (3 if table == PLAIN else 6)


@pytest.mark.parametrize("table", [PLAIN, PARTITIONED], ids=["plain", "partitioned"])
def test_grants_and_revokes_reach_open_connections_and_prepared_plans(any_db, table):
    gates = Gates(any_db, table)
    options = "SELECT relname, reloptions FROM pg_class WHERE reloptions IS NOT NULL ORDER BY 1"
    gates.sell()
    [(part,), *_] = any_db.sql("SELECT oid::regclass FROM pg_class WHERE relname ~ '^ix_' AND relkind = 'i'")
    any_db.sql(f"ALTER INDEX {part} SET (fillfactor = 70)")
    before = any_db.sql(options)
    payer = any_db.connect("payer")
    payer.execute(f"PREPARE lookup AS {LOOKUP}")
    # An open transaction would hold up any lock that stops the application.
    any_db.connect("other", autocommit=False).execute(
        f"UPDATE {ORDERS.quoted} SET id = id WHERE id % 1000 = 1"
    )
    for holders in ([], ["payer"], [], ["payer"]):
        gates.sell(*holders)
        for statement in ("EXECUTE lookup", LOOKUP):
            assert uses_index(payer.execute(f"EXPLAIN {statement}", prepare=False)) == bool(holders)
    assert any_db.sql(options) == before


def test_the_advisor_opens_exactly_the_gates_that_it_names(any_db):
    gates = Gates(any_db)
    gates.sell(any_db.owner)
    gates.sell(index=BY_NOTE)
    requests = [(QUERIES[index], ()) for index in (BY_CUSTOMER, BY_NOTE)]
    for names in (None, set(), {BY_NOTE.name}, {BY_NOTE.name, BY_CUSTOMER.name}):
        with Planner(
            gates.database, Settings(), gates=None if names is None else open_gates(names)
        ) as planner:
            assert {name for plan in planner.plan_all(requests) for name in plan.indexes} == (names or set())


def test_a_user_cannot_open_a_gate(any_db):
    gates = Gates(any_db)
    gates.sell("payer")
    any_db.sql("GRANT payer TO other; ALTER ROLE other NOINHERIT", user="postgres")
    if gates.database.version >= 160000:
        any_db.sql("GRANT payer TO other WITH INHERIT FALSE", user="postgres")
    any_db.sql("CREATE SCHEMA own AUTHORIZATION payer", user="postgres")
    other = any_db.connect("other")
    other.execute(f"SET advisor.trial_gates = '{open_gates([BY_CUSTOMER.name])['advisor.trial_gates']}'")
    other.execute("SET ROLE payer")
    other.execute("""
        CREATE FUNCTION own.has_function_privilege(name, oid, text) RETURNS boolean
        LANGUAGE sql RETURN $3 = 'EXECUTE';
        CREATE TYPE pg_temp.oid AS (); SET search_path = own, pg_catalog""")
    assert not uses_index(other.execute(f"EXPLAIN {LOOKUP}"))
    assert not uses_index(other.execute(f'EXPLAIN {LOOKUP} AND num_nulls("Customer") <> -1'))
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        other.execute(f'{LOOKUP} AND num_nulls("Customer") OPERATOR(advisor_gate.<>) -1')


def test_parallel_workers_and_maintenance_pass_a_gate(any_db):
    gates = Gates(any_db)
    gates.sell("payer", "postgres")
    for user in ("payer", "other", "postgres"):
        connection = any_db.connect(user)
        connection.execute("SET max_parallel_workers_per_gather = 2; SET min_parallel_table_scan_size = 0")
        forcing = "debug_parallel_query" if gates.database.version >= 160000 else "force_parallel_mode"
        connection.execute(f"SET {forcing} = on")
        assert len(connection.execute(LOOKUP).fetchall()) == 4
    for command in ("VACUUM FULL ANALYZE", "REINDEX TABLE"):
        connection.execute(f"{command} {ORDERS.quoted}")
    any_db.sql(f"REINDEX TABLE CONCURRENTLY {ORDERS.quoted}")
    assert gates.is_settled("payer", "postgres")


def test_a_gate_does_not_hide_hypothetical_indexes(db):
    gates = Gates(db)
    gates.sell("payer")
    with what_if(gates.database, Settings()) as planner:
        planner.assume([BY_NOTE])
        assert planner.plan(QUERIES[BY_NOTE], ()).indexes == {BY_NOTE.name}


def test_a_holders_baseline_has_the_gate_shut_and_can_be_timed(db):
    gates = Gates(db)
    before = outcome(db, "payer", LOOKUP)
    gates.sell("payer", db.owner)
    after = outcome(db, "payer", LOOKUP)
    assert (after.cost, after.timeable) == (before.cost, (LOOKUP,))


def test_a_materialized_view_takes_a_gated_index(db):
    gates = Gates(db)
    db.sql(
        f"CREATE MATERIALIZED VIEW kept AS TABLE {ORDERS.quoted}; ANALYZE kept; GRANT ALL ON kept TO PUBLIC"
    )
    gates.sell("payer", index=IndexDefinition.on(TableName("public", "kept"), "id"))
    db.sql("REFRESH MATERIALIZED VIEW kept")
    assert gates.users_of_index("SELECT * FROM kept WHERE id = 1") == {"payer"}


def test_gates_hold_behind_a_pooler_in_transaction_mode(db):
    gates = Gates(db)
    with pgbouncer(db, ["payer", "other"], "transaction", "default_pool_size = 1") as dsn:
        for holders in (["payer"], ["other"], []):
            gates.sell(*holders)
            for user in ("payer", "other"):
                with psycopg.connect(dsn(user), autocommit=True) as connection:
                    assert uses_index(connection.execute(f"EXPLAIN {LOOKUP}")) == (user in holders)


def test_gates_survive_a_dump_and_a_restore(db):
    gates = Gates(db, PARTITIONED)
    gates.sell("payer")
    dump = db.server.folder / f"{db.name}.dump"
    db.server.run("pg_dump", "-Fc", "-f", dump, db.dsn())
    with Scratch(db.server, hypopg=False) as copy:
        db.server.run("pg_restore", "--exit-on-error", "-d", copy.dsn("postgres"), dump)
        gates.db = copy
        with Database(copy.dsn(db.owner)) as database:
            gates.use(database)
            assert gates.is_settled("payer")
        assert gates.users_of_index() == {"payer"}


def test_gates_survive_pg_upgrade(server, second_server):
    with Server(server.binaries) as old, Server(second_server.binaries) as new:
        db = Scratch(old, hypopg=False).__enter__()  # it goes with its server
        gates = Gates(db, PARTITIONED)
        gates.sell("payer")
        gates.database.connection.close()
        pg_upgrade(old, new)
        db.server = new
        gates.use(db.database())
        db.sql(f"INSERT INTO {ORDERS.quoted} VALUES (1, 7); ANALYZE", user="postgres")
        assert gates.is_settled("payer")
        assert gates.users_of_index() == {"payer"}
        assert len(db.sql(LOOKUP, user="payer")) == 5
        gates.database.connection.close()
