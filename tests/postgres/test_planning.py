import signal
from dataclasses import replace

import psycopg
import pytest

from advisor.indexes.definition import IndexDefinition, IndexKey
from advisor.postgres.explain import LOCKED, TIMED_OUT, Failure, Planner
from advisor.postgres.hypopg import what_if
from advisor.postgres.names import TableName
from advisor.settings import Locks, Settings, Trials
from tests.support.scratch import Scratch

PATH = ('My "Schema"',)
ITEMS = TableName(PATH[0], "items")
BY_A, BY_B = IndexDefinition.on(ITEMS, "a"), IndexDefinition.on(ITEMS, "b %s")
ON_A, ON_B = "SELECT * FROM items WHERE a = 1", 'SELECT * FROM items WHERE "b %s" = $1'


def fill(db):
    db.sql(f"""
        CREATE SCHEMA "My ""Schema\"\"\";
        CREATE TABLE {ITEMS.quoted} AS
        SELECT g AS a, -g AS "b %s", g % 9 AS c FROM generate_series(1, 9000) g;
        ANALYZE {ITEMS.quoted}""")


@pytest.fixture
def planner(db):
    fill(db)
    with Planner(db.database(Locks(timeout_seconds=0.05)), Settings()) as planner:
        yield planner


@pytest.fixture(params=[("server", "hypopg"), ("server", "real"), ("second_server", "real")], ids="-".join)
def simulated(request):
    server, mode = request.param
    with Scratch(request.getfixturevalue(server), hypopg=False) as db:
        if mode == "hypopg":
            db.sql('CREATE SCHEMA "Tools"; GRANT USAGE ON SCHEMA "Tools" TO PUBLIC')
            db.sql('CREATE EXTENSION hypopg SCHEMA "Tools"', user="postgres")
        fill(db)
        with what_if(db.database(), Settings(trials=Trials(what_if=mode))) as planner:
            yield db, planner


def test_failures_in_a_batch_cost_only_themselves(planner):
    texts = [ON_A, "SELECT nothing", ON_B, "SELECT '$1', $2", "SELECT '\0'", "SELECT '\udc80'"] * 30
    answers = planner.plan_all([(text, PATH) for text in texts])
    assert [isinstance(answer, Failure) for answer in answers] == [False, True, False, True, True, False] * 30
    assert planner.explains == len(texts)
    assert answers[0].tree["Total Cost"] == answers[0].cost > 0
    assert planner.plan_text(ON_A, PATH).startswith("Seq Scan on items")


def test_a_batch_larger_than_the_sockets_buffers(planner):
    long = f"SELECT '{'x' * 200_000}' FROM items"
    assert len({plan.cost for plan in planner.plan_all([(long, PATH)] * 20, verbose=True)}) == 1


@pytest.mark.parametrize("text", ["SELECT 1; DROP TABLE items", "SELECT $1; COMMIT", "DELETE FROM items"])
def test_nothing_is_written(db, planner, text):
    assert isinstance(planner.run(text, PATH, 30), Failure)
    assert db.sql(f"SELECT count(*) FROM {ITEMS.quoted}") == [(9000,)]


def test_settings_do_not_outlast_a_statement(planner):
    planner.run("SELECT set_config('statement_timeout', '0', false)", PATH, 30)
    assert planner.connection.execute("SHOW statement_timeout").fetchall() == [("1min",)]


def test_waits_are_bounded(db, planner):
    assert planner.run("SELECT pg_sleep(60)", PATH, 0.05) == Failure(TIMED_OUT)
    db.connect(autocommit=False).execute(f"LOCK {ITEMS.quoted}")
    assert planner.plan_all([(ON_A, PATH)] * 8) == [Failure(LOCKED)] * 8


def test_a_lost_connection_is_an_error_and_no_reason(db, planner):
    db.sql(f"SELECT pg_terminate_backend({planner.connection.info.backend_pid}, 30000)")
    with pytest.raises(psycopg.OperationalError):
        planner.plan(ON_A, PATH)


def test_an_interruption_cancels_the_running_statement(db, planner):
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.5)
    try:
        with pytest.raises(KeyboardInterrupt):
            planner.run("SELECT pg_sleep(600) FROM items", PATH, 600)
    finally:
        signal.signal(signal.SIGALRM, previous)
    db.sql(f"SET lock_timeout = '20s'; DROP TABLE {ITEMS.quoted}")


def test_plans_use_exactly_the_assumed_indexes_and_none_stays(simulated):
    db, planner = simulated
    for assumed in ([], [BY_A, BY_B], [BY_B], [BY_A], []):
        assert planner.assume(assumed) == {}
        plans = planner.plan_all([(ON_A, PATH), ("SELECT nothing", PATH), (ON_B, PATH)])
        assert plans[0].indexes | plans[2].indexes == {index.name for index in assumed}
    assert 150_000 < planner.size(BY_A) < 300_000
    assert planner.plan(ON_A, PATH).indexes == set()
    planner.reset()
    db.sql(f"SET lock_timeout = '20s'; DELETE FROM {ITEMS.quoted}")
    assert db.sql("SELECT FROM pg_indexes WHERE tablename = 'items'") == []


def test_an_index_that_cannot_be_made_stops_no_other(simulated):
    _, planner = simulated
    bad = [IndexDefinition.on(ITEMS, "missing"), IndexDefinition.on(TableName("no", "table"), "a")]
    assert planner.assume([*bad, BY_A]).keys() == {index.name for index in bad}
    assert planner.plan(ON_A, PATH).indexes == {BY_A.name}
    assert isinstance(planner.size(bad[0]), Failure)


@pytest.mark.parametrize("partitions", [2, 40])
def test_partitions(simulated, partitions):
    db, planner = simulated
    parts = "".join(
        f"CREATE TABLE p{n} PARTITION OF parted FOR VALUES WITH (MODULUS {partitions}, REMAINDER {n});"
        for n in range(partitions)
    )
    db.sql(f"""
        CREATE TABLE parted (a int, b int) PARTITION BY HASH (b); {parts}
        INSERT INTO parted SELECT g, g FROM generate_series(1, 60000) g; ANALYZE parted""")
    index = IndexDefinition.on(TableName("public", "parted"), "a")
    planner.assume([index])
    plan = planner.plan("SELECT * FROM parted WHERE a = $1 AND b <> $2", ["public"])
    assert plan.indexes == {index.name}
    assert sum("Index Name" in node for node in plan.nodes()) == partitions
    assert 1_200_000 < planner.size(index) < 2_400_000


def test_hypopg_is_kept_from_partial_indexes_that_could_crash_it(db):
    fill(db)
    db.sql(f"CREATE INDEX ON {ITEMS.quoted} (a); CREATE VIEW v AS TABLE {ITEMS.quoted}")
    partial = IndexDefinition(ITEMS, (IndexKey("b %s"),), columns=("a", "c"))
    safe = [
        replace(partial, predicate=text)
        for text in ("c = 1", "a <> 1 AND c IS NULL", '"a" < "c"', "a IN (1)")
    ]
    risky = [replace(partial, predicate=text) for text in ("a > 1", "a BETWEEN 1 AND c", "(a) <= 2", "1 < a")]
    risky.append(replace(partial, predicate="a < int4 '5'", columns=("a", "int4")))
    with what_if(db.database(), Settings()) as planner:
        if planner.can_crash:
            assert planner.assume(safe + risky).keys() == {index.name for index in risky}
        plans = planner.plan_all(
            [(f"{ON_B} AND c = 1", PATH), ("SELECT * FROM v, v w WHERE v.a = 1", ("public",))]
        )
        assert not any(isinstance(plan, Failure) for plan in plans)
