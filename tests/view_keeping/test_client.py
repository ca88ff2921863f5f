import logging

import psycopg
import pytest
import sqlalchemy
from psycopg import sql
from psycopg.rows import dict_row

from advisor import client
from advisor.views import sessions
from tests.support.kept_views import COLUMNS, heading, totals

TOTAL = 'SELECT sum(amount) AS total FROM "Shop".sales WHERE region = %s'
UNQUALIFIED = "SELECT count(*) FROM sales"


@pytest.fixture
def connect(stall):
    stall.sell(totals())
    opened = []

    def connect(user=stall.buyer, **options):
        opened.append(client.Connection.connect(stall.db.dsn(user), **options))
        return opened[-1]

    yield connect
    for connection in opened:
        connection.close()


def ran_on_view(stall, run):
    """By the server's own log."""
    with stall.db.recording(stall.db.server.folder / "recent.log") as path:
        result = run()
    log = path.read_text()
    return result, "advisor_views.v_" in log and "ERROR" not in log


@pytest.mark.parametrize("autocommit", [True, False])
def test_statements_with_any_kind_of_parameter_run_on_the_view(stall, connect, autocommit):
    connection, plain = connect(autocommit=autocommit, row_factory=dict_row), stall.db.connect(stall.buyer)
    plain.row_factory = dict_row
    for query, parameters in [
        (TOTAL, ["north"]),
        (TOTAL, [None]),
        (TOTAL.encode(), ("south",)),
        (sql.SQL(TOTAL.replace("%s", "{}")).format("south"), None),
        ("SELECT count(*) % 7, '%s' FROM \"Shop\".sales", None),
        (
            "SELECT count(*) * %b, '5%%' FROM \"Shop\".sales WHERE region LIKE %t ORDER BY 1 LIMIT %s",
            [2, "n%", 1],
        ),
        ('SELECT count(*) FROM "Shop".sales WHERE region IN (%(a)s, %(b)s)', {"b": "north", "a": "south"}),
    ]:
        cursor, on_view = ran_on_view(stall, lambda: connection.execute(query, parameters))  # noqa: B023
        expected = plain.execute(query, parameters)
        assert on_view, query
        assert (heading(cursor), cursor.fetchall()) == (heading(expected), expected.fetchall())


def test_a_role_without_the_grant_sends_what_she_wrote(stall, connect):
    for user in (stall.other, stall.db.owner, "postgres"):
        connection = connect(user)
        assert ran_on_view(stall, lambda: connection.execute(TOTAL, ["north"]).fetchone()) == ((303,), False)  # noqa: B023


def test_it_works_in_a_database_without_the_advisor(stall, caplog):
    with psycopg.connect(stall.db.dsn(stall.buyer), cursor_factory=client.Cursor) as connection:
        assert connection.execute(TOTAL, ["north"]).fetchone() == (303,)
    assert not caplog.records


@pytest.mark.parametrize("ending", ["admit", "drop"])
@pytest.mark.parametrize("place", ["autocommit", "first in a transaction", "after a write"])
def test_the_application_outlives_its_grant(stall, connect, caplog, monkeypatch, ending, place):
    monkeypatch.setattr(sessions, "GRANTS_SECONDS", 1000)
    stall.db.sql('CREATE TABLE "Shop".notes (n int)')
    connection = connect(autocommit=place == "autocommit")
    for _ in range(7):
        connection.execute(TOTAL, ["north"], prepare=True)
    connection.commit()
    if place == "after a write":
        connection.execute('INSERT INTO "Shop".notes VALUES (1)')
    stall.do(ending, totals(), *([[]] if ending == "admit" else []))
    with caplog.at_level(logging.INFO, "advisor.client"):
        for _ in range(3):
            assert connection.execute(TOTAL, ["north"], prepare=True).fetchone() == (303,)
    connection.commit()
    assert len(caplog.records) == 1
    assert stall.db.sql('SELECT count(*) FROM "Shop".notes') == [(place == "after a write",)]


def test_it_follows_new_grants_and_leaves_a_stale_view_alone(stall, connect, monkeypatch):
    monkeypatch.setattr(sessions, "GRANTS_SECONDS", 0)
    connection = connect(stall.other, autocommit=True)

    def is_on_view():
        return ran_on_view(stall, lambda: connection.execute(TOTAL, ["north"]))[1]

    assert not is_on_view()
    stall.do("admit", totals(), [stall.other])
    assert is_on_view()
    stall.db.sql('DELETE FROM "Shop".sales WHERE id = 3')
    assert not is_on_view()
    stall.do("maintain", totals())
    assert is_on_view()


@pytest.mark.parametrize("autocommit", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        "SET search_path = tenant",
        "SELECT public.switch_tenant()",
        "CREATE TEMPORARY TABLE sales (id int)",
        "SELECT 1 AS id INTO TEMPORARY sales WHERE false",
    ],
)
def test_a_name_that_comes_to_mean_another_table(stall, connect, change, autocommit):
    stall.db.sql(f"""
        CREATE SCHEMA tenant CREATE TABLE sales {COLUMNS} GRANT SELECT ON sales TO PUBLIC;
        GRANT USAGE ON SCHEMA tenant TO PUBLIC;
        CREATE FUNCTION switch_tenant() RETURNS text RETURN set_config('search_path', 'tenant', false)""")
    connection = connect(autocommit=autocommit, options='-c search_path="Shop"')
    assert ran_on_view(stall, lambda: connection.execute(UNQUALIFIED).fetchone()) == ((300,), True)
    connection.execute(change)
    assert connection.execute(UNQUALIFIED).fetchone() == (0,)


def test_a_path_that_ends_with_its_transaction(stall, connect):
    connection = connect(autocommit=True)
    connection.execute("CREATE TEMPORARY TABLE sales (id int)")
    with connection.transaction():
        connection.execute('DROP TABLE sales; SET LOCAL search_path = "Shop"')
        assert ran_on_view(stall, lambda: connection.execute(UNQUALIFIED).fetchone()) == ((300,), True)
        raise psycopg.Rollback
    assert connection.execute(UNQUALIFIED).fetchone() == (0,)


def test_the_applications_own_mistakes_look_as_they_always_did(connect):
    connection = connect()
    with pytest.raises(psycopg.ProgrammingError, match="1 placeholders but 2 parameters"):
        connection.execute(TOTAL, ["north", "south"])
    with pytest.raises(psycopg.errors.DivisionByZero):
        connection.execute('SELECT count(*) / 0 FROM "Shop".sales')
    with pytest.raises(psycopg.errors.InFailedSqlTransaction):
        connection.execute(TOTAL, ["north"])
    connection.close()
    with pytest.raises(psycopg.OperationalError):
        connection.execute(TOTAL, ["north"])


def test_transaction_settings_and_pipelines_work_as_before(connect):
    connection = connect()
    connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
    assert connection.execute(TOTAL, ["north"]).fetchone() == (303,)
    assert connection.execute("SHOW search_path").fetchone() == ('"$user", public',)
    assert connection.execute("SHOW transaction_isolation").fetchone() == ("repeatable read",)
    with connection.pipeline():
        assert connection.execute(TOTAL, ["north"]).fetchone() == (303,)


def test_the_sqlalchemy_recipe(stall, connect):
    url = sqlalchemy.URL.create(
        "postgresql+psycopg", query=psycopg.conninfo.conninfo_to_dict(stall.db.dsn(stall.buyer))
    )
    engine = sqlalchemy.create_engine(url, connect_args={"cursor_factory": client.Cursor})
    sales = sqlalchemy.Table("sales", sqlalchemy.MetaData(), schema="Shop", autoload_with=engine)
    query = sqlalchemy.select(sqlalchemy.func.sum(sales.c.amount)).where(sales.c.region == "north")
    with engine.begin() as connection:
        assert ran_on_view(stall, lambda: connection.scalar(query)) == (303, True)
        connection.execute(sales.insert().values(region="north", amount=1))
        stall.do("admit", totals(), [])
        assert connection.scalar(query) == 304
    engine.dispose()
