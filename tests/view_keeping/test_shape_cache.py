import random

import pytest

from advisor.postgres.catalog import read_catalog
from advisor.views.definition import Key, Measure, ViewDefinition
from advisor.views.rewriter import Rewriter
from advisor.views.shadows import Shadows
from advisor.views.shape_cache import ShapeCache
from tests.support.kept_views import SALES, heading, totals

TEXTS = ["'north'", "'south'", "'it''s $1'", "'x'", "'-- 7'"]
SHAPES = [
    "SELECT sum(amount) + {n} FROM sales WHERE region = {t} OR region = {t}",
    "SELECT region, count(*) FROM sales WHERE region <> {t} GROUP BY 1 ORDER BY {p}, 1 NULLS FIRST LIMIT {n}",
    "SELECT count(*) FROM sales WHERE id = {n} -- don't {n}",
    "SELECT count(*) FROM sales WHERE amount > {n}",
    "SELECT count(*), date '2027-01-1{n}', E'\\'{n}', {t}::varchar({p}) FROM sales",
    "SELECT count(*), date '2027-01-1{n}' FROM sales",
    "SELECT id % {n}, count(*) FROM sales GROUP BY 1",
]


@pytest.fixture
def cached(stall):
    count = (Measure("n", "count", "*"),)
    views = [
        totals(),
        ViewDefinition((SALES,), (Key("id", 't1."id"'),), {SALES: ("id",)}, count),
        ViewDefinition((SALES,), (), {SALES: ("amount",)}, count, conditions=('(3 < t1."amount")',)),
    ]
    rewriter = Rewriter(
        [stall.sell(view) for view in views], read_catalog(stall.database), ["Shop"], Shadows()
    )
    asked = []
    return ShapeCache(lambda sql: asked.append(sql) or rewriter.rewrite(sql), views), rewriter, asked


def test_it_agrees_with_the_rewriter_and_the_server(stall, cached):
    cache, rewriter, _ = cached
    rng, connection = random.Random(1), stall.db.connect(stall.buyer)
    connection.execute('SET search_path = "Shop"')
    for shape in SHAPES:
        rewritten = 0
        for _ in range(25):
            sql = shape.format(n=rng.randint(1, 6), t=rng.choice(TEXTS), p=rng.randint(1, 2))
            result = cache.rewrite(sql)
            assert (result is None) == (rewriter.rewrite(sql) is None), sql
            if result:
                rewritten += 1
                got, expected = connection.execute(result), connection.execute(sql)
                assert heading(got) == heading(expected), sql
                assert sorted(map(repr, got)) == sorted(map(repr, expected)), sql
        assert rewritten, shape


@pytest.mark.parametrize("shape", [SHAPES[0], "SELECT note FROM sales WHERE id = {n} AND note = {t}"])
def test_new_literals_do_not_reach_the_rewriter(cached, shape):
    cache, _, asked = cached
    for number in range(10, 200):
        cache.rewrite(shape.format(n=number, t=f"'{number}'"))
    assert len(asked) == 3
