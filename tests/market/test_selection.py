import itertools
import random

from advisor.market.selection import Selection
from advisor.optimizations import Effect
from advisor.valuation.savings import Savings
from tests.support.effects import query, savings_of


def best(table, sizes, burdens=None, budget=None):
    return Selection(savings_of(table), sizes, burdens or dict.fromkeys(sizes, 0), budget).best()


def test_without_a_budget_each_must_pay_for_itself_on_top_of_the_others():
    table = {("ann", "q"): {"a": 100, "b": 95}, ("ann", "r"): {"c": 9}, ("ann", "s"): {"d+e": 25}}
    assert best(table, dict.fromkeys("abcde", 1), dict.fromkeys("abcde", 10)) == set("ade")
    assert best(table, dict.fromkeys("abcde", 1), dict.fromkeys("abcde", 13)) == set("a")


def test_a_budget_is_kept_and_the_set_is_close_to_the_best_that_fits():
    rng, found, possible = random.Random(3), 0, 0
    for _ in range(100):
        sizes = {name: rng.randint(1, 10) for name in "abcdefg"}
        table = {
            ("ann", f"q{shape}"): {
                "+".join(rng.sample(sorted(sizes), rng.randint(1, 2))): rng.randint(1, 99) for _ in "ab"
            }
            for shape in range(6)
        }
        budget, savings = rng.randint(5, 25), savings_of(table)
        chosen = best(table, sizes, budget=budget)
        assert sum(map(sizes.get, chosen)) <= budget
        subsets = (set(each) for count in range(8) for each in itertools.combinations(sizes, count))
        possible += max(savings.total(each) for each in subsets if sum(map(sizes.get, each)) <= budget)
        found += savings.total(chosen)
    assert found >= 0.97 * possible


def test_a_set_that_was_timed_as_a_whole_is_kept_though_its_parts_were_not():
    key = ("ann", "q")
    effects = [
        Effect(key, frozenset(uses), 10 * len(uses), 1 / len(uses), 99, uses == "abc")
        for uses in ("a", "ab", "bc", "ac", "abc")
    ]
    savings = Savings(effects, {key: query(*key)}, in_doubt=lambda effect: not effect.measured).discounted()
    assert savings.total({"a"}, {"b", "c"}) == savings.total(set("abc")) == 30
    assert Selection(savings, dict.fromkeys("abcd", 1), dict.fromkeys("abcd", 1), 3).best() == set("abc")


def test_many_small_gains_do_not_crowd_out_a_large_one():
    table = {("ann", name): {name: 3} for name in "abc"} | {("ann", "q"): {"z": 20}}
    assert best(table, {"a": 1, "b": 1, "c": 1, "z": 10}, budget=10) == {"z"}
