"""What one timing says of plans that were not run."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.lessons import Lessons
from advisor.indexes.oracle import Way
from advisor.postgres.names import TableName
from tests.support.effects import query

BIG, OTHER, SMALL = (TableName("public", name) for name in ("big", "other", "small"))
INDEXES = {
    "a": IndexDefinition.on(BIG, "a"),
    "ab": IndexDefinition.on(BIG, "a", "b"),
    "c": IndexDefinition.on(BIG, "c"),
    "other": IndexDefinition.on(OTHER, "a"),
    "small": IndexDefinition.on(SMALL, "a"),
}
FIRST, SECOND = (replace(query("ann", name), tables=frozenset([BIG, OTHER, SMALL])) for name in "qr")


def way(rank, *uses):
    return Way(frozenset(uses), rank)


@pytest.fixture
def lessons():
    pages = {BIG: 1000, OTHER: 500, SMALL: 5}
    return Lessons(SimpleNamespace(tables={k: SimpleNamespace(pages=n) for k, n in pages.items()}), INDEXES)


def test_a_plan_that_enters_the_large_tables_alike_need_not_be_run(lessons):
    assert lessons.share_saved(FIRST, way(0.5, "ab")) == 0.5
    lessons.learn(FIRST, way(0.5, "a"), -0.3)
    for alike in (way(0.49, "ab"), way(0.49, "a", "small")):
        assert lessons.knows(FIRST, alike)
        assert lessons.share_saved(FIRST, alike) == -0.3
    assert not any(lessons.knows(FIRST, each) for each in (way(0.5, "c"), way(0.1, "ab")))
    assert not lessons.knows(SECOND, way(0.5, "a"))


@pytest.mark.parametrize(("real", "least", "most"), [(0.8, 0.8, 0.8), (-0.5, 0.01, 0.4)])
def test_a_broken_promise_lowers_the_hope_for_that_table_alone(lessons, real, least, most):
    lessons.learn(FIRST, way(0.2, "a"), real)
    assert least <= round(lessons.share_saved(SECOND, way(0.2, "c")), 6) <= most
    assert lessons.share_saved(SECOND, way(0.2, "other")) == pytest.approx(0.8)
