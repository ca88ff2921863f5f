"""A search for lies that pay, and the known ones that lie outside the paper's guarantee."""

from dataclasses import replace
from fractions import Fraction

import pytest

from advisor.mechanisms import Bid, Grant, Outcome, add_on, regret, subst_on
from tests.mechanisms.literal import value_at
from tests.mechanisms.random_games import MECHANISMS, random_bid, random_games


def utility(outcome, truth, names=None):
    """What the user whose real values are `truth` gains, under her own name or under `names`."""
    grants = [grant for grant in outcome.grants if grant.user in (names or [truth.user])]
    useful = {
        (grant.optimization, slot)
        for grant in grants
        if grant.optimization in truth.optimizations
        for slot in range(grant.first, grant.last + 1)
    }
    return sum(value_at(truth, slot) for _, slot in useful) - sum(grant.payment for grant in grants)


def lies(rng, truth, names, slots):
    """Other values, stays and optimizations. No bid can start before she arrives."""
    for factor in (0, Fraction(1, 2), Fraction(9, 10), Fraction(11, 10), 2, 100):
        yield replace(truth, values=[value * factor for value in truth.values])
    for cut in range(1, len(truth.values)):
        yield replace(truth, values=truth.values[:cut])
        yield replace(truth, values=truth.values[cut:], start=truth.start + cut)
    yield replace(truth, values=[*truth.values, *[0] * (slots - truth.end)])
    yield replace(truth, optimizations=names)
    for name in names:
        yield replace(truth, optimizations=[name])
    for _ in range(8):
        yield random_bid(rng, truth.user, names, slots, earliest=truth.start)


def find_lie(mechanism, slots, substitutes, *, hindsight=False):
    """The first lie that pays. Without hindsight nobody comes after the liar, as the guarantee assumes."""
    for rng, costs, bids in random_games(250, slots, substitutes, users=5):
        truth = random_bid(rng, "liar", list(costs), slots)
        others = [bid for bid in bids if hindsight or bid.start <= truth.start]
        honest = utility(mechanism(costs, [*others, truth]), truth)
        for lie in lies(rng, truth, list(costs), slots):
            if utility(mechanism(costs, [*others, lie]), truth) > honest:
                return costs, others, truth, lie
    return None


def pay_your_bid(costs, bids):
    """Example 1 of the paper: build what the bids cover together, and charge each user her bid."""
    bidders = {name: [bid for bid in bids if name in bid.optimizations] for name in costs}
    built = {name: 1 for name in costs if sum(bid.values[0] for bid in bidders[name]) >= costs[name]}
    grants = (Grant(bid.user, name, 1, 1, bid.values[0]) for name in built for bid in bidders[name])
    return Outcome(built, tuple(grants))


@pytest.mark.parametrize("name", MECHANISMS)
def test_no_lie_pays(name):
    assert find_lie(*MECHANISMS[name]) is None


def test_the_search_catches_pay_your_bid():
    assert find_lie(pay_your_bid, 1, False) is not None


def test_the_search_catches_regret():
    assert find_lie(lambda costs, bids: regret(costs, bids, 4), 4, False) is not None


@pytest.mark.parametrize("name", ["add_on", "subst_on"])
def test_the_search_catches_the_online_mechanisms_given_hindsight(name):
    assert find_lie(*MECHANISMS[name], hindsight=True) is not None


def on_a(user, start, *values):
    return Bid(user, ["a"], values, start)


def payments(outcome):
    return {grant.user: grant.payment for grant in outcome.grants}


def test_padding_a_stay_pays_if_somebody_comes():
    later = on_a("b", 2, 60)
    assert payments(add_on({"a": 100}, [on_a("a", 1, 101), later]))["a"] == 100
    assert payments(add_on({"a": 100}, [on_a("a", 1, 101, 0), later]))["a"] == 50


def test_starting_early_pays_if_somebody_is_about_to_leave():
    earlier = on_a("a", 1, 60)
    assert payments(add_on({"a": 100}, [earlier, on_a("b", 2, 60)])) == {}
    assert payments(add_on({"a": 100}, [earlier, on_a("b", 1, 0, 60)])) == {"a": 50, "b": 50}


def test_two_names_can_pay_and_harm_another_user():
    alice, others = on_a("alice", 1, 0, 10), [on_a("bob", 1, 10), on_a("c", 2, 2), on_a("d", 2, 2)]
    honest = add_on({"a": 10}, [alice, *others])
    twice = add_on({"a": 10}, [on_a("alice1", 2, 10), on_a("alice2", 2, 10), *others])
    assert (utility(honest, alice), utility(twice, alice, ["alice1", "alice2"])) == (5, 6)
    assert (payments(honest)["bob"], payments(twice)["bob"]) == (5, 10)


def test_among_substitutes_a_newcomer_can_raise_a_payment():
    costs, bids = {"a": 6, "b": 10}, [Bid("u", ["b"], [4, 6]), Bid("v", ["a", "b"], [12], 2)]
    assert payments(subst_on(costs, bids))["u"] == 5
    assert payments(subst_on(costs, [*bids, on_a("w", 2, 6)]))["u"] == 10
