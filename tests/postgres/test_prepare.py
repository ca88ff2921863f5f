import pytest

from advisor.postgres.lookups import lookup
from advisor.postgres.names import TableName
from advisor.postgres.normalized import plannable
from advisor.postgres.prepare import NO_TABLE, NOT_ALLOWED, ROW_SECURITY
from tests.support.demands import demand, outcome, prepare
from tests.support.kept_views import Stall, everything, totals

ORDERS = TableName("public", "orders")


@pytest.fixture
def shop(db):
    db.create_roles("ann", "ben")
    db.sql("""
        CREATE TABLE orders (id serial, customer int, email text, placed date);
        INSERT INTO orders (customer, email, placed)
        SELECT g % 500, 'User' || g || '@x', date '2026-01-01' + g / 20 FROM generate_series(1, 5000) g;
        CREATE TABLE secrets (id int, pin int);
        INSERT INTO secrets VALUES (1, 2);
        GRANT ALL ON orders, orders_id_seq TO ann, ben;
        ANALYZE""")
    return db


def test_a_read_gets_its_baseline_and_can_be_timed(shop):
    samples = ("SELECT * FROM orders WHERE customer = 1", "SELECT * FROM orders WHERE customer = 2")
    prepared = prepare(shop, demand("ann", *samples))
    [query] = prepared.queries
    assert (query.tables, query.written, query.search_path) == ({ORDERS}, set(), ("public",))
    assert query.statements == query.timeable == samples
    assert query.seconds == query.cost * prepared.seconds_per_cost
    assert 1e-7 < prepared.seconds_per_cost < 1e-4


def test_a_holders_logged_time_cannot_lower_the_baseline(shop):
    text = "SELECT * FROM orders"
    demands = [demand("ann", text, seconds=seconds, sped_up=sped) for seconds in (1e-9, 9) for sped in (0, 1)]
    prepared = prepare(shop, *demands)
    estimate = prepared.queries[0].cost * prepared.seconds_per_cost
    assert [query.seconds for query in prepared.queries] == [1e-9, estimate, 9, 9]


def test_names_resolve_on_each_users_own_path(shop):
    shop.create_roles("cy", "di")
    shop.sql("""
        CREATE SCHEMA ann; CREATE SCHEMA "Odd, one"; CREATE SCHEMA closed;
        CREATE TABLE ann.orders (); CREATE TABLE "Odd, one".orders (); CREATE TABLE closed.orders ();
        GRANT USAGE ON SCHEMA ann, "Odd, one" TO PUBLIC;
        GRANT SELECT ON ann.orders, "Odd, one".orders, orders TO PUBLIC""")
    shop.sql(
        f"""ALTER ROLE ben SET search_path = ann;
        ALTER ROLE ben IN DATABASE {shop.name} SET search_path = missing, "Odd, one";
        ALTER ROLE cy SET search_path = closed, PUBLIC""",
        user="postgres",
    )
    users = ("ann", "ben", "cy", "di", "no such role")
    queries = prepare(shop, *(demand(user, "SELECT * FROM orders") for user in users)).queries
    schemas = [table.schema for query in queries for table in query.tables]
    assert schemas == ["ann", "Odd, one", "public", "public", "public"]


def test_the_advisors_own_path_is_not_taken_for_a_users(shop):
    shop.sql(f"CREATE SCHEMA mine; ALTER ROLE {shop.owner} SET search_path = mine")
    assert outcome(shop, "ann", "SELECT * FROM orders").search_path == ("public",)


def test_tables_that_a_user_may_not_read_earn_her_nothing(shop):
    shop.sql("""
        CREATE VIEW lent AS SELECT id FROM secrets;
        CREATE VIEW closed AS SELECT id FROM secrets;
        CREATE VIEW as_her WITH (security_invoker) AS SELECT id FROM secrets;
        CREATE FUNCTION inlined() RETURNS SETOF secrets LANGUAGE sql STABLE AS 'SELECT * FROM secrets';
        GRANT SELECT ON lent, as_her TO ann; GRANT SELECT (id) ON secrets TO ben""")
    refused = [
        demand("ann", "SELECT * FROM secrets"),
        demand("ann", "SELECT * FROM closed"),
        demand("ann", "SELECT * FROM as_her"),
        demand("ann", "SELECT * FROM inlined()"),
        demand("ann", "SELECT * FROM lent, secrets"),
        demand("ann", "DELETE FROM secrets"),
        demand("ben", "SELECT id FROM secrets WHERE pin = 1"),
        demand("ben", "SELECT * FROM secrets"),
    ]
    allowed = [
        demand("ann", "SELECT * FROM lent"),
        demand("ben", "SELECT count(*) FROM secrets WHERE id = 1"),
    ]
    prepared = prepare(shop, *refused, *allowed)
    assert [query.demand for query in prepared.queries if query.timeable] == allowed
    assert prepared.skipped == {NOT_ALLOWED: len(refused)}


def test_a_write_that_reads_a_closed_table_counts_only_as_upkeep(shop):
    query = outcome(shop, "ann", "UPDATE orders SET customer = 1 WHERE id IN (SELECT pin FROM secrets)")
    assert (query.buyer, query.timeable, query.written) == (False, (), {ORDERS})


def test_row_security_keeps_a_read_from_earning_unless_she_is_exempt(shop):
    shop.sql("ALTER TABLE orders ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON orders USING (customer = 1)")
    assert outcome(shop, "ann", "SELECT * FROM orders") == ROW_SECURITY
    assert outcome(shop, shop.owner, "SELECT * FROM orders").timeable


def test_partitions_count_as_their_root_and_take_its_rights(shop):
    shop.sql("""
        CREATE TABLE events (kind int) PARTITION BY LIST (kind);
        CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1);
        GRANT SELECT ON events TO ann""")
    for condition in ("1", "$1"):
        query = outcome(shop, "ann", f"SELECT * FROM events WHERE kind = {condition}")
        assert query.tables == {TableName("public", "events")}
    assert outcome(shop, "ann", "SELECT * FROM events_1") == NOT_ALLOWED


def test_of_others_than_buyers_only_writes_are_kept_and_none_is_run(shop):
    write = demand("ben", "INSERT INTO orders (customer) VALUES (1)")
    prepared = prepare(shop, demand("ben", "SELECT * FROM orders"), write, buyers={"ann"})
    assert [(query.demand, query.buyer) for query in prepared.queries] == [(write, False)]
    assert shop.sql("SELECT count(*), max(last_value) FROM orders, orders_id_seq") == [(5000, 5000)]


def test_what_cannot_be_planned_is_counted_without_its_literals(shop):
    texts = [
        "SELECT * FROM orders WHERE id = 'hunter2'",
        "SELECT * FROM hunter2",
        "SELECT 1",
        "SELECT 1; SELECT 2",
    ]
    prepared = prepare(
        shop, *(demand("ann", text) for text in texts), demand("ann", texts[0], "TABLE orders")
    )
    assert [query.statements for query in prepared.queries] == [("TABLE orders",)]
    assert len(prepared.skipped) == 4
    assert prepared.skipped[NO_TABLE] == 1
    assert "hunter2" not in str(prepared.skipped)


def test_only_plain_reads_and_lookups_are_timeable(shop):
    shop.sql("CREATE VIEW locking AS SELECT * FROM orders FOR UPDATE; GRANT ALL ON locking TO ann")
    expected = {
        "SELECT * FROM orders FOR UPDATE": ("SELECT * FROM orders",),
        "SELECT id FROM orders o FOR NO KEY UPDATE OF o NOWAIT LIMIT 1": (
            "SELECT id FROM orders o  LIMIT 1",
        ),
        "DELETE FROM orders WHERE id IN (SELECT id FROM orders LIMIT 1 FOR UPDATE SKIP LOCKED)": (
            "SELECT orders.* FROM orders WHERE id IN (SELECT id FROM orders LIMIT 1 )",
        ),
        "SELECT * FROM locking": (),
        "SELECT * FROM locking FOR SHARE": (),
        "SELECT pg_sleep(1) FROM orders": (),
        "SELECT * FROM orders ORDER BY random()": (),
        "INSERT INTO orders (customer) VALUES (1)": (),
        "WITH gone AS (DELETE FROM orders RETURNING id) SELECT * FROM gone": (),
        "WITH gone AS (DELETE FROM orders RETURNING id) DELETE FROM orders WHERE id = 1": (),
        "DELETE FROM orders WHERE id = random()": (),
        "UPDATE orders SET id = random() WHERE id = 1": ("SELECT orders.* FROM orders WHERE id = 1",),
    }
    prepared = prepare(shop, *(demand("ann", text) for text in expected))
    assert {query.statements[0]: query.timeable for query in prepared.queries} == expected


@pytest.mark.parametrize(
    ("write", "read"),
    [
        ("DELETE FROM s.t;", "SELECT t.* FROM s.t"),
        (
            'DELETE FROM ONLY t AS "X" USING u WHERE a RETURNING *',
            'SELECT "X".* FROM ONLY t AS "X", u WHERE a',
        ),
        (
            "WITH w AS (SELECT 1) UPDATE t x SET a = b IS DISTINCT FROM (SELECT 1 FROM v) FROM w WHERE (e)",
            "WITH w AS (SELECT 1) SELECT x.* FROM t x, w WHERE (e)",
        ),
        ("INSERT INTO t VALUES (1) ON CONFLICT (a) DO UPDATE SET a = 2", None),
        ("UPDATE", None),
    ],
)
def test_lookup(write, read):
    assert lookup(write) == read


def test_placeholders_get_values_that_find_rows(shop):
    shop.sql("""
        ALTER TABLE orders ADD tags text[], ADD meta jsonb;
        UPDATE orders SET tags = ARRAY['a' || id % 99, 'b' || id % 77],
          meta = jsonb_build_object('ref', 'r' || id, 'card', jsonb_build_object('last', id));
        ANALYZE""")
    conditions = [
        "customer = $1 AND o.email = $2",
        "$1 = customer",
        "customer IN ($1, $2, $3)",
        "customer = ANY($1)",
        "lower(email) = $1",
        "lower(o.email) = lower($1)",
        'UPPER("o"."email"::text) = UPPER($1)',
        "meta ->> 'ref' = $1",
        "((o.meta -> 'card' ->> 'last') = $1)",
        "tags @> $1::text[]",
        "tags && $1",
        "customer = $1 FOR UPDATE SKIP LOCKED",
        "placed BETWEEN $1 AND $2",
        "placed >= date $1 AND placed < $2::date LIMIT $3",
    ]
    texts = [f"SELECT id FROM orders o WHERE {condition}" for condition in conditions]
    texts += ["SELECT extract($1 FROM placed), count($2) FROM orders WHERE id = $3 GROUP BY 1"]
    texts += ["UPDATE orders SET email = $1 WHERE id = $2"]
    queries = prepare(shop, *(demand("ann", text) for text in texts)).queries
    assert len(queries) == len(texts)
    connection = shop.connect("ann")
    for query in queries:
        assert len(query.timeable) > 2, query.statements
        assert all(0 < len(connection.execute(text).fetchall()) < 1000 for text in query.timeable), query


@pytest.mark.parametrize(
    "condition",
    [
        "email LIKE $1",
        "placed > now() - interval $1",
        "id + customer = $1",
        "id + (customer) = $1",
        "abs(id) = $1",
        "email = lower($1) || 'x'",
    ],
)
def test_a_condition_is_never_filled_with_a_guess(shop, condition):
    assert outcome(shop, "ann", f"SELECT id FROM orders WHERE {condition}").timeable == ()


def test_constants_that_lost_their_type_are_still_planned(shop):
    texts = [
        "SELECT sum(CASE WHEN id = $1 THEN $2 ELSE $3 END), concat($4, max(id)) FROM orders",
        "SELECT date_trunc($1, placed) FROM orders GROUP BY date_trunc($2, placed) HAVING count(*) > $3",
        "SELECT id FROM orders WHERE customer < $1 + $2 AND ($3 IS NULL OR id = $4)",
        "SELECT id FROM orders WHERE placed > now() - $1",
        "SELECT id FROM orders WHERE placed < date $1 + interval $2 year",
    ]
    assert prepare(shop, *(demand("ann", text) for text in texts)).skipped == {}


def test_respelling_leaves_valid_sql_alone():
    valid = "SELECT a AT TIME ZONE $1, '$1', b::date, c::timestamp AT TIME ZONE $2 FROM t WHERE date = $3"
    assert plannable(valid) == valid
    assert plannable("SELECT timestamp with time zone $1") == "SELECT  CAST($1 AS timestamp with time zone)"


def test_a_holders_statement_on_her_view_gets_through(db):
    stall = Stall(db)
    view = stall.sell(totals())
    query = outcome(db, stall.buyer, f"{everything(view)} WHERE region = 'north'")
    assert query.buyer and query.timeable
    assert outcome(db, stall.other, everything(view)) == NOT_ALLOWED
