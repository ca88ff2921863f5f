"""The float path of the simulation plays the same games as the exact mechanisms."""

from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from advisor.mechanisms import Bid, add_on, regret, subst_on
from advisor.simulation.population import Scenario
from advisor.simulation.trials import play
from advisor.simulation.use_case import over_executions, paper_use_case

SCENARIOS = [
    Scenario(),
    Scenario(users=24),
    Scenario(slots=1),
    Scenario(stay=5),
    Scenario(arrival="early"),
    Scenario(arrival="late"),
    Scenario(optimizations=4, wanted=3),
    Scenario(optimizations=12, wanted=3),
    Scenario(users=24, optimizations=12, wanted=3),
    Scenario(users=10, slots=3, stay=3, optimizations=5, wanted=2),
]


def bids_of(population, trial):
    return [
        Bid(
            f"u{user}",
            [f"o{choice:02}" for choice in np.flatnonzero(population.wants[trial, user])],
            [Fraction(population.value_per_slot[trial, user])] * (population.end[trial, user] - start + 1),
            int(start) + 1,
        )
        for user, start in enumerate(population.start[trial])
    ]


def totals(outcome, costs, bids):
    """Utility and balance."""
    spent = sum(costs[name] for name in outcome.implemented)
    value = sum(
        bid.residual(grant.first)
        for grant in outcome.grants
        for bid in bids
        if bid.user == grant.user and grant.optimization in bid.optimizations
    )
    return [float(value - spent), float(sum(grant.payment for grant in outcome.grants) - spent)]


@pytest.mark.parametrize("ties", [False, True], ids=["as drawn", "with ties"])
@pytest.mark.parametrize("scenario", SCENARIOS, ids=range(len(SCENARIOS)))
def test_the_fast_path_equals_the_exact_mechanisms(scenario, ties):
    population, base_costs = scenario.draw(np.random.default_rng(7), 25)
    scales = scenario.mean_costs[[0, 4, 11, 19, 29, 49, 99]]
    if ties:
        population = replace(
            population, value_per_slot=np.floor(population.value_per_slot * 4 * scenario.stay)
        )
        base_costs, scales = np.ceil(base_costs * 2), np.array([1.0, 2, 3, 6, 12])
    fast = play(population, base_costs, scales)
    substitutes = scenario.optimizations > 1
    for trial, point in np.ndindex(len(base_costs), len(scales)):
        bids = bids_of(population, trial)
        costs = {f"o{n:02}": Fraction(cost * scales[point]) for n, cost in enumerate(base_costs[trial])}
        exact = {
            "mechanism": (subst_on if substitutes else add_on)(costs, bids),
            "regret": regret(costs, bids, population.slots, substitutes=substitutes),
        }
        for name, outcome in exact.items():
            found = [fast[f"{name}_{measure}"][trial, point] for measure in ("utility", "balance")]
            assert found == pytest.approx(totals(outcome, costs, bids), abs=1e-9), (name, costs, bids)
    assert fast["mechanism_utility"].max() > 0


@pytest.mark.parametrize("scenario", [Scenario(), Scenario(users=9, stay=2, optimizations=6, wanted=2)])
def test_the_optimum_is_the_best_of_all_sets(scenario):
    population, base_costs = scenario.draw(np.random.default_rng(7), 20)
    scales = scenario.mean_costs[::11]
    found = play(population, base_costs, scales)["optimum_utility"]
    choices = range(scenario.optimizations)
    sets = [list(each) for size in range(len(choices) + 1) for each in combinations(choices, size)]
    for trial, point in np.ndindex(found.shape):
        value, wants = population.value_per_slot[trial] * scenario.stay, population.wants[trial]
        costs = base_costs[trial] * scales[point]
        best = max(value[wants[:, each].any(axis=1)].sum() - costs[each].sum() for each in sets)
        assert found[trial, point] == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_figure_1_equals_one_exact_game_of_all_27_views(seed):
    case = paper_use_case()
    table = over_executions(case, 1, seed).set_index("executions")
    runs = [(start, end) for start in range(1, 5) for end in range(start, 5)]
    stays = [runs[drawn] for drawn in np.random.default_rng(seed).integers(10, size=6)]
    costs = {f"v{n}": Fraction("2.31") for n in range(27)}
    for executions in case.executions:
        bids = [
            Bid(f"u{user}", [f"v{n}"], [Fraction(cents) * executions / 100] * (end - start + 1), start)
            for n, offer in enumerate(case.offers)
            for user, (cents, (start, end)) in enumerate(zip(offer.savings, stays, strict=True))
        ]
        for name, outcome in [("mechanism", add_on(costs, bids)), ("regret", regret(costs, bids, 4))]:
            found = table.loc[executions, [f"{name}_utility", f"{name}_balance"]].tolist()
            assert found == pytest.approx(totals(outcome, costs, bids), abs=1e-9)
