import itertools
import random

from advisor.market.selection import Selection
from tests.support.effects import savings_of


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
