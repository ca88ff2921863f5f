"""What is rewritten, and what is left alone. Every rewrite is run beside its original."""

import json
import random

import pytest

from advisor.postgres.catalog import read_catalog
from advisor.views.definition import ViewDefinition
from advisor.views.outputs import signature
from advisor.views.rewriter import Reading, Rewriter
from advisor.views.shadows import Shadows, read_shadows
from advisor.views.sketches import sketch
from advisor.workload.lexer import tokens
from tests.support.scratch import Scratch

SCHEMA = """
CREATE SCHEMA advisor_views;
CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TABLE shops (id int PRIMARY KEY, city text, name text);
CREATE TABLE sales (id int PRIMARY KEY, shop int, day date, at timestamptz, kind text, qty int,
                    price numeric(8, 2), rate numeric, weight float8, tag text COLLATE loose, note text);
CREATE TABLE nothing (shop int, qty int);
INSERT INTO shops SELECT n, (ARRAY['Oslo', 'Rome', NULL])[n % 3 + 1], n FROM generate_series(0, 5) n;
INSERT INTO sales
SELECT n, nullif(n % 8, 7), date '2024-01-01' + n % 5 * 100, to_timestamp(1.7e9 + n * 18000),
       (ARRAY['a', 'b', NULL])[n % 3 + 1], CASE WHEN n = 7 THEN 2000000000 ELSE nullif(n % 4, 3) END, n / 7.0,
       round(1, n % 3), n / 7.0, (ARRAY['x', 'X'])[n % 2 + 1], 'note'
FROM generate_series(1, 60) n;
"""
BY_KIND = (
    "SELECT kind, day, count(*), sum(qty), avg(qty), avg(price), min(price) FROM sales GROUP BY kind, day"
)
BY_CITY = "SELECT city, kind, sum(price) FROM sales s JOIN shops h ON h.id = s.shop GROUP BY city, kind"
JOINED = "SELECT city, s.id, qty, weight, shop FROM sales s JOIN shops h ON h.id = s.shop"
NARROW = "SELECT id, shop, qty, weight FROM sales"


class Bench:
    def __init__(self, db):
        db.sql(SCHEMA)
        self.db, self.connection = db, db.connect()
        self.catalog = read_catalog(db.database())

    def sketches(self, *samples, keep_values=False):
        readings = [Reading(sample, self.catalog, ["public"], Shadows()) for sample in samples]
        return sketch(readings, keep_values=keep_values)

    def view(self, query):
        """The fullest view that the query suggests, built."""
        view = max(self.sketches(query), key=lambda each: (len(each.reads), each.grouped, each.name))
        self.connection.execute(
            f"CREATE TABLE IF NOT EXISTS {view.relation.quoted} AS {view.select}".encode()
        )
        return view

    def rewrite(self, views, query, connection=None):
        connection = connection or self.connection
        path = connection.execute("SELECT pg_catalog.current_schemas(false)").fetchone()[0]
        return Rewriter(views, self.catalog, path, read_shadows(connection)).rewrite(query)

    def same(self, views, query):
        text = self.rewrite(views, query)
        assert text is not None
        assert signature(self.connection, text, ["public"]) == signature(self.connection, query, ["public"])
        before, after = (list(map(repr, self.connection.execute(each.encode()))) for each in (query, text))
        assert (after == before) if "ORDER BY" in query else (sorted(after) == sorted(before))
        return text


@pytest.fixture(scope="module")
def bench(server):
    with Scratch(server) as db:
        yield Bench(db)


@pytest.mark.parametrize(
    ("source", "query"),
    [
        (NARROW, "SELECT a.id, b.qty FROM sales a FULL JOIN sales AS b USING (shop)"),
        (NARROW, "SELECT name FROM shops h WHERE EXISTS (SELECT * FROM sales WHERE shop = h.id AND qty > 1)"),
        (NARROW, "SELECT shop, count(*) FROM public.sales GROUP BY ROLLUP (shop)"),
        (NARROW, "SELECT id, sum(qty) OVER (PARTITION BY shop ORDER BY id) FROM sales"),
        (NARROW, "SELECT shop, sum(weight) FROM sales GROUP BY 1"),
        (NARROW, "WITH RECURSIVE r(n) AS (SELECT 9 UNION SELECT shop FROM r, sales WHERE id = n) "
                 "SELECT n FROM r"),
        (BY_KIND, BY_KIND),
        (BY_KIND, f"{BY_KIND} HAVING sum(qty) > 2 ORDER BY 1 NULLS FIRST, day DESC LIMIT 5"),
        (BY_KIND, "SELECT count(*), sum(qty), avg(qty), avg(price), min(price) FROM sales"),
        (BY_KIND, "SELECT count(*), count(qty), sum(qty), avg(price) FROM sales WHERE kind = 'none'"),
        (BY_KIND, "SELECT extract(year FROM day), date_part('year', day), count(*) FROM sales GROUP BY 1, 2"),
        (BY_KIND, "SELECT count(DISTINCT kind), count(kind), sum(qty) FILTER (WHERE kind = 'a') FROM sales"),
        (BY_KIND, "SELECT sum(CASE WHEN kind = 'b' THEN price ELSE 0.125 END), sum(2), max(day) FROM sales"),
        (BY_KIND, "SELECT DISTINCT kind FROM sales WHERE day < current_date"),
        (BY_KIND, "SELECT kind, rank() OVER (ORDER BY sum(qty)) FROM sales GROUP BY kind"),
        (BY_KIND, "SELECT kind AS day, count(*) AS sum_qty FROM sales GROUP BY kind ORDER BY day, sum_qty"),
        (BY_KIND, "SELECT k, sum(q) FROM (SELECT upper(kind) AS k, qty AS q FROM sales) AS s GROUP BY k"),
        (BY_KIND, "WITH s AS (SELECT kind, qty FROM sales WHERE day > '2024-02-01') SELECT sum(qty) FROM s"),
        (BY_KIND, "select(kind),sum(qty)total from sales where(kind)is null group by(kind)"),
        (BY_CITY, "SELECT SUM(x.price) FROM shops, sales x WHERE x.shop = shops.id GROUP BY city"),
        (BY_CITY, "SELECT count(*) FROM sales, shops h "
                  "WHERE (shop = h.id AND kind = 'a') OR (h.id = shop AND city = 'Oslo')"),
        (BY_CITY, "SELECT o.name, sum(price) FROM sales JOIN shops h ON h.id = shop "
                  "LEFT JOIN shops o ON o.city = h.city GROUP BY 1"),
        (JOINED, "SELECT s.id, s.qty, count(*) FROM sales s JOIN shops h ON h.id = shop GROUP BY s.id"),
        (JOINED, "SELECT h.id, o.name FROM shops o, shops h, sales WHERE o.id = h.id AND o.id = shop"),
        ("SELECT count(*), sum(qty) FROM nothing", "SELECT sum(qty), count(*) FROM nothing"),
        ("SELECT shop, sum(qty) FROM nothing GROUP BY 1", "SELECT sum(qty), count(*) FROM nothing"),
        ("SELECT sum(qty * qty) FROM sales WHERE qty < 9", "SELECT sum(qty * qty) FROM sales WHERE qty < 5"),
        ("SELECT sum(price/qty) FROM sales WHERE qty > 0", "SELECT sum(price/qty) FROM sales WHERE qty > 1"),
    ],
)  # fmt: skip
def test_rewrites(bench, source, query):
    bench.same([bench.view(source)], query)


@pytest.mark.parametrize(
    ("source", "query"),
    [
        (NARROW, "SELECT id, note FROM sales"),
        (NARROW, "SELECT * FROM sales"),
        (NARROW, "SELECT s FROM sales s"),
        (NARROW, "SELECT qty FROM sales JOIN shops h ON h.id = shop WHERE city = '' AND qty * 2 > 1"),
        (NARROW, "SELECT qty FROM sales JOIN shops h ON h.id = shop AND name::int > 1"),
        (NARROW, "SELECT (SELECT * FROM (SELECT max(qty) AS most FROM sales) AS m)"),
        (NARROW, "SELECT 1 FROM " + ", ".join(f"sales s{number}" for number in range(201))),
        (NARROW, "SELECT id, ctid FROM sales"),
        (NARROW, "SELECT id FROM sales FOR UPDATE"),
        (NARROW, "SELECT id INTO copied FROM sales"),
        (NARROW, "SELECT id FROM ONLY sales"),
        (NARROW, "SELECT id FROM sales TABLESAMPLE SYSTEM (50)"),
        (NARROW, "SELECT id FROM sales NATURAL JOIN shops"),
        (NARROW, "SELECT id FROM sales WHERE random() < 0.5"),
        (NARROW, "SELECT id FROM sales LIMIT 3"),
        ("SELECT rate FROM sales", "SELECT min(rate) FROM sales"),
        ("SELECT rate FROM sales", "SELECT count(*), rate FROM sales GROUP BY 2"),
        (NARROW, "SELECT array_agg(id) FROM sales"),
        (NARROW, "SELECT id, row_number() OVER () FROM sales"),
        (NARROW, "SELECT id, qty FROM sales GROUP BY id"),
        (NARROW, "SELECT qty FROM sales WHERE id = 5"),
        (NARROW, "SELECT id FROM sales; SELECT 1"),
        (NARROW, "WITH sales AS (SELECT 1 AS id) SELECT id FROM sales"),
        (NARROW, "WITH gone AS (DELETE FROM shops RETURNING id) SELECT id FROM sales"),
        (NARROW, "INSERT INTO nothing SELECT shop, qty FROM sales"),
        (NARROW, "SELECT 'sales' -- FROM sales"),
        (NARROW, "SELECT id FROM sales WHERE 'unclosed"),
        (NARROW, "SELECT " + "(" * 5000 + "id" + ")" * 5000 + " FROM sales"),
        (BY_KIND, "SELECT kind FROM sales"),
        (BY_KIND, "SELECT DISTINCT kind, count(*) OVER () FROM sales"),
        (BY_KIND, "SELECT max(price) FROM sales"),
        (BY_KIND, "SELECT sum(DISTINCT qty) FROM sales"),
        (BY_KIND, "SELECT count(*) FROM sales WHERE qty > 1"),
        (BY_KIND, "SELECT kind, count(*) FROM sales GROUP BY CUBE (kind)"),
        (BY_KIND, "SELECT (SELECT sum(qty) FROM shops WHERE id = 1) FROM sales"),
        (BY_CITY, "SELECT sum(price) FROM sales"),
        (BY_CITY, "SELECT sum(price) FROM sales LEFT JOIN shops h ON h.id = shop"),
        (BY_CITY, "SELECT sum(price) FROM sales, shops h WHERE h.id = shop OR kind = 'a'"),
        (JOINED, "SELECT DISTINCT coalesce(qty, 0.0) FROM sales s JOIN shops h ON h.id = s.shop"),
        (
            JOINED,
            "SELECT city FROM sales JOIN shops h ON h.id = shop WHERE qty NOT IN (0, 9) AND h.id / qty > 1",
        ),
        (JOINED, "SELECT sum(weight) FROM sales s JOIN shops h ON h.id = s.shop"),
        ("SELECT count(*) FROM nothing", "SELECT name, count(*) FROM nothing, shops GROUP BY name"),
    ],
    ids=lambda text: text[:60],
)
def test_leaves_alone(bench, source, query):
    assert bench.rewrite([bench.view(source)], query) is None


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(*) FROM sales WHERE rate::text = '1.0'",
        "SELECT count(*) FROM sales WHERE tag COLLATE \"C\" = 'x'",
        "SELECT count(*) FROM sales WHERE weight > 1",
        "SELECT avg(weight) FROM sales",
    ],
)
def test_never_groups_values_that_are_equal_but_differ(bench, query):
    assert not any(view.grouped for view in bench.sketches(query))


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("day > '2024-01-02'", True),
        ("day > '01/02/2024'", False),
        ("day > 'today'", False),
        ("day > current_date", False),
        ("at > '2024-01-02'", False),
        ("at::date = day", False),
        ("extract(hour FROM at) = 3", False),
        ("10 / qty > 1", False),
        ("note::int = 1", False),
    ],
)
def test_stores_nothing_that_depends_on_settings_or_can_fail(bench, condition, kept):
    views = bench.sketches(f"SELECT count(*) FROM sales WHERE {condition}", keep_values=True)
    (view,) = (each for each in views if each.grouped)
    assert bool(view.conditions) == kept
    assert all(key.expression == f't1."{key.name}"' for key in view.keys)


def test_a_value_that_varies_becomes_a_column_with_an_index(bench):
    text = "SELECT sum(price) FROM sales WHERE day >= '{}' AND kind = 'a'"
    views = bench.sketches(text.format("2024-01-01"), text.format("2024-06-01"), keep_values=True)
    (view,) = (each for each in views if each.grouped)
    assert (view.unique_key, view.indexes, view.conditions) == (
        ("day",),
        (("day",),),
        ("('a' = t1.\"kind\")",),
    )


def test_aliases_and_order_do_not_change_a_view(bench):
    one = "SELECT a.kind, count(*) FROM sales a JOIN sales b ON a.shop = b.qty AND a.day < b.day GROUP BY 1"
    other = "SELECT count(*) FROM sales x, sales y WHERE x.day > y.day AND x.qty = y.shop GROUP BY y.kind"
    assert bench.view(one) == bench.view(other)


def test_a_stored_definition_keeps_its_name_and_its_spelling(bench):
    query = "SELECT kind, sum(qty * 2) FROM sales s JOIN shops h ON h.id = shop WHERE qty > s.id GROUP BY 1"
    view = bench.view(query)
    assert view.select == (
        'SELECT t1."kind" AS "kind", count(*) AS "row_count", '
        'sum((2::numeric * t1."qty"::numeric)) AS "sum_qty" '
        'FROM "public"."sales" AS t1, "public"."shops" AS t2 '
        'WHERE t1."shop" = t2."id" AND (t1."id" < t1."qty") '
        "GROUP BY 1"
    )
    assert view.name == "v_sales_shops_132e00c59c"
    assert ViewDefinition.from_spec(json.loads(json.dumps(view.optimization().spec))) == view


def test_all_else_keeps_its_text(bench):
    view = bench.view(NARROW)
    query = "-- monthly\nSELECT mod(qty, 2) /* odd */, substr('a;b', shop)\n  FROM {}\n WHERE qty<>-1; -- end"
    assert bench.same([view], query.format("sales")) == query.format(f'advisor_views.{view.name} AS "sales"')


def test_parameters_keep_their_numbers_and_types(bench):
    query = "SELECT $3, sum(price) FROM sales JOIN shops h ON h.id=shop AND kind=$2 HAVING count(*) > $1"
    text = bench.rewrite([bench.view(BY_CITY)], query)
    assert signature(bench.connection, text, ["public"]) == signature(bench.connection, query, ["public"])
    run = bench.connection.pgconn.exec_params
    before, after = (run(each.encode(), [b"1", b"a", b"x"]).get_value(0, 1) for each in (query, text))
    assert before == after is not None


def test_the_choice_among_views_does_not_depend_on_their_order(bench):
    coarse = bench.view("SELECT kind, sum(qty) FROM sales GROUP BY kind")
    views = [coarse, bench.view(BY_KIND), bench.view("SELECT kind, qty FROM sales")]
    for seed in range(6):
        assert coarse.name in bench.same(random.Random(seed).sample(views, 3), "SELECT sum(qty) FROM sales")


@pytest.mark.parametrize(
    "setup",
    [
        "CREATE TEMP TABLE sales (kind text, qty int, day date)",
        "CREATE FUNCTION upper(text, int DEFAULT 0) RETURNS text RETURN 'mine'",
        "CREATE AGGREGATE sum(int) (sfunc = int4mul, stype = int)",
        "CREATE OPERATOR > (leftarg = date, rightarg = date, function = date_lt)",
        "CREATE TEMP TABLE date ()",
        "SET LOCAL search_path = pg_catalog",
        "SET LOCAL standard_conforming_strings = off",
        "SET LOCAL transform_null_equals = on",
    ],
)
def test_a_sessions_own_names_and_settings_stop_a_rewrite(bench, setup):
    query = "SELECT upper(kind), sum(qty) FROM sales WHERE day > '2024-01-01'::date GROUP BY 1"
    view = bench.view(query)
    with bench.connection.transaction(force_rollback=True):
        assert bench.rewrite([view], query)
        bench.connection.execute(setup.encode())
        assert bench.rewrite([view], query) is None


def test_an_extensions_overloads_do_not(bench):
    view = bench.view(BY_KIND)
    with bench.connection.transaction(force_rollback=True):
        bench.connection.execute("CREATE EXTENSION citext")
        bench.same([view], "SELECT min(price), max(kind) FROM sales WHERE kind = 'A' OR kind > 'a'")


def test_a_mangled_statement_raises_nothing(bench):
    queries = [
        BY_CITY,
        "SELECT date_trunc('day', day), round(min(price)), sum(price / nullif(qty, 0)) FROM sales GROUP BY 1",
        "WITH s(k) AS (SELECT extract(day FROM day) FROM sales) SELECT max(k) FROM s UNION VALUES (1)",
        "SELECT (SELECT count(*) FROM sales WHERE id IN (SELECT 1 FROM shops)), CASE 1 WHEN 2 THEN 3 END",
    ]
    views = [bench.view(each) for each in (BY_KIND, BY_CITY, NARROW)]
    rewriter, dice = Rewriter(views, bench.catalog, ["public"]), random.Random(1)
    results = []
    for _ in range(3000):
        words = [token.text for token in tokens(dice.choice(queries))]
        start = dice.randrange(len(words))
        words[start : start + dice.randint(1, 4)] = dice.sample(words, dice.randint(0, 1))
        results.append(rewriter.rewrite(" ".join(words)))
    assert 0 < sum(map(bool, results)) < 1000


def test_explain_shows_the_plan_on_the_view(bench):
    view = bench.view(BY_KIND)
    plan = bench.connection.execute(bench.rewrite([view], f"EXPLAIN (COSTS OFF) {BY_KIND}").encode())
    assert plan.fetchall() == [(f"Seq Scan on {view.name} v1",)]
