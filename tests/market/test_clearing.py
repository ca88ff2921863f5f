import random
from datetime import date
from decimal import Decimal

import pytest

from advisor.market.model import OwnBid
from advisor.optimizations import Effect
from advisor.valuation.savings import Savings
from tests.support.effects import cleared, query, savings_of, shares

END = date(2027, 3, 31)


def test_those_who_cannot_afford_an_equal_share_drop_out():
    table = {("ann", "q"): {"a": 80}, ("ben", "q"): {"a": 50}, ("cy", "q"): {"a": 20}}
    assert shares(cleared({"a": 100}, table)) == {"a": {"ann": 50, "ben": 50}}


def test_a_bid_is_the_saving_of_each_remaining_slot():
    table = {("ann", "q"): {"a": 10}}
    assert shares(cleared({"a": 100}, table, days=10)) == {"a": {"ann": 100}}
    missed = cleared({"a": 100}, table, days=9)["a"]
    assert (missed.holders, missed.stakes[0].bid, missed.buyers_short) == ((), 90, 1)


@pytest.mark.parametrize(
    ("mechanism", "expected"),
    [
        ("auto", {"b": {"ann": 9}}),
        ("substitutive", {"b": {"ann": 9}}),
        ("additive", {"a": {"ann": 10}, "b": {"ann": 9}}),
    ],
)
def test_of_two_interchangeable_ones_the_lower_share_wins(mechanism, expected):
    assert shares(cleared({"a": 10, "b": 9}, {("ann", "q"): {"a": 100, "b": 90}}, mechanism)) == expected


def test_an_overlap_is_valued_on_top_of_what_is_held():
    table = {("ann", "q"): {"a": 100, "b": 40}, ("ann", "r"): {"b": 15}, ("ben", "q"): {"b": 40}}
    offers = cleared({"a": 10, "b": 20}, table)
    assert shares(offers) == {"a": {"ann": 10}, "b": {"ann": 10, "ben": 10}}
    assert [stake.bid for stake in offers["b"].holders] == [15, 40]
    assert shares(cleared({"a": 10, "b": 20}, table, "substitutive")) == {"a": {"ann": 10}, "b": {"ben": 20}}


def test_those_that_only_help_together_are_sold_together_or_not_at_all():
    table = {("ann", "q"): {"a+b": 50}, ("ben", "q"): {"a+b": 16}, ("cy", "q"): {"a+b": 9}}
    offers = cleared({"a": 10, "b": 20}, table)
    assert shares(offers) == {"a": {"ann": 5, "ben": 5}, "b": {"ann": 10, "ben": 10}}
    assert offers["a"].bundle == ("a", "b")
    assert shares(cleared({"a": 10, "b": 60}, table)) == {}


def test_a_slowdown_counts_against_the_saving():
    table = {("ann", "q"): {"a": 100}, ("ann", "r"): {"a": -95}, ("ben", "q"): {"a": 30}}
    assert shares(cleared({"a": 20}, table)) == {"a": {"ben": 20}}


def test_a_late_joiner_lowers_the_share_and_a_holder_stays_without_bidding():
    first = cleared({"a": 100}, {("ann", "q"): {"a": 101}})
    assert shares(cleared({}, {("ben", "q"): {"a": 50}}, offers=first)) == {"a": {"ann": 50, "ben": 50}}


def test_an_own_bid_replaces_the_automatic_one_and_opting_out_ends_it():
    table = {("ann", "q"): {"a": 500}, ("ben", "q"): {"a": 1}, ("cy", "q"): {"a": 500}}
    own = {"a": {"ann": OwnBid(Decimal(1), END), "ben": OwnBid(Decimal(100), END)}}
    offers = cleared({"a": 100}, table, own_bids=own, automatic=frozenset({"ann", "ben"}))
    assert shares(offers) == {"a": {"ben": 100}}


def test_a_view_is_offered_to_all_but_bid_for_only_by_those_who_rewrite():
    table = {("ann", "q"): {"v": 100}, ("ben", "q"): {"v": 100}}
    offer = cleared({"v": 10}, table, rewriters=frozenset({"ann"}))["v"]
    assert [(each.saving_per_day, each.bid, each.share) for each in offer.stakes] == [
        (100, 100, 10),
        (100, 0, None),
    ]


def test_an_account_bids_once_for_its_roles_and_within_its_cap():
    table = {("ann", "q"): {"a": 60}, ("ben", "q"): {"a": 60}, ("ben", "r"): {"b": 35}}
    payers = {"ann": "team", "ben": "team"}
    costs = {"a": 100, "b": 30}
    assert shares(cleared(costs, table, payers=payers)) == {"a": {"team": 100}, "b": {"team": 30}}
    assert shares(cleared(costs, table, payers=payers, caps={"team": Decimal(129)})) == {"a": {"team": 100}}


@pytest.mark.parametrize(("sped_up", "expected"), [(False, 1), (True, 4)])
def test_a_measured_saving_is_scaled_to_the_logged_time_unless_a_grant_shortened_that(sped_up, expected):
    effect = Effect(("ann", "q"), frozenset("a"), 4, 0.5, seconds_before=8, measured=True)
    savings = Savings([effect], {effect.query: query("ann", "q", 2, sped_up)})
    assert savings.gain("ann", {"a"}).proven == expected


def test_a_saving_in_doubt_is_not_proven_but_a_slowdown_in_doubt_counts():
    effects = [
        Effect(("ann", shape), frozenset("a"), saved, 0.5, 9) for shape, saved in (("q", 5), ("r", -2))
    ]
    gain = Savings(effects, {each.query: query(*each.query) for each in effects}, lambda _: True).gain(
        "ann", {"a"}
    )
    assert (gain.seconds, gain.proven) == (3, -2)


def random_market(rng):
    names = list("abcdef")
    table = {
        (f"user{user}", f"q{shape}"): {
            "+".join(sorted(rng.sample(names, rng.choice((1, 1, 2))))): rng.randint(-10, 100)
            for _ in range(rng.randint(1, 3))
        }
        for user in range(rng.randint(1, 6))
        for shape in range(rng.randint(1, 3))
    }
    return {name: Decimal(rng.randint(1, 90_000_000)).scaleb(-6) for name in names}, table


@pytest.mark.parametrize("mechanism", ["auto", "additive", "substitutive"])
def test_costs_are_covered_within_bids_and_auto_never_charges_beyond_the_joint_saving(mechanism):
    rng, sales, overcharged = random.Random(7), 0, 0
    for _ in range(300):
        costs, table = random_market(rng)
        offers = cleared(costs, table, mechanism)
        shuffled = dict(rng.sample(sorted(table.items()), len(table)))
        assert cleared(dict(reversed(costs.items())), shuffled, mechanism) == offers
        for offer in filter(lambda each: each.holders, offers.values()):
            sales += 1
            assert 0 <= sum(each.share for each in offer.holders) - offer.cost.total < Decimal("0.00001")
            assert all(each.share <= each.bid for each in offer.holders)
        for user in {user for user, _ in table}:
            paid = {name: payers[user] for name, payers in shares(offers).items() if user in payers}
            overcharged += sum(paid.values()) > savings_of(table).gain(user, paid.keys()).proven
    assert sales > 300
    if mechanism != "substitutive":
        assert bool(overcharged) == (mechanism == "additive")


def test_a_saving_that_grows_with_a_later_purchase_is_bid_in_the_same_slot():
    table = {("ann", "q"): {"a": 500}, ("ben", "q"): {"b": 30, "a+b": 60}}
    assert shares(cleared({"a": 20, "b": 10}, table)) == {"a": {"ann": 10, "ben": 10}, "b": {"ben": 10}}


def test_a_saving_too_small_to_bid_is_still_shown():
    offer = cleared({"a": 1}, {("ann", "q"): {"a": 1e-7}})["a"]
    assert [(stake.payer, stake.bid) for stake in offer.stakes] == [("ann", 0)]
    assert "0.000001 a day" in offer.reason
