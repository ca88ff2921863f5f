"""Whatever happens to the tables, a buyer gets the right rows at once, and no more than she may read."""

import time
from collections import Counter

import psycopg
import pytest

from advisor.postgres.names import TableName
from advisor.postgres.server import Server
from advisor.views.ddl import Objects
from advisor.views.definition import Key, ViewDefinition
from tests.support.kept_views import COLUMNS, SALES, Stall, everything, projection, totals
from tests.support.scratch import Scratch
from tests.support.upgrades import pg_upgrade

ROW = "VALUES (1, 'west', 5, '')"
INSERT = f'INSERT INTO "Shop".sales {ROW}'
PARTITIONED = f"""
CREATE TABLE "Shop".sales {COLUMNS} PARTITION BY RANGE (id);
CREATE TABLE "Shop".low PARTITION OF "Shop".sales FOR VALUES FROM (0) TO (100);
CREATE TABLE "Shop".high PARTITION OF "Shop".sales FOR VALUES FROM (100) TO (1000) PARTITION BY HASH (id);
CREATE TABLE "Shop".leaf PARTITION OF "Shop".high FOR VALUES WITH (MODULUS 1, REMAINDER 0)"""


def survive(stall, view, *changes, faulty=False):
    """Each change alters the answer. New and prepared statements see it, and upkeep makes the view fresh."""
    kept = stall.db.connect(stall.buyer)
    for change in changes:
        assert stall.uses_stored_rows(view), change
        before = Counter(kept.execute(everything(view), prepare=True))
        for transaction in change.split("; COMMIT; "):
            stall.db.sql(transaction, user="postgres" if "replica" in change else None)
        expected = Counter(stall.db.sql(view.select))
        assert expected != before, change
        assert stall.read(view) == expected, change
        assert Counter(kept.execute(everything(view), prepare=True)) == expected, change
        assert bool(stall.inspect(view).faults) == faulty, change
        stall.do("maintain", view)
        assert stall.read(view) == expected, change
        assert stall.keeper.build(view.optimization()) == []
    assert stall.uses_stored_rows(view)


def test_every_kind_of_write(any_stall):
    any_stall.db.sql("""
        CREATE TABLE "Shop".ids AS SELECT id FROM "Shop".sales; ALTER TABLE "Shop".ids ADD UNIQUE (id);
        ALTER TABLE "Shop".sales ADD FOREIGN KEY (id) REFERENCES "Shop".ids (id) ON DELETE CASCADE""")
    survive(
        any_stall,
        any_stall.sell(totals()),
        INSERT,
        'UPDATE "Shop".sales SET amount = 99 WHERE id = 2',
        'DELETE FROM "Shop".ids WHERE id = 3',
        'MERGE INTO "Shop".sales s USING "Shop".ids i ON s.id = i.id AND i.id = 4 WHEN MATCHED THEN DELETE',
        f"BEGIN; SAVEPOINT s; {INSERT}; ROLLBACK TO s; {INSERT}; END",
        f"SET session_replication_role = replica; {INSERT}",
        'TRUNCATE "Shop".ids CASCADE',
    )


def test_a_writer_reads_her_own_copy(stall):
    view = stall.sell(totals())
    writer = stall.db.connect(stall.buyer, autocommit=False)
    with writer.cursor().copy('COPY "Shop".sales FROM STDIN') as copy:
        copy.write_row((1, "west", 5, ""))
    assert ("west", 1, 5) in writer.execute(everything(view)).fetchall()
    assert stall.uses_stored_rows(view)


def test_triggers_that_were_off_for_a_while(any_stall):
    view = any_stall.sell(totals())
    trigger = Objects(view.name).triggers[0]
    off, on = (f'ALTER TABLE "Shop".sales {how} TRIGGER {trigger}' for how in ("DISABLE", "ENABLE ALWAYS"))
    survive(any_stall, view, f"{off}; {INSERT}; {on}")
    survive(
        any_stall,
        view,
        f"{off}; {INSERT}",
        f'DROP TRIGGER {trigger} ON "Shop".sales; {INSERT}',
        f'ALTER TABLE "Shop".sales DISABLE TRIGGER ALL; {INSERT};'
        ' ALTER TABLE "Shop".sales ENABLE TRIGGER ALL',
        faulty=True,
    )


def test_partitions(any_db):
    stall = Stall(any_db, PARTITIONED)
    survive(
        stall,
        stall.sell(totals()),
        'DELETE FROM "Shop".leaf WHERE id = 150',
        'TRUNCATE "Shop".low',
        'CREATE TABLE "Shop".new PARTITION OF "Shop".sales DEFAULT; INSERT INTO "Shop".new VALUES (5000)',
        'INSERT INTO "Shop".new VALUES (5001)',
        'ALTER TABLE "Shop".sales DETACH PARTITION "Shop".new',
        'ALTER TABLE "Shop".sales ATTACH PARTITION "Shop".new DEFAULT',
        'DROP TABLE "Shop".new',
        'ALTER TABLE "Shop".sales DETACH PARTITION "Shop".high CONCURRENTLY',
    )
    assert stall.db.sql("SELECT FROM pg_trigger WHERE tgrelid = '\"Shop\".leaf'::regclass") == []


def test_a_view_of_one_partition_sees_writes_through_its_parents(db):
    stall = Stall(db, PARTITIONED)
    view = stall.sell(totals(TableName("Shop", "leaf")))
    survive(
        stall, view, 'UPDATE "Shop".sales SET id = 500 WHERE id = 5', 'DELETE FROM "Shop".high WHERE id = 500'
    )


def test_inheritance(stall):
    survive(
        stall,
        stall.sell(totals()),
        f'CREATE TABLE "Shop".child () INHERITS ("Shop".sales); INSERT INTO "Shop".child {ROW}',
        'CREATE TABLE "Shop".uncle (amount numeric(10, 2)); ALTER TABLE "Shop".child INHERIT "Shop".uncle;'
        ' COMMIT; UPDATE "Shop".uncle SET amount = 1',
        'UPDATE "Shop".uncle SET amount = 2',
        'ALTER TABLE "Shop".child NO INHERIT "Shop".sales',
    )


def test_tables_and_columns_that_swap_names(any_stall):
    rename = 'ALTER TABLE "Shop".sales RENAME'
    survive(
        any_stall,
        any_stall.sell(projection("region", "note")),
        f"{rename} region TO was; {rename} note TO region; {rename} was TO note",
        f'{rename} TO old; CREATE TABLE "Shop".sales {COLUMNS}; {INSERT}',
        f"""ALTER SCHEMA "Shop" RENAME TO attic; CREATE SCHEMA "Shop"; CREATE TABLE "Shop".sales {COLUMNS};
            GRANT USAGE ON SCHEMA "Shop" TO PUBLIC; GRANT SELECT ON "Shop".sales TO PUBLIC""",
        faulty=True,
    )


def test_enum_labels_that_swap_names(stall):
    stall.db.sql("""CREATE TYPE "Shop".side AS ENUM ('north', 'south');
                    ALTER TABLE "Shop".sales ALTER region TYPE "Shop".side USING region::"Shop".side""")
    keys, reads = (Key("id", "t1.id"),), {SALES: ("id", "region")}
    view = stall.sell(ViewDefinition((SALES,), keys, reads, conditions=("t1.region = 'north'",)))
    stall.db.sql("""ALTER TYPE "Shop".side RENAME VALUE 'north' TO 'up';
                    ALTER TYPE "Shop".side RENAME VALUE 'south' TO 'north'""")
    assert stall.is_right(view)
    stall.do("maintain", view)
    assert stall.is_right(view)
    assert stall.uses_stored_rows(view)


def test_a_table_that_turns_unlogged_is_no_longer_trusted(stall):
    view = stall.sell(totals())
    stall.db.sql('ALTER TABLE "Shop".sales SET UNLOGGED')
    stall.do("maintain", view)
    assert not stall.uses_stored_rows(view)
    assert "unlogged" in stall.inspect(view).obsolete


def test_a_table_dropped_with_cascade_leaves_an_obsolete_view_to_sweep(stall):
    view = stall.sell(totals())
    stall.db.sql('DROP TABLE "Shop".sales CASCADE')
    assert stall.inspect(view).obsolete == "table Shop.sales does not exist"
    stall.do("drop", view)
    assert stall.keeper.built() == stall.keeper.sweep(()) == []


@pytest.mark.parametrize("later", ["refresh", "refresh by hand", "rebuild"])
def test_an_old_snapshot_keeps_its_answer(stall, later):
    view = stall.sell(totals())
    reader = stall.db.connect(stall.buyer)
    reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
    expected = Counter(reader.execute(view.select))
    stall.db.sql(INSERT)
    if later == "refresh":
        stall.do("maintain", view)
    elif later == "rebuild":
        reader.execute("SELECT 1")
        stall.db.sql(f"DROP VIEW {Objects(view.name).source} CASCADE")
        stall.sell(view)
    else:
        stall.db.sql(f"REFRESH MATERIALIZED VIEW {Objects(view.name).stored}")
    assert Counter(reader.execute(everything(view))) == expected


@pytest.mark.parametrize("prepare", [False, True])
def test_a_buyer_sees_only_what_she_may_read_today(any_stall, prepare):
    stall, buyer = any_stall, f'"{any_stall.buyer}"'
    view = stall.sell(totals())
    connection = stall.db.connect(stall.buyer)

    def regions():
        return {row[0] for row in connection.execute(everything(view), prepare=prepare)}

    for revoke, grant in [
        (f'SELECT ON "Shop".sales FROM {buyer}', f'SELECT (region, amount) ON "Shop".sales TO {buyer}'),
        (f'SELECT (amount) ON "Shop".sales FROM {buyer}', f'SELECT ON "Shop".sales TO {buyer}'),
        (f'USAGE ON SCHEMA "Shop" FROM {buyer}', f'USAGE ON SCHEMA "Shop" TO {buyer}'),
    ]:
        assert regions() == {"north", "south", None}
        stall.db.sql(f"REVOKE {revoke}")
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            regions()
        stall.db.sql(f"GRANT {grant}")
    assert regions() == {"north", "south", None}
    connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    stall.db.sql("""ALTER TABLE "Shop".sales ENABLE ROW LEVEL SECURITY;
                    CREATE POLICY north ON "Shop".sales USING (region = 'north')""")
    assert regions() <= {"north"}
    connection.execute("COMMIT")
    assert regions() == {"north"}


def test_serializable_writers_neither_wait_nor_fail(any_stall):
    stall = any_stall
    stall.db.sql(f'CREATE TABLE "Shop".others {COLUMNS}')
    views = stall.sell(totals()), stall.sell(totals(TableName("Shop", "others")))
    writers = [stall.db.connect(stall.buyer) for _ in range(3)]
    for writer in writers:
        writer.execute("SET lock_timeout = '1s'; BEGIN ISOLATION LEVEL SERIALIZABLE")
        writer.execute(everything(views[1]))
    for writer in writers:
        writer.execute(INSERT)
    stall.db.sql(INSERT)
    stall.do("maintain", views[0])
    for writer in writers:
        writer.execute(f"{INSERT}; COMMIT")
    assert stall.read(views[0])["west", 7, 35] == 1


def test_a_join_probes_the_stored_index_and_a_scan_can_be_parallel(any_stall):
    stall = any_stall
    stall.db.sql('INSERT INTO "Shop".sales SELECT generate_series(1, 20000)')
    view = stall.sell(projection("id", "amount", indexes=(("id",),)))
    connection = stall.db.connect(stall.buyer)

    def plan(query):
        return "\n".join(line for (line,) in connection.execute(f"EXPLAIN {query}"))

    joined = plan(f"{everything(view)} JOIN generate_series(1, 3) id USING (id)")
    assert f"Index Scan using {view.name}_1" in joined
    assert "on sales" not in joined
    connection.execute(
        "SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0;"
        " SET min_parallel_table_scan_size = 0"
    )
    count = f"SELECT count(*) FROM {view.relation.quoted}"
    assert f"Parallel Seq Scan on {view.name}" in plan(count)
    assert connection.execute(count).fetchone() == (20300,)


def test_a_stale_view_passes_filters_to_the_tables_index_even_in_a_kept_plan(any_stall):
    stall = any_stall
    stall.db.sql("""INSERT INTO "Shop".sales SELECT generate_series(1, 20000);
                    CREATE INDEX by_id ON "Shop".sales (id); ANALYZE "Shop".sales""")
    view = stall.sell(projection("id", "amount", indexes=(("id",),)))
    query = f"{everything(view)} WHERE id = 7"
    connection = stall.db.connect(stall.buyer)
    connection.execute(query, prepare=True)
    stall.db.sql(INSERT)
    for prepare in (True, False):
        connection.execute("SELECT pg_stat_force_next_flush()")
        with connection.transaction():
            connection.execute(query, prepare=prepare)
            scans = "SELECT seq_scan, idx_scan FROM pg_stat_xact_user_tables WHERE relname = 'sales'"
            assert connection.execute(scans).fetchone() == (0, 1)


def test_dump_and_restore(any_stall):
    stall, server = any_stall, any_stall.db.server
    stall.db.sql('ALTER TABLE "Shop".sales DROP id')
    view = stall.sell(totals())
    stall.db.sql('DELETE FROM "Shop".sales WHERE amount = 1')
    dump = server.folder / f"{stall.db.name}.dump"
    server.run("pg_dump", "-Fc", "-f", dump, "-d", stall.db.dsn("postgres"))
    stall.db.sql('DROP SCHEMA "Shop", advisor, advisor_store, advisor_views, advisor_gate CASCADE')
    server.run("pg_restore", "--exit-on-error", "-d", stall.db.dsn("postgres"), dump)
    assert stall.is_right(view)
    assert not stall.inspect(view).faults
    stall.do("maintain", view)
    survive(stall, view, 'DELETE FROM "Shop".sales WHERE amount = 2')


def test_rows_that_logical_replication_applies(db):
    stall = Stall(db)
    view = stall.sell(totals())
    with (
        Server(db.server.binaries, {"wal_level": "logical"}) as origin,
        Scratch(origin, hypopg=False) as source,
    ):
        source.sql(f'CREATE SCHEMA "Shop"; CREATE TABLE "Shop".sales {COLUMNS}')
        source.sql('CREATE PUBLICATION sales FOR TABLE "Shop".sales')
        subscribe = f"CREATE SUBSCRIPTION sales CONNECTION '{source.dsn('postgres')}' PUBLICATION sales"
        db.sql(f"{subscribe} WITH (copy_data = false)", user="postgres")
        try:
            source.sql(INSERT)
            give_up = time.monotonic() + 60
            while db.sql('SELECT count(*) FROM "Shop".sales') == [(300,)] and time.monotonic() < give_up:
                time.sleep(0.05)
        finally:
            db.sql("DROP SUBSCRIPTION sales", user="postgres")
    assert stall.read(view)["west", 1, 5] == 1


def test_writers_outlive_a_schema_that_was_dropped_by_hand(stall):
    stall.sell(totals())
    stall.db.sql("DROP SCHEMA advisor CASCADE")
    assert stall.db.sql(f"{INSERT} RETURNING region", user=stall.other) == [("west",)]


def test_pg_upgrade(server, second_server):
    with Server(server.binaries) as old, Server(second_server.binaries) as new:
        stall = Stall(Scratch(old, hypopg=False).__enter__(), PARTITIONED)  # it ends with its servers
        view = stall.sell(totals())
        stall.db.sql(INSERT)
        stall.database.connection.close()
        pg_upgrade(old, new)
        stall.db.server = new
        stall.reconnect()
        assert stall.is_right(view)
        assert not stall.inspect(view).faults
        stall.do("maintain", view)
        survive(stall, view, 'DELETE FROM "Shop".leaf WHERE id = 150')
