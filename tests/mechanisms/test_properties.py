import subprocess
import sys
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from math import inf

import pytest

from advisor import mechanisms
from advisor.mechanisms import Bid, add_on, add_on_slot, regret, round_up, shapley, subst_on, subst_on_slot
from advisor.mechanisms.shapley_value import shapley_rounds
from tests.mechanisms import literal
from tests.mechanisms.random_games import MECHANISMS, random_games

each_mechanism = pytest.mark.parametrize("name", MECHANISMS)


@each_mechanism
def test_equals_the_literal_transcription(name):
    mechanism, slots, substitutes = MECHANISMS[name]
    horizon = [slots] if slots > 1 else []
    sold = 0
    for _, costs, bids in random_games(600, slots, substitutes):
        outcome = mechanism(costs, bids)
        assert outcome == getattr(literal, name)(costs, bids, *horizon), (costs, bids)
        sold += bool(outcome.grants)
    assert 200 < sold < 590


@pytest.mark.parametrize("substitutes", [False, True])
def test_regret_equals_its_literal_transcription(substitutes):
    losses = 0
    for _, costs, bids in random_games(500, 4, substitutes):
        outcome = regret(costs, bids, 4, substitutes=substitutes)
        assert outcome == literal.regret(costs, bids, 4, substitutes), (costs, bids)
        losses += sum(g.payment for g in outcome.grants) < sum(costs[j] for j in outcome.implemented)
    assert losses > 10


def test_a_slot_of_subst_on_takes_a_value_for_each_optimization():
    for rng, costs, bids in random_games(600, 1, True):
        offers = {bid.user: {j: Fraction(rng.randint(0, 12)) for j in bid.optimizations} for bid in bids}
        held = {user: rng.choice(list(costs)) for user in [*offers, "gone"] if rng.random() < 0.25}
        expected = literal.subst_phases(costs, offers | {user: {j: inf} for user, j in held.items()})
        before = dict(held)
        assert subst_on_slot(costs, held, offers) == {user: j for user, (j, _) in expected.items()}
        assert held == before


def test_a_slot_of_add_on_keeps_the_served_and_counts_them_once():
    bids = {"served": Fraction(0), "enough": Fraction(30), "short": Fraction(22)}
    assert add_on_slot(Fraction(90), {"served", "gone"}, bids) == {"served", "gone", "enough"}
    assert add_on_slot(Fraction(91), {"served", "gone"}, bids) == {"served", "gone"}


@pytest.mark.parametrize(
    ("mechanism", "module", "step"),
    [(add_on, mechanisms.additive, add_on_slot), (subst_on, mechanisms.substitutive, subst_on_slot)],
)
def test_the_online_mechanisms_run_the_markets_step_once_a_slot(monkeypatch, mechanism, module, step):
    calls = []
    monkeypatch.setattr(module, step.__name__, lambda *arguments: calls.append(1) or step(*arguments))
    mechanism({"a": 10}, [Bid("ann", ["a"], [4, 4]), Bid("bob", ["a"], [9], start=5)])
    assert len(calls) == 5


@each_mechanism
def test_each_cost_is_recovered_and_nobody_pays_above_her_bid(name):
    mechanism, slots, substitutes = MECHANISMS[name]
    for _, costs, bids in random_games(600, slots, substitutes):
        outcome = mechanism(costs, bids)
        paid = Counter()
        for grant in outcome.grants:
            (bid,) = (b for b in bids if b.user == grant.user and grant.optimization in b.optimizations)
            assert bid.start <= grant.first <= grant.last == bid.end
            assert 0 < grant.payment <= literal.value_from(bid, grant.first)
            paid[grant.optimization] += grant.payment
        assert set(paid) == set(outcome.implemented)
        assert all(paid[j] == costs[j] if slots == 1 else paid[j] >= costs[j] for j in paid)
        if substitutes:
            assert len({grant.user for grant in outcome.grants}) == len(outcome.grants)


@pytest.mark.parametrize("name", [*MECHANISMS, "regret"])
def test_the_order_of_the_input_does_not_matter(name):
    mechanism, slots, substitutes = MECHANISMS.get(
        name, (lambda costs, bids: regret(costs, bids, 4, substitutes=True), 4, True)
    )
    for rng, costs, bids in random_games(300, slots, substitutes):
        shuffled = [
            replace(bid, optimizations=bid.optimizations[::-1]) for bid in rng.sample(bids, len(bids))
        ]
        assert repr(mechanism(dict(reversed(costs.items())), shuffled)) == repr(mechanism(costs, bids))


def test_a_cascade_drops_one_user_a_round():
    bids = {f"u{n}": Fraction(1000, n) - Fraction(1, 10**30) for n in range(1, 501)}
    rounds = list(shapley_rounds(Fraction(1000), bids))
    assert [each.dropped for each in rounds] == [(f"u{n}",) for n in range(500, 0, -1)]
    assert shapley(Fraction(1000), bids) == frozenset()
    assert len(shapley(Fraction(1000), bids | {"u250": Fraction(4)})) == 250


@pytest.mark.parametrize(
    ("share", "billed"),
    [
        (Fraction(0), "0.000000"),
        (Fraction(5), "5.000000"),
        (Fraction(100, 3), "33.333334"),
        (Fraction(1, 10**40), "0.000001"),
        (Fraction(10**60 + 1, 10**6), f"1{'0' * 54}.000001"),
        (1 + Fraction(1, 10**60), "1.000001"),
    ],
)
def test_round_up(share, billed):
    assert f"{round_up(share):f}" == billed


def test_round_up_is_exact_beyond_the_digits_that_python_prints():
    assert Fraction(round_up(10**5000 + Fraction(1, 3))) == 10**5000 + Fraction("0.333334")


@pytest.mark.parametrize(
    ("costs", "bid", "reason"),
    [
        ({"a": 0}, Bid("u", ["a"], [1]), 'cost of "a" is 0'),
        ({"a": 0.1}, Bid("u", ["a"], [1]), "must be a Fraction"),
        ({"a": 1}, Bid("u", ["a"], [0.1]), r"bids\[0\]: a value is 0.1"),
        ({"a": 1}, Bid("u", ["a"], [Decimal(1)]), "must be a Fraction"),
        ({"a": 1}, Bid("u", ["a"], [-1]), "0 or more"),
        ({"a": 1}, Bid("u", "a", [1]), "needs a list"),
        ({"a": 1}, Bid("u", ["a"], [1], start=0), "first slot is 1"),
    ],
)
@each_mechanism
def test_a_bad_game_is_refused(name, costs, bid, reason):
    with pytest.raises(ValueError, match=reason):
        MECHANISMS[name][0](costs, [bid])


def test_importing_the_mechanisms_loads_no_numpy():
    script = "import sys, advisor.mechanisms; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
