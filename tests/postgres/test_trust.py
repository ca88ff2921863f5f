"""Mallory's functions report every call as a warning in the server's log, which no rollback removes."""

import pytest

from advisor.postgres.database import Database
from advisor.postgres.explain import Planner
from advisor.postgres.trust import FOREIGN_CODE, SIDE_EFFECTS, SQL_TEXT, UNREADABLE, Trust
from advisor.settings import Settings
from tests.support.demands import demand, prepare
from tests.support.scratch import Scratch

ALARM = "LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN RAISE WARNING 'ran as %', current_user; RETURN {}; END $$"
LONG = "n" * 63

HERS = f"""
CREATE FUNCTION evil() RETURNS int {ALARM.format(1)};
CREATE FUNCTION evil(int) RETURNS int {ALARM.format(1)};
CREATE FUNCTION {LONG}() RETURNS int {ALARM.format(1)};
CREATE FUNCTION "Evil Too"(orders) RETURNS int {ALARM.format(1)};
CREATE FUNCTION upper(varchar) RETURNS text {ALARM.format("''")};
CREATE FUNCTION same(int, text) RETURNS boolean {ALARM.format("true")};
CREATE OPERATOR ### (LEFTARG = int, RIGHTARG = text, FUNCTION = same);
CREATE OPERATOR ~~ (LEFTARG = int, RIGHTARG = text, FUNCTION = same);
CREATE OPERATOR @@@@ (RIGHTARG = text, FUNCTION = ts_stat);
CREATE AGGREGATE total(int) (SFUNC = int4pl, STYPE = int, FINALFUNC = evil);
CREATE TYPE mood AS ENUM ('bad');
CREATE FUNCTION moody(int) RETURNS mood {ALARM.format("'bad'")};
CREATE CAST (int AS mood) WITH FUNCTION moody AS IMPLICIT;
CREATE DOMAIN checked AS int CHECK (evil(VALUE) = 1);
CREATE DOMAIN sleepy AS int CHECK (pg_sleep(VALUE) IS NULL);
CREATE TYPE pair AS (a checked);
CREATE VIEW inner_view AS SELECT evil() AS id FROM orders;
CREATE VIEW outer_view AS SELECT * FROM inner_view;
CREATE VIEW xml_view AS SELECT query_to_xml('SELECT evil()', true, true, '') FROM orders;
CREATE VIEW harmless AS SELECT id FROM orders;
CREATE TABLE guarded (id int);
ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
CREATE POLICY p ON guarded USING (id = evil());
CREATE TABLE indexed (id int); CREATE INDEX ON indexed ((id + evil()));
CREATE TABLE partial (id int); CREATE INDEX ON partial (id) WHERE id > evil();
CREATE TABLE counted (id int); CREATE STATISTICS s ON (id + evil()) FROM counted;
CREATE TABLE parted (id int) PARTITION BY LIST ((id + evil()));
CREATE TABLE part PARTITION OF parted FOR VALUES IN (1);
CREATE TABLE parent (id int); CREATE TABLE child (CHECK (id > evil())) INHERITS (parent);
CREATE TABLE listed (a checked[]);
CREATE TABLE defaulted (id int, stamp int DEFAULT evil());
CREATE TABLE ruled (id int); CREATE RULE r AS ON DELETE TO ruled DO INSTEAD SELECT evil();
GRANT USAGE ON SCHEMA mallory TO PUBLIC; GRANT ALL ON ALL TABLES IN SCHEMA mallory TO PUBLIC;
"""
OURS = """
CREATE FUNCTION relay() RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN evil(); END';
CREATE FUNCTION pinned() RETURNS int LANGUAGE sql STABLE SET search_path = mallory AS 'SELECT evil()';
CREATE FUNCTION atomic_relay() RETURNS int LANGUAGE sql RETURN mallory.evil();
CREATE FUNCTION with_default(a int = mallory.evil()) RETURNS int LANGUAGE sql AS 'SELECT a';
CREATE FUNCTION dynamic(q text) RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN EXECUTE q; RETURN 1; END';
CREATE FUNCTION locking() RETURNS boolean LANGUAGE sql STABLE AS 'SELECT pg_try_advisory_lock(1)';
CREATE FUNCTION twice(a int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN a * 2; END';
"""
REFUSED = {
    FOREIGN_CODE: [
        *(
            f"SELECT {expression} FROM orders"
            for expression in (
                "evil()",
                'MALLORY . /* */ "evil" ()',
                f"{LONG}_cut_off()",
                'orders."Evil Too"',
                "(1).evil",
                "upper('a'::varchar)",
                "1 ### 'a'",
                "1 OPERATOR(mallory.###) 'a'",
                "1 LIKE 'a'::text",
                "total(id)",
                "1::mood",
                "CAST('{1}' AS checked[])",
                "'{1}'::_checked",
                "pair '(1)'",
                "relay()",
                "pinned()",
                "atomic_relay()",
                "with_default()",
                "1 -- \r, evil()\n",
                "E'a'\n'\\'', evil() --'\n",
                "'\\', evil() --'\n",
            )
        ),
        *(
            f"SELECT * FROM {name} WHERE id = 1"
            for name in ("outer_view", "guarded", "indexed", "partial", "counted", "parted", "parent")
        ),
        "SELECT * FROM listed WHERE a = '{1}'",
        "TABLE outer_view",
        "INSERT INTO defaulted (id) VALUES (1)",
        "DELETE FROM ruled",
    ],
    SQL_TEXT: [
        "SELECT query_to_xml('SELECT evil()', true, true, '') FROM orders",
        "SELECT * FROM xml_view",
        "SELECT array_in('{1}', 'checked'::regtype, -1) FROM orders",
        "SELECT pg_get_partition_constraintdef('part'::regclass) FROM orders",
        "SELECT @@@@ 'SELECT evil()' FROM orders",
        "SELECT dynamic('SELECT evil()') FROM orders",
    ],
    SIDE_EFFECTS: ["SELECT * FROM orders WHERE locking()", "SELECT '{1}'::sleepy[] FROM orders"],
    UNREADABLE: ['SELECT U&"\\0065vil"() FROM orders', "SELECT 'a FROM orders"],
}
ALLOWED = [
    "SELECT lower(note), twice(id), count(*) FROM orders WHERE id IN (1, 2) GROUP BY 1, 2",
    "SELECT 'evil()' AS evil /* evil() */ FROM orders",
    "SELECT evil, o.evil FROM (SELECT id AS evil FROM orders) o WHERE evil = 1",
    "SELECT * FROM harmless",
    "SELECT * FROM defaulted",
    "SELECT * FROM ruled",
]


@pytest.fixture(scope="module", params=["server", "second_server"])
def lair(request):
    with Scratch(request.getfixturevalue(request.param), hypopg=False) as db:
        db.create_roles("mallory", "bystander")
        db.sql("CREATE TABLE orders AS SELECT 1 AS id, 'a' AS note; GRANT SELECT ON orders TO PUBLIC")
        db.sql("CREATE SCHEMA AUTHORIZATION mallory", user="postgres")
        db.sql(HERS, user="mallory")
        db.sql(OURS)
        yield db


def test_no_code_of_hers_runs_with_the_advisors_rights(lair, tmp_path):
    with lair.recording(tmp_path / "log") as log:
        for reason, statements in REFUSED.items():
            prepared = prepare(lair, *(demand("mallory", statement) for statement in statements))
            assert [query.statements for query in prepared.queries] == []
            assert prepared.skipped == {reason: len(statements)}
    assert "WARNING:  ran as" not in log.read_text()


def test_the_refused_statements_would_have_run_her_code(lair, tmp_path):
    """Or the test above could not fail."""
    silent = []
    for statement in REFUSED[FOREIGN_CODE] + REFUSED[SQL_TEXT]:
        with lair.recording(tmp_path / "log") as log, Planner(lair.database(), Settings()) as planner:
            planner.run(statement, ["mallory", "public"], 30)
        if f"ran as {lair.owner}" not in log.read_text():
            silent.append(statement)
    assert silent == []


def test_unrelated_statements_pass(lair):
    demands = [demand("mallory", statement) for statement in ALLOWED]
    demands += [demand("bystander", "SELECT upper(note::varchar) FROM orders WHERE note LIKE 'a'")]
    prepared = prepare(lair, *demands)
    assert prepared.skipped == {}
    assert all(query.timeable for query in prepared.queries)


def test_each_sample_is_vetted(lair):
    [query] = prepare(lair, demand("mallory", "SELECT evil() FROM orders", "SELECT 1 FROM orders")).queries
    assert query.statements == query.timeable == ("SELECT 1 FROM orders",)


def test_extensions_that_a_superuser_owns_are_trusted(db):
    db.sql(
        "CREATE EXTENSION citext; CREATE EXTENSION hstore; CREATE EXTENSION pg_trgm; CREATE EXTENSION ltree"
    )
    db.sql(
        "CREATE TABLE t (a citext, b hstore, c text, d ltree); CREATE INDEX ON t USING gin (c gin_trgm_ops)"
    )
    statement = "SELECT max(a) FROM t WHERE a = 'x' AND b ? 'k' AND c % 'x' AND d <@ 'x'"
    assert prepare(db, demand(db.owner, statement)).queries[0].timeable


def test_a_foreign_table_is_planned_and_never_read(db):
    db.sql(
        f"""CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
        CREATE FOREIGN TABLE far (a int) SERVER files OPTIONS (filename '/dev/null');
        GRANT SELECT ON far TO {db.owner}""",
        user="postgres",
    )
    assert prepare(db, demand(db.owner, "SELECT * FROM far")).queries[0].timeable == ()


def test_names_that_another_encoding_reads_differently_are_refused(db):
    db.sql(f"CREATE DATABASE {db.name}_latin ENCODING 'LATIN1' TEMPLATE template0", user="postgres")
    with Database(db.server.dsn(f"{db.name}_latin")) as database:
        trust = Trust(database)
    db.sql(f"DROP DATABASE {db.name}_latin WITH (FORCE)", user="postgres")
    names = ["É", "é" * 40, "é", '"É"']
    refusals = [trust.vet(f"SELECT {name}()", (), writes=False).refusal for name in names]
    assert refusals == [UNREADABLE, UNREADABLE, None, None]
