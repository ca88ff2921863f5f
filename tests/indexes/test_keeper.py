import psycopg
import pytest

from advisor.errors import BusyError
from advisor.indexes import ddl
from advisor.indexes.definition import IndexDefinition, IndexKey
from advisor.postgres.database import Database
from advisor.postgres.schema import migrate
from advisor.settings import Locks
from tests.support.gates import BY_CUSTOMER, COLUMNS, LOOKUP, ORDERS, PARTITIONED, PLAIN, Gates

SOLD = BY_CUSTOMER.optimization()
TICKET = f"FUNCTION {ddl.ticket(SOLD.name)}"
INDEX = f'"Sales Data".{SOLD.name}'
both_layouts = pytest.mark.parametrize("table", [PLAIN, PARTITIONED], ids=["plain", "partitioned"])


@both_layouts
def test_a_dry_run_before_anything_exists_gives_the_steps_of_the_real_run(db, table):
    gates = Gates(db, table, install=False)
    foreseen = gates.keeper.build(SOLD) + gates.keeper.admit(SOLD, ["payer"])
    assert gates.keeper.sweep([]) == gates.keeper.drop(SOLD) == []
    assert gates.inspect().faults == ("the index is missing",)
    migrate(gates.database)
    sent = []
    for plan in (lambda: gates.keeper.build(SOLD), lambda: gates.keeper.admit(SOLD, ["payer"])):
        sent += plan()
        gates.database.converge(plan)
    assert sent == foreseen
    assert all(step.blocks for step in sent if "ON ONLY" in step.sql or "ATTACH" in step.sql)
    assert all("CONCURRENTLY" in step.sql for step in sent if step.builds)
    assert gates.is_settled("payer")
    assert gates.keeper.size(SOLD) > 32_000


@both_layouts
def test_an_interruption_after_any_step_is_harmless(db, table):
    gates = Gates(db, table)
    for sent in range(1, len(gates.keeper.build(SOLD)) + 1):
        for step in gates.keeper.build(SOLD)[:sent]:
            gates.database.send(step)
        assert gates.users_of_index() == set()
        gates.sell("payer")
        assert gates.is_settled("payer")
        assert db.sql("SELECT count(*) FROM pg_index WHERE NOT indisvalid") == [(0,)]
        gates.database.send(gates.keeper.drop(SOLD)[0])
        gates.database.converge(lambda: gates.keeper.sweep([]))
        assert gates.leftovers() == []


@both_layouts
def test_a_long_transaction_stops_the_advisor_and_not_the_application(db, table):
    gates = Gates(db, table)
    gates.use(db.database(Locks(timeout_seconds=0.1, attempts=2)))
    slow = db.connect("other", autocommit=False)
    slow.execute(f"INSERT INTO {ORDERS.quoted} VALUES (1, 7), (3000, 7)")
    with pytest.raises(BusyError):
        gates.sell("payer")
    assert "is invalid" in gates.inspect().faults[0]
    slow.commit()
    gates.use(db.database())
    gates.sell("payer")
    assert gates.is_settled("payer")
    assert len(db.sql(LOOKUP, user="payer")) == 6


def test_grants_made_by_hand_are_seen_and_undone(db):
    gates = Gates(db)
    db.create_roles('Odd "name" 100%', "PUBLIC")
    wanted = ("payer", 'Odd "name" 100%', "PUBLIC")
    gates.sell(*wanted, "a role that was dropped")
    assert gates.is_settled(*wanted)
    db.sql(
        f"GRANT EXECUTE ON {TICKET} TO payer WITH GRANT OPTION; GRANT USAGE ON SCHEMA advisor_gate TO payer"
    )
    db.sql(f'GRANT EXECUTE ON {TICKET} TO other, "PUBLIC"', user="payer")
    db.sql(f"GRANT EXECUTE ON {TICKET} TO PUBLIC")
    assert gates.inspect().grantees == {*wanted, "other", "public"}
    gates.sell(*wanted)
    assert gates.is_settled(*wanted)
    assert gates.users_of_index() == {"payer"}
    assert db.sql("SELECT has_schema_privilege('payer', 'advisor_gate', 'USAGE')") == [(False,)]


def test_default_privileges_neither_open_a_gate_nor_break_writes(db):
    gates = Gates(db, install=False)
    db.sql("""
        ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;
        ALTER DEFAULT PRIVILEGES GRANT EXECUTE ON FUNCTIONS TO other WITH GRANT OPTION;
        ALTER DEFAULT PRIVILEGES GRANT ALL ON SCHEMAS TO PUBLIC, other""")
    migrate(gates.database)
    assert db.sql("SELECT has_schema_privilege('other', 'advisor_gate', 'USAGE, CREATE')") == [(False,)]
    gates.database.converge(lambda: gates.keeper.build(SOLD))
    assert gates.is_settled()
    db.sql(f"INSERT INTO {ORDERS.quoted} VALUES (1, 7)", user="payer")


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (f"DROP INDEX {INDEX}", "is missing"),
        (f"DROP {TICKET} CASCADE", "is missing"),
        (f"DROP INDEX {INDEX}; {BY_CUSTOMER.create_sql()}", "lost its gate"),
        (
            f"DROP INDEX {INDEX}; {BY_CUSTOMER.create_sql(gate=f'{ddl.gate(BY_CUSTOMER)} OR true')}",
            "lost its gate",
        ),
        (
            f"DROP INDEX {INDEX}; "
            + IndexDefinition.on(ORDERS, "id").create_sql(SOLD.name, gate=ddl.gate(BY_CUSTOMER)),
            "not the one",
        ),
        (
            "CREATE OR REPLACE FUNCTION advisor_gate.is_open(ticket regprocedure) RETURNS boolean"
            " LANGUAGE sql IMMUTABLE AS 'SELECT false'",
            "was changed",
        ),
        ("ALTER FUNCTION advisor_gate.is_open STABLE", "was changed"),
        ("DROP FUNCTION advisor_gate.is_open CASCADE", "was changed"),
        ("DROP OPERATOR advisor_gate.<> (int4, int4) CASCADE", "operator is missing"),
        ("REVOKE ALL ON FUNCTION advisor_gate.is_open FROM PUBLIC", "writes fail"),
        (
            f"ALTER TABLE {ORDERS.quoted} RENAME TO old;"
            f'CREATE TABLE {ORDERS.quoted} AS TABLE "Sales Data".old;'
            f"GRANT ALL ON {ORDERS.quoted} TO PUBLIC; ANALYZE {ORDERS.quoted}",
            "another table",
        ),
    ],
    ids=range(11),
)
def test_damage_is_found_and_repaired(db, damage, fault):
    gates = Gates(db)
    gates.sell("payer")
    db.sql(damage)
    assert fault in gates.inspect().faults[0]
    gates.sell("payer")
    assert gates.is_settled("payer")
    assert gates.users_of_index() == {"payer"}


@both_layouts
def test_a_gate_that_a_holder_reindexed_away_is_restored(db, table):
    gates = Gates(db, table)
    gates.sell("payer", db.owner)
    db.sql(f"REINDEX INDEX CONCURRENTLY {INDEX}")
    assert gates.users_of_index() == {"payer", "other"}
    assert "lost its gate" in gates.inspect().faults[0]
    gates.sell("payer")
    assert gates.users_of_index() == {"payer"}


def test_partitions_may_come_and_go(db):
    gates = Gates(db, PARTITIONED)
    gates.sell("payer")
    db.sql(f"CREATE TABLE newest PARTITION OF {ORDERS.quoted} DEFAULT")
    assert gates.is_settled("payer")
    db.sql(f"ALTER TABLE {ORDERS.quoted} DETACH PARTITION early")
    gates.sell("payer")
    assert gates.is_settled("payer")
    assert db.sql("SELECT count(*) FROM pg_indexes WHERE tablename = 'early'") == [(0,)]


@pytest.mark.parametrize(
    "change",
    [
        "DROP TABLE {}",
        "ALTER TABLE {} RENAME TO x",
        'ALTER TABLE {} DROP "Customer"',
        'ALTER TABLE {} RENAME "Customer" TO x',
        "ALTER TABLE {} OWNER TO other",
    ],
)
def test_what_can_no_longer_be_built_is_obsolete_and_can_be_dropped(db, change):
    gates = Gates(db)
    gates.sell("payer")
    db.sql(change.format(ORDERS.quoted), user="postgres")
    assert gates.inspect().obsolete
    gates.sell()
    assert gates.inspect().grantees == set()
    gates.database.converge(lambda: gates.keeper.drop(SOLD))
    assert gates.leftovers() == []


def test_sweep_takes_copies_and_spares_the_known_and_the_owners_own(db):
    gates = Gates(db)
    by_note = IndexDefinition(ORDERS, (IndexKey("note"),))
    gates.sell("payer")
    gates.sell("payer", index=by_note)
    db.sql(gates.keeper.plain_ddl(SOLD)[0])
    db.sql("GRANT CREATE ON SCHEMA public TO other")
    db.sql(f"CREATE TABLE copy (LIKE {ORDERS.quoted} INCLUDING ALL)", user="other")
    gates.database.converge(lambda: gates.keeper.sweep([by_note.name]))
    assert gates.is_settled("payer", index=by_note)
    names = [name for (name,) in gates.leftovers() if name.startswith("ix_")]
    assert sorted(names) == [f"{SOLD.name}_idx", by_note.name, by_note.name]


@both_layouts
def test_plain_ddl_blocks_no_write_while_it_builds_and_is_never_swept(db, table):
    gates = Gates(db, table)
    statements = gates.keeper.plain_ddl(SOLD)
    for statement in statements:
        assert any(form in statement for form in ("CONCURRENTLY", "ON ONLY", "ATTACH PARTITION"))
        db.sql(statement)
    gates.sell("payer")
    gates.database.converge(lambda: gates.keeper.sweep([]))
    valid = db.sql(f"SELECT indisvalid FROM pg_index WHERE indexrelid::regclass::text ~ '{SOLD.name}_idx'")
    assert valid == [(True,)] * sum(each.startswith("CREATE") for each in statements)


def test_a_name_that_somebody_took_stops_nothing(db):
    gates = Gates(db)
    db.sql(f"CREATE TABLE {INDEX} {COLUMNS}")
    gates.sell("payer")
    assert gates.is_settled("payer")
    assert gates.users_of_index() == {"payer"}


def test_a_superuser_as_the_advisor_holds_no_gate_and_hinders_no_owner(db):
    gates = Gates(db, install=False)
    with Database(db.dsn("postgres")) as database:
        gates.use(database)
        migrate(database)
        gates.sell("payer")
        assert gates.users_of_index(among=["payer", "other", "postgres", db.owner]) == {"payer"}
        db.sql(f'ALTER TABLE {ORDERS.quoted} ALTER "Customer" TYPE bigint')
        db.sql(f"REINDEX TABLE CONCURRENTLY {ORDERS.quoted}", user="postgres")
        assert gates.is_settled("payer")
        gates.sell("postgres")
        assert gates.users_of_index(among=["payer", "postgres"]) == {"postgres"}


def test_a_superuser_may_stand_in_for_the_advisors_role_for_a_night(db):
    gates = Gates(db)
    with Database(db.dsn("postgres")) as database:
        gates.use(database)
        gates.sell("payer")
    gates.use(db.database())
    gates.sell("other")
    assert gates.users_of_index() == {"other"}


def test_a_failed_build_leaves_nothing_after_the_sweep(db):
    gates = Gates(db)
    failing = IndexDefinition(ORDERS, (IndexKey(expression="1 / (id - 9)"),), columns=("id",))
    with pytest.raises(psycopg.DataError):
        gates.sell(index=failing)
    gates.database.converge(lambda: gates.keeper.sweep([]))
    assert gates.leftovers() == []
