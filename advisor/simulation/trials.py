"""Plays many trials in batches, and sums them up as a table with a row for each point of an axis."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from advisor.simulation import fast
from advisor.simulation.population import Floats, Population, Scenario

# A measure of each game, [trial, point], by the name of its column.
Measures = dict[str, Floats]

# Small enough for the processor's cache, and it bounds memory whatever the number of trials.
_BATCH = 100


def play(population: Population, base_costs: Floats, scales: Floats) -> Measures:
    """Play each trial at its `base_costs[trial, optimization]` times each of `scales[point]`."""
    costs = scales[None, :, None] * base_costs[:, None, :]
    online, regret = fast.online(population, costs), fast.regret(population, costs)
    return {
        "mechanism_utility": online.utility,
        "mechanism_balance": online.balance,
        "regret_utility": regret.utility,
        "regret_balance": regret.balance,
        "optimum_utility": fast.optimum(population, base_costs, scales),
    }


def summarize(batch: Callable[[np.random.Generator, int], Measures], trials: int, seed: int) -> pd.DataFrame:
    """Each measure's mean, each utility's standard deviation, and the mechanism's worst single game."""
    rng = np.random.default_rng(seed)
    sums: Measures = {}
    squares: Measures = {}
    lowest: Measures = {}
    for done in range(0, trials, _BATCH):
        for name, games in batch(rng, min(_BATCH, trials - done)).items():
            sums[name] = sums.get(name, 0) + games.sum(axis=0)
            squares[name] = squares.get(name, 0) + np.square(games).sum(axis=0)
            lowest[name] = np.minimum(lowest.get(name, np.inf), games.min(axis=0))
    table = {name: total / trials for name, total in sums.items()}
    for name in ("mechanism_utility", "regret_utility"):
        table[f"{name}_sd"] = np.sqrt(np.maximum(squares[name] / trials - np.square(table[name]), 0))
    for name in ("mechanism_utility", "mechanism_balance"):
        table[f"{name}_min"] = lowest[name]
    return pd.DataFrame(table)


def over_costs(scenario: Scenario, trials: int, seed: int) -> pd.DataFrame:
    """A trial draws one population and plays it at each of the scenario's costs."""

    def batch(rng: np.random.Generator, size: int) -> Measures:
        return play(*scenario.draw(rng, size), scenario.mean_costs)

    table = summarize(batch, trials, seed)
    table.insert(0, "cost", scenario.mean_costs)
    return table
