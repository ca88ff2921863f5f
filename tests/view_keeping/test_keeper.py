import threading

import psycopg
import pytest

from advisor.errors import BusyError
from advisor.optimizations import PUBLIC, Condition
from advisor.postgres.names import TableName
from advisor.postgres.schema import migrate
from advisor.settings import Locks
from advisor.views.ddl import Objects
from advisor.views.definition import Key, Measure, ViewDefinition
from advisor.views.eligibility import refusal
from advisor.views.keeper import ViewKeeper
from tests.support.kept_views import COLUMNS, SALES, Stall, everything, heading, projection, totals

LEFTOVERS = """
SELECT relname::text FROM pg_class
WHERE relnamespace::regnamespace::text IN ('advisor_store', 'advisor_views')
UNION ALL SELECT tgname FROM pg_trigger WHERE tgrelid = '"Shop".sales'::regclass
UNION ALL SELECT proname FROM pg_proc WHERE proname ~ '^(v|retired)_'
UNION ALL SELECT name FROM advisor.view_state UNION ALL SELECT name FROM advisor.view_marks
"""
WRITE = 'UPDATE "Shop".sales SET amount = amount + 1, region = NULL WHERE id < 20'


def test_a_buyer_gets_the_definitions_columns_and_nobody_else_gets_in(any_stall):
    stall = any_stall
    view = stall.sell(projection("amount", "region"))
    connection = stall.db.connect(stall.buyer)
    assert heading(connection.execute(everything(view))) == heading(connection.execute(view.select))
    assert stall.is_right(view)
    assert stall.inspect(view) == Condition(frozenset({stall.buyer}))
    assert stall.keeper.size(view.optimization()) > 0
    for user, statement in [
        (stall.other, everything(view)),
        (stall.buyer, f"TABLE {Objects(view.name).stored}"),
    ]:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            stall.db.sql(statement, user=user)


def test_a_second_run_has_nothing_to_do(stall):
    built = stall.sell(totals()).optimization()
    keeper = stall.keeper
    assert keeper.build(built) == keeper.admit(built, [stall.buyer]) == keeper.maintain(built) == []
    assert keeper.sweep([built.name]) == []


def test_steps_asked_for_before_the_schema_exists_do_the_job(stall):
    view = totals()
    steps = stall.keeper.build(view.optimization()) + stall.keeper.admit(view.optimization(), [stall.buyer])
    assert stall.keeper.drop(view.optimization()) == stall.keeper.sweep(()) == []
    assert stall.inspect(view).faults == ("the view is missing",)
    migrate(stall.database)
    stall.database.converge(lambda: steps)
    assert stall.uses_stored_rows(view)
    assert [step.blocks for step in steps] == ["CREATE OR REPLACE TRIGGER" in step.sql for step in steps]


def test_the_advisor_can_time_a_view_that_nobody_holds(stall):
    migrate(stall.database)
    stall.do("build", totals())
    with stall.database.connect({"default_transaction_read_only": "on"}) as connection:
        assert len(connection.execute(everything(totals())).fetchall()) == 3


def test_an_interruption_and_a_write_after_any_step_are_harmless(stall):
    view = stall.sell(projection("id", "amount", indexes=(("id",),)))
    stall.do("drop", view)
    for done in range(len(stall.keeper.build(view.optimization()))):
        for step in stall.keeper.build(view.optimization())[:done]:
            stall.database.send(step)
        stall.db.sql(WRITE)
        stall.sell(view)
        assert stall.is_right(view)
        assert not stall.inspect(view).faults
        for step in stall.keeper.drop(view.optimization())[:done]:
            stall.database.send(step)
        stall.database.converge(lambda: stall.keeper.sweep(()))
        assert stall.db.sql(LEFTOVERS) == []


def test_the_build_waits_for_an_open_write_and_holds_up_no_other(stall):
    migrate(stall.database)
    writer = stall.db.connect(stall.other, autocommit=False)
    writer.execute(WRITE)
    impatient = stall.db.database(Locks(timeout_seconds=0.05, attempts=1))
    with pytest.raises(BusyError):
        impatient.converge(lambda: ViewKeeper(impatient).build(totals().optimization()))
    commit = threading.Timer(0.2, writer.commit)
    commit.start()
    view = stall.sell(totals())
    commit.join()
    assert stall.is_right(view)
    assert stall.uses_stored_rows(view)


WIDE_KEYS = tuple(Key(f"k{n}", f't1."id" % {n}') for n in range(1, 35))


@pytest.mark.parametrize(
    "view",
    [
        totals(),
        projection("region", "amount"),
        ViewDefinition((SALES,), (), {SALES: ()}, (Measure("n", "count", "*"),)),
        ViewDefinition(
            (SALES,), (Key("found", "to_json(1)"), Key("way", 't1."amount"')), {SALES: ("amount",)}
        ),
        ViewDefinition((SALES,), WIDE_KEYS, {SALES: ("id",)}, (Measure("n", "count", "*"),)),
    ],
    ids=["null keys", "duplicates", "one row", "no equality", "more keys than an index takes"],
)
def test_every_shape_of_view_refreshes(stall, view):
    stall.sell(view)
    stall.db.sql(f'{WRITE}; DELETE FROM "Shop".sales WHERE id % 5 = 0')
    assert not stall.uses_stored_rows(view)
    stall.do("maintain", view)
    assert stall.uses_stored_rows(view)
    as_text = "SELECT v::text FROM ({}) v ORDER BY 1".format
    assert stall.db.sql(as_text(everything(view))) == stall.db.sql(as_text(view.select))


def test_a_view_whose_tables_are_never_quiet_only_loses_its_marks(stall):
    view = stall.sell(totals())
    stall.db.sql(WRITE)
    stall.db.sql(
        "INSERT INTO advisor.view_marks"
        " SELECT %s, now() - n * interval '10 s', '1' FROM generate_series(1, 400) n",
        [view.name],
    )
    stall.do("maintain", view)
    assert stall.db.sql("SELECT count(*) FROM advisor.view_marks") == [(0,)]
    assert stall.is_right(view)
    assert not stall.uses_stored_rows(view)
    stall.do("maintain", view)
    assert stall.uses_stored_rows(view)


def test_grants_by_hand_are_found_and_undone(any_stall):
    stall = any_stall
    view = stall.sell(totals())
    objects = Objects(view.name)
    stall.db.sql(
        f"GRANT SELECT (region) ON {objects.wrapper} TO PUBLIC;"
        f" GRANT ALL ON {objects.stored} TO {stall.other}"
    )
    condition = stall.inspect(view)
    assert condition.grantees == {PUBLIC, stall.buyer}
    assert condition.faults == (f"its stored rows were granted by hand to {stall.other}",)
    stall.sell(view)
    assert stall.inspect(view) == Condition(frozenset({stall.buyer}))

    stall.db.sql(f'GRANT SELECT ON {objects.wrapper} TO "{stall.buyer}" WITH GRANT OPTION')
    stall.db.sql(f"GRANT SELECT (n) ON {objects.wrapper} TO {stall.other}", user=stall.buyer)
    assert stall.other in stall.inspect(view).grantees
    stall.sell(view)
    assert stall.inspect(view) == Condition(frozenset({stall.buyer}))
    stall.do("admit", view, ["no such role"])
    assert stall.inspect(view) == Condition()


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        ("DROP VIEW {0.wrapper}", "missing"),
        ("DROP FUNCTION {0.stored}() CASCADE", "missing"),
        ("DROP MATERIALIZED VIEW {0.stored} CASCADE", "missing"),
        ("DROP VIEW {0.source} CASCADE", "missing"),
        ("REFRESH MATERIALIZED VIEW {0.stored} WITH NO DATA", "missing"),
        ("DROP INDEX advisor_store.{0.name}_key", "its index"),
        ("DELETE FROM advisor.view_state", "replaced"),
        ("REVOKE USAGE ON SCHEMA advisor_views FROM PUBLIC", "USAGE"),
    ],
)
def test_damage_is_found_and_repaired(stall, damage, fault):
    view = stall.sell(totals())
    stall.db.sql(damage.format(Objects(view.name)))
    assert fault in stall.inspect(view).faults[0]
    stall.sell(view)
    assert stall.inspect(view) == Condition(frozenset({stall.buyer}))
    assert stall.uses_stored_rows(view)


def test_odd_default_privileges_open_nothing_and_break_nothing(stall):
    for kind in ("TABLES", "FUNCTIONS", "SCHEMAS"):
        stall.db.sql(f"ALTER DEFAULT PRIVILEGES GRANT ALL ON {kind} TO {stall.other}")
    stall.db.sql("ALTER DEFAULT PRIVILEGES REVOKE ALL ON FUNCTIONS FROM PUBLIC")
    migrate(stall.database)
    stall.do("build", totals())
    assert stall.inspect(totals()) == Condition()
    view = stall.sell(totals())
    stall.db.sql(WRITE, user=stall.buyer)
    assert stall.is_right(view)
    for statement in (
        everything(view),
        "DELETE FROM advisor.view_marks",
        "TABLE advisor.view_state",
        "CALL advisor_store.finish_refresh('x')",
        "CREATE TABLE advisor_views.mine ()",
    ):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            stall.db.sql(statement, user=stall.other)


def test_a_buyers_own_view_outlives_the_one_it_was_built_on(any_stall):
    stall = any_stall
    view = stall.sell(totals())
    stall.db.sql(f'CREATE VIEW "Shop".mine AS {everything(view)}', user=stall.buyer)
    stall.do("drop", view)
    stall.db.sql(f'ALTER TABLE "Shop".sales ALTER amount TYPE numeric(12, 2); {WRITE}')
    stall.database.converge(lambda: stall.keeper.sweep(()))
    assert set(stall.db.sql('TABLE "Shop".mine', user=stall.buyer)) == set(stall.db.sql(view.select))
    stall.db.sql('DROP VIEW "Shop".mine', user=stall.buyer)
    stall.database.converge(lambda: stall.keeper.sweep(()))
    assert stall.db.sql(LEFTOVERS) == []


def test_plain_ddl_needs_no_advisor(stall):
    view = projection("region", indexes=(("region",),))
    for statement in stall.keeper.plain_ddl(view.optimization()):
        stall.db.sql(statement)
    stall.db.sql(f'{WRITE}; REFRESH MATERIALIZED VIEW CONCURRENTLY "Shop".{view.name}')
    assert stall.db.sql(f'SELECT count(*) FROM "Shop".{view.name} WHERE region IS NULL') == [(113,)]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ('ALTER TABLE "Shop".sales SET UNLOGGED', "unlogged"),
        ('ALTER TABLE "Shop".sales ENABLE ROW LEVEL SECURITY', "row-level security"),
        ('ALTER TABLE "Shop".sales RENAME TO gone', "does not exist"),
        ('ALTER TABLE "Shop".sales DROP amount', "has no column amount"),
        ('ALTER TABLE "Shop".sales ALTER amount TYPE text', "function sum(text) does not exist"),
        ('ALTER TABLE "Shop".sales ALTER amount TYPE real', "floating-point"),
        ('ALTER TABLE "Shop".sales OWNER TO postgres', "does not own"),
        ('ALTER TABLE "Shop".sales RENAME TO t; CREATE VIEW "Shop".sales AS TABLE "Shop".t', "is a view"),
        (
            "CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w;"
            ' CREATE FOREIGN TABLE far () INHERITS ("Shop".sales) SERVER s',
            "public.far is a foreign table",
        ),
    ],
)
def test_tables_that_cannot_be_watched_are_refused(stall, change, reason):
    assert refusal(stall.database, totals()) is None
    stall.db.sql(change, user="postgres")
    assert reason in refusal(stall.database, totals())


def test_results_that_can_change_without_a_write_are_refused(any_db):
    mine = 'CREATE FUNCTION "Shop".mine(int) RETURNS int LANGUAGE sql IMMUTABLE RETURN 1'
    stall = Stall(any_db, f'CREATE TABLE "Shop".sales {COLUMNS}; {mine}')

    def reason(expression):
        return refusal(stall.database, ViewDefinition((SALES,), (Key("k", expression),), {SALES: ("id",)}))

    assert reason("t1.id::text || 'x'") is None
    assert "random()" in reason("random()")
    assert "the time" in reason("current_date")
    assert "date_trunc()" in reason("date_trunc('day', to_timestamp(t1.id))")
    assert "mine()" in reason('"Shop".mine(t1.id)')
    stall.database.rows("SET default_transaction_read_only = on")
    assert reason("t1.id") is None
    assert "does not exist" in refusal(stall.database, totals(TableName("Shop", "none")))
