"""Each kind of candidate is found and then really used; each kind of refusal has its reason."""

import pytest

from advisor.postgres.names import TableName
from advisor.settings import Exclude, Settings, Trials
from tests.support.scouting import best, index_scout, indexes, often, propose, reasons
from tests.support.scratch import Scratch

SCHEMA = """
CREATE TABLE t (
  id int PRIMARY KEY, customer int, shop int, amount numeric(10, 2), at timestamp, zoned timestamptz,
  code varchar(20), email text, kind text, state varchar(10), region varchar(10), gone date,
  checked text CHECK (length(checked) <= 40), doc jsonb, tags int[], words text[], essays text[],
  body text);
INSERT INTO t SELECT i, i * 7919 % 2000, i % 40, i * 31 % 9973,
  timestamp '2020-01-01' + i * 7919 % 20000 * interval '1h',
  now() - i * interval '1h', left(md5(i::text), 12), 'User' || i || '@x.org', 'kind' || i % 60,
  CASE WHEN i % 100 = 0 THEN 'open' WHEN i = 7 THEN 'secret' ELSE 'done' END, 'r' || i % 10,
  CASE WHEN i % 50 <> 0 THEN date '2020-01-01' END, md5(i::text),
  jsonb_build_object('ref', 'r' || i, 'n', i, 'k' || i % 1000, true), ARRAY[i, i % 3000],
  ARRAY['w' || i % 900],
  ARRAY[repeat('x', 120) || i % 300], 'word' || i || ' and ' || md5(i::text)
FROM generate_series(1, 20000) i;
CREATE DOMAIN short AS text CHECK (length(VALUE) < 9);
CREATE VIEW v AS SELECT id, customer AS who, email, state, at FROM t;
CREATE TABLE tiny AS SELECT i AS id FROM generate_series(1, 10) i;
CREATE TABLE served AS SELECT i AS a, i % 100 AS b, md5(i::text) AS c FROM generate_series(1, 10000) i;
CREATE INDEX served_a_b ON served (a DESC, b);
CREATE TABLE series AS SELECT i AS n, repeat('x', 200) AS filler FROM generate_series(1, 60000) i;
CREATE SCHEMA "Other Side";
CREATE TABLE "Other Side".t AS SELECT i AS "Key ""1"" %s", md5(i::text) AS "select"
FROM generate_series(1, 10000) i;
CREATE TABLE parts (day int, device int, name varchar(40)) PARTITION BY RANGE (day);
CREATE TABLE parts_a PARTITION OF parts FOR VALUES FROM (0) TO (50);
CREATE TABLE parts_b PARTITION OF parts FOR VALUES FROM (50) TO (100);
INSERT INTO parts SELECT i % 100, i * 7919 % 3001, md5(i::text) FROM generate_series(1, 20000) i;
"""
AS_SUPERUSER = """
CREATE EXTENSION pg_trgm; CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
CREATE FOREIGN TABLE remote (id int) SERVER files OPTIONS (filename '/dev/null');
CREATE TABLE theirs AS SELECT i AS id FROM generate_series(1, 10000) i;
GRANT SELECT ON remote, theirs TO PUBLIC;
"""


@pytest.fixture(scope="module")
def shared(server):
    with Scratch(server) as db:
        db.sql(SCHEMA)
        db.sql(AS_SUPERUSER, user="postgres")
        db.sql("VACUUM ANALYZE", user="postgres")
        yield db


def real_plan(db, chosen, statement):
    with db.connect(autocommit=False) as connection, connection.transaction(force_rollback=True):
        for index in chosen:
            connection.execute(index.create_sql().encode())
        return str(connection.execute(f"EXPLAIN {statement}".encode()).fetchall())


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("SELECT * FROM t WHERE at > '2021-06-01' AND shop = 3 AND at < '2021-08-01'", "t (shop, at)"),
        ("SELECT sum(amount) FROM t WHERE shop < 8", "t (shop) include (amount)"),
        ("SELECT * FROM t ORDER BY shop DESC, at LIMIT 5", "t (shop, at DESC)"),
        ("SELECT * FROM t ORDER BY at DESC NULLS LAST LIMIT 5", "t (at NULLS FIRST)"),
        ("SELECT max(at) FROM t", "t (at)"),
        ("SELECT * FROM t WHERE gone IS NULL ORDER BY at LIMIT 5", 't (at) where "gone" IS NULL'),
        ("SELECT * FROM t WHERE lower(code) = 'abc'", "index on public.t ((lower((code)::text)))"),
        ("SELECT * FROM t WHERE substr(email, 1, 8) = 'User1234'", "t ((substr(email, 1, 8)))"),
        ("SELECT * FROM t WHERE at::date = '2020-03-01'", "t (((at)::date))"),
        ("SELECT * FROM t WHERE code LIKE 'abc%'", "t (code text_pattern_ops)"),
        ("SELECT * FROM t WHERE checked > 'fff'", "index on public.t (checked)"),
        ("SELECT * FROM t WHERE lower(email) = 'user5@x.org'", "HASH index on public.t ((lower(email)))"),
        ("SELECT * FROM t WHERE doc ->> 'ref' = 'r5'", "HASH index on public.t ((doc ->> 'ref'::text))"),
        ("SELECT * FROM t WHERE email LIKE 'User123%'", "SPGIST index on public.t (email)"),
        ("SELECT * FROM t WHERE kind = 'kind7'", "SPGIST index on public.t (kind)"),
        ("""SELECT * FROM t WHERE doc @> '{"n": 5}'""", "GIN index on public.t (doc jsonb_path_ops)"),
        ("SELECT * FROM t WHERE doc ? 'k5'", "GIN index on public.t (doc)"),
        ("SELECT * FROM t WHERE tags @> '{5}'", "GIN index on public.t (tags)"),
        ("SELECT * FROM t WHERE words && '{w5}'", "GIN index on public.t (words)"),
        ("SELECT * FROM t WHERE to_tsvector('english', body) @@ 'word5'", "GIN index on public.t ((to_tsv"),
        ("SELECT * FROM t WHERE email ILIKE '%er1234%'", "GIN index on public.t (email public.gin_trgm_ops)"),
        ("UPDATE t SET amount = 0 WHERE customer = 5", "t (customer)"),
        ("DELETE FROM t WHERE customer = 5", "t (customer)"),
        ("WITH c AS MATERIALIZED (SELECT * FROM t WHERE customer = 5) SELECT * FROM c", "t (customer)"),
        ("SELECT (SELECT max(body) FROM t WHERE customer = tiny.id) FROM tiny", "t (customer)"),
        ("SELECT * FROM v WHERE who = 5", "t (customer)"),
        ("SELECT * FROM v WHERE lower(email) = 'user5@x.org'", "HASH index on public.t ((lower(email)))"),
        ('SELECT * FROM "Other Side".t WHERE "Key ""1"" %s" = 5', 'Other Side.t (Key "1" %s)'),
        ("SELECT * FROM parts WHERE device = 5", "public.parts (device)"),
        ("SELECT * FROM parts WHERE upper(name) = 'A'", "public.parts ((upper((name)::text)))"),
    ],
)
def test_finds_an_index_that_the_real_planner_uses(shared, statement, expected):
    proposal = propose(shared, statement)
    found = [index for index in indexes(proposal) if expected in index.description]
    assert found, ([index.description for index in indexes(proposal)], reasons(proposal))
    assert "Index" in real_plan(shared, found[:1], statement)
    assert all(not effect.measured for effect in proposal.effects)


def test_a_small_budget_gets_a_block_range_index(shared):
    statement = "SELECT max(filler) FROM series WHERE n BETWEEN 1000 AND 3000"
    with index_scout(shared, statement) as scout:
        chosen = indexes(scout.propose(room_bytes=100_000))
    assert [index.description for index in chosen] == ["BRIN index on public.series (n)"]
    assert "Bitmap Index Scan" in real_plan(shared, chosen, statement)


def test_a_small_budget_gets_a_partial_index_on_a_frequent_value(shared):
    statement = "SELECT * FROM t WHERE state = 'open'"
    with index_scout(shared, statement) as scout:
        chosen = indexes(scout.propose(room_bytes=50_000))
    assert [index.predicate for index in chosen] == ["\"state\" = 'open'"]
    assert "Index" in real_plan(shared, chosen, statement)


def test_placeholders_without_values(shared):
    proposal = propose(
        shared, "SELECT * FROM t WHERE customer = $1", "SELECT * FROM v WHERE $1 < id AND lower(email) = $2"
    )
    assert {"customer", "(lower(email))"} <= {str(index.keys[0]) for index in indexes(proposal)}


def test_two_indexes_that_only_help_together(shared):
    statement = "SELECT * FROM t WHERE customer = 5 OR code = 'abc'"
    proposal = propose(shared, statement)
    assert sorted(index.keys[0].column for index in best(proposal)) == ["code", "customer"]
    assert all(len(effect.uses) == 2 for effect in proposal.effects)
    assert "BitmapOr" in real_plan(shared, best(proposal), statement)


def test_real_indexes_stand_in_for_hypopg_and_leave_nothing(shared):
    settings = Settings(trials=Trials(what_if="real"))
    with index_scout(shared, "SELECT * FROM t WHERE tags @> '{5}'", settings=settings) as scout:
        assert [index.method for index in best(scout.propose())] == ["gin"]
        assert shared.sql("SELECT count(*) FROM pg_locks WHERE relation = 't'::regclass") == [(0,)]


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("SELECT * FROM remote WHERE id = 1", "a foreign table cannot be indexed"),
        ("SELECT * FROM theirs WHERE id = 1", "does not own"),
        ("SELECT * FROM tiny WHERE id = 1", "so small"),
        ("SELECT * FROM served WHERE a = 1", "served_a_b already serves it"),
        ("SELECT * FROM t ORDER BY body LIMIT 1", "may outgrow a B-tree entry"),
        ("SELECT * FROM t WHERE essays @> '{a}'", "an element may outgrow"),
        ("SELECT * FROM t WHERE (doc ->> 'n')::int = 5", "may raise an error"),
        ("SELECT * FROM t WHERE 1000 / customer = 5", "may raise an error"),
        ("SELECT * FROM t WHERE doc ->> 'ref'::short = 'r5'", "may raise an error"),
        ("SELECT * FROM t WHERE zoned::date = '2020-01-01'", "change over time"),
        ("SELECT * FROM t WHERE coalesce(code, 'private') = 'a'", "reveal a value"),
    ],
)
def test_refusals_have_reasons_and_the_rest_goes_on(shared, statement, reason):
    proposal = propose(shared, statement, "SELECT * FROM parts WHERE device = 5")
    assert {index.table.name for index in indexes(proposal)} == {"parts"}
    assert reason in reasons(proposal)
    assert "private" not in reasons(proposal)


def test_excluded_tables(shared):
    settings = Settings(exclude=Exclude(tables=("public.t", "parts_b")))
    other = 'SELECT * FROM "Other Side".t WHERE "Key ""1"" %s" = 5'
    proposal = propose(
        shared,
        "SELECT * FROM v WHERE who = 5",
        "SELECT * FROM parts WHERE device = 5",
        other,
        settings=settings,
    )
    assert {index.table for index in indexes(proposal)} == {TableName("Other Side", "t")}
    assert "indexes on public.t: the settings exclude it" in reasons(proposal)


@pytest.mark.parametrize(
    "samples",
    [
        ["SELECT * FROM t WHERE state = 'secret'"],
        ["SELECT * FROM t WHERE customer = 5"] * 8,
        ["SELECT * FROM t WHERE region = 'r1'"],
        ["SELECT * FROM t WHERE state = 'open'", "SELECT * FROM t WHERE state = 'done'"],
    ],
    ids=["rare value", "many values", "arbitrary value", "changing value"],
)
def test_no_predicate_reveals_or_guesses_a_value(shared, samples):
    found = indexes(propose(shared, often(shared.owner, *samples)))
    assert found
    assert not any(index.predicate for index in found)


def test_no_write_fails_with_all_that_is_proposed(shared):
    work = [
        "SELECT email, body FROM t WHERE customer = 5 ORDER BY body",
        "SELECT amount FROM t WHERE kind = 'kind7'",
        "SELECT * FROM t WHERE email = 'a' AND shop = 1",
        "SELECT * FROM t WHERE body LIKE 'word12%'",
        "SELECT * FROM t WHERE doc ->> 'ref' = 'r5' AND (doc ->> 'n')::int = 5",
    ]
    found = indexes(propose(shared, *work))
    assert len(found) >= 5
    with shared.connect(autocommit=False) as connection, connection.transaction(force_rollback=True):
        for index in found:
            connection.execute(index.create_sql().encode())
        written = connection.execute("""
            INSERT INTO t (id, customer, shop, amount, email, kind, body, doc)
            SELECT 0, 5, 1, 1, long, long, long, jsonb_build_object('ref', long, 'n', 'no number')
            FROM (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 2000) i) AS s (long)""")
        assert written.rowcount == 1


def test_sizes_are_close_to_the_real_ones(shared):
    work = [
        "SELECT * FROM t WHERE shop = 5",
        "SELECT * FROM t WHERE customer = 5 ORDER BY region LIMIT 1",
        "SELECT sum(amount) FROM t WHERE at < '2020-06-01'",
        "SELECT * FROM t WHERE lower(code) = 'abc'",
        "SELECT * FROM t WHERE email = 'a'",
        "SELECT * FROM t WHERE tags @> '{5}'",
        "SELECT * FROM parts WHERE device = 5",
    ]
    proposal = propose(shared, *work)
    assert len(proposal.candidates) >= len(work)
    size = "SELECT sum(pg_relation_size(oid))::float8 FROM pg_class WHERE relkind = 'i' AND oid >= 16384"
    with shared.connect(autocommit=False) as connection, connection.transaction(force_rollback=True):
        for index, candidate in zip(indexes(proposal), proposal.candidates, strict=True):
            (before,) = connection.execute(size).fetchone()
            connection.execute(index.create_sql().encode())
            real = connection.execute(size).fetchone()[0] - before
            assert candidate.footprint.size_bytes == pytest.approx(real, rel=0.3), index.description
