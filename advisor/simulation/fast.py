"""The mechanisms on whole arrays of games, in floats. Tests hold them equal to `advisor.mechanisms`.

Each trial's population is played at several points of a cost axis: `costs[trial, point, optimization]`.
"""

from dataclasses import dataclass

import numpy as np

from advisor.simulation.population import Flags, Floats, Integers, Population

_NOTHING = -1


@dataclass(frozen=True)
class Totals:
    """Value realized minus costs, and payments minus costs, of each game: [trial, point]."""

    utility: Floats
    balance: Floats


def online(population: Population, costs: Floats) -> Totals:
    """SubstOn, which is AddOn when there is one optimization."""
    trials, points, _ = costs.shape
    held = np.full((trials, points, population.start.shape[1]), _NOTHING)
    holders = np.zeros(costs.shape, np.int64)
    realized, paid = np.zeros((trials, points)), np.zeros((trials, points))
    for slot in range(population.slots):
        _serve(population, slot, costs, held, holders, realized)
        trial, user = np.nonzero(population.end == slot)
        choice = held[trial, :, user]
        theirs = trial[:, None], np.arange(points), choice
        np.add.at(paid, trial, (choice != _NOTHING) * costs[theirs] / np.maximum(holders[theirs], 1))
    spent = (costs * (holders > 0)).sum(axis=2)
    return Totals(realized - spent, paid - spent)


def _serve(
    population: Population, slot: int, costs: Floats, held: Integers, holders: Integers, realized: Floats
) -> None:
    """Play one slot's phases in all games together, and update the last three arrays."""
    residual = np.where(population.start <= slot, population.value_from(slot), 0.0)
    present = np.count_nonzero(residual, axis=1).max()
    if not present:
        return
    ranked = np.argsort(-residual, axis=1)[:, :present]
    bids = np.take_along_axis(residual, ranked, axis=1)
    wants = np.take_along_axis(population.wants, ranked[:, :, None], axis=1) & (bids > 0)[:, :, None]
    # Where nobody arrives the bids have only shrunk, so nobody new is served.
    arrivals = (population.start == slot).any(axis=1)
    trial, point = np.nonzero(np.broadcast_to(arrivals[:, None], realized.shape))
    free = held[trial[:, None], point[:, None], ranked[trial]] == _NOTHING
    while len(trial):
        bidding = wants[trial] & free[:, :, None]
        choice, joined = _cheapest(bids[trial], bidding, costs[trial, point], holders[trial, point])
        game, rank = np.nonzero(joined)
        held[trial[game], point[game], ranked[trial[game], rank]] = choice[game]
        holders[trial, point, choice] += joined.sum(axis=1)
        realized[trial, point] += (bids[trial] * joined).sum(axis=1)
        free &= ~joined
        goes_on = joined.any(axis=1) & (free & (bids[trial] > 0)).any(axis=1)
        trial, point, free = trial[goes_on], point[goes_on], free[goes_on]


def _cheapest(bids: Floats, bidding: Flags, costs: Floats, holders: Integers) -> tuple[Integers, Flags]:
    """One phase: the optimization with the lowest share and who joins it. `bids[game]` is descending."""
    size, largest = holders.copy(), np.zeros_like(holders)
    for rank in range(bids.shape[1]):
        size += bidding[:, rank]
        np.copyto(largest, size, where=bidding[:, rank] & (bids[:, rank, None] * size >= costs))
    with np.errstate(divide="ignore"):
        choice = (costs / largest).argmin(axis=1)
    game = np.arange(len(bids))
    return choice, bidding[game, :, choice] & (
        bids * largest[game, choice, None] >= costs[game, choice, None]
    )


def regret(population: Population, costs: Floats) -> Totals:
    """Regret among substitutes, which is the additive case when there is one optimization."""
    trials, points, optimizations = costs.shape
    free = np.ones((trials, points, population.start.shape[1]), np.bool_)
    missed, built = np.zeros(costs.shape), np.zeros(costs.shape, np.bool_)
    realized, paid = np.zeros((trials, points)), np.zeros((trials, points))
    for slot in range(population.slots):
        future = population.value_from(slot)
        due = ~built & (missed >= costs)
        built |= due
        for choice in range(optimizations):
            trial, point = np.nonzero(due[:, :, choice])
            values = future[trial] * (population.wants[trial, :, choice] & free[trial, point])
            buys, revenue = _sell(values, costs[trial, point, choice])
            realized[trial, point] += (values * buys).sum(axis=1)
            paid[trial, point] += revenue
            free[trial, point] &= ~buys
        missed += (free * population.value_in(slot)[:, None, :]) @ population.wants.astype(np.float64)
    spent = (costs * built).sum(axis=2)
    return Totals(realized - spent, paid - spent)


def _sell(values: Floats, costs: Floats) -> tuple[Flags, Floats]:
    """Who buys at Regret's price, and what that brings in."""
    ascending = np.sort(values, axis=1)
    revenue = np.minimum(ascending * np.arange(values.shape[1], 0, -1), costs[:, None])
    # The first of equal revenues is the one with the most buyers, and so with the lowest price.
    best = revenue.argmax(axis=1)
    game = np.arange(len(values))
    return (values > 0) & (values >= ascending[game, best, None]), revenue[game, best]


def optimum(population: Population, base_costs: Floats, scales: Floats) -> Floats:
    """The most utility that any set of optimizations gives, built at once and open to all.

    The costs are `base_costs[trial, optimization]` times `scales[point]`. Sets are numbered by their bits.
    """
    trials, optimizations = base_costs.shape
    bits = 1 << np.arange(optimizations)
    price, value_within = np.zeros((2, trials, 1 << optimizations))
    np.add.at(value_within, (np.arange(trials)[:, None], population.wants @ bits), population.total_value)
    for choice, bit in enumerate(bits):
        price.reshape(trials, -1, 2, bit)[:, :, 1] += base_costs[:, choice, None, None]
        halves = value_within.reshape(trials, -1, 2, bit)
        halves[:, :, 1] += halves[:, :, 0]
    # A set serves all but the users whose wishes lie within its complement.
    value = value_within[:, -1:] - value_within[:, ::-1]

    # Only a set that is worth more than every cheaper one can be the best at some scale.
    by_price = np.argsort(price, axis=1)
    price, value = np.take_along_axis(price, by_price, axis=1), np.take_along_axis(value, by_price, axis=1)
    trial, rank = np.nonzero(value[:, 1:] > np.maximum.accumulate(value, axis=1)[:, :-1])
    best = np.zeros((trials, len(scales)))
    np.maximum.at(best, trial, value[trial, rank + 1, None] - price[trial, rank + 1, None] * scales)
    return best
