"""Measurements that were taken at different moments, to a user's saving."""

import pytest

from advisor.optimizations import Effect
from advisor.valuation.savings import Savings
from tests.support.effects import query

KEY = ("ann", "q")


def timed(uses, before, after):
    return Effect(KEY, frozenset(uses), before - after, 1 / (1 + len(uses)), before, measured=True)


def saved(effects, added, held="", **log):
    return Savings(effects, {KEY: query(*KEY, **log)}).gain("ann", set(added), set(held)).proven


def test_a_busier_moment_does_not_make_the_same_plan_look_better():
    effects = [timed("a", 10, 5), timed("ab", 30, 15)]
    assert saved(effects, "a") == saved(effects, "ab") == 5
    assert saved(effects, "b", held="a") == 0


@pytest.mark.parametrize(("after", "expected"), [(4.7, 0), (5.3, 0), (3, 2), (8, -3)])
def test_a_second_index_must_stand_clear_of_the_noise(after, expected):
    assert saved([timed("a", 10, 5), timed("ab", 10, after)], "b", held="a") == pytest.approx(expected)


def test_nobody_saves_more_than_her_log_says_that_she_spends():
    effects = [timed("a", 10, 1)]
    assert saved(effects, "a", logged_seconds=2) == pytest.approx(1.8)
    assert saved(effects, "a", logged_seconds=2, sped_up=True) == pytest.approx(9)


def test_a_logged_wait_is_not_sold_as_a_saving():
    assert saved([timed("a", 10, 1)], "a", logged_seconds=500) == pytest.approx(9)
