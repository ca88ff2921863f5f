"""Figure 1: a group shares additive optimizations for a year, each member for some run of quarters."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from advisor.settings import Prices
from advisor.simulation.population import Population
from advisor.simulation.trials import Measures, play, summarize

_QUARTERS = 4
_STAYS = np.array([(start, end) for start in range(_QUARTERS) for end in range(start, _QUARTERS)])
_CENTS = 100


@dataclass(frozen=True)
class Offer:
    """An optimization's cost for the year, and what it saves each user in one execution, in cents."""

    cost: float
    savings: tuple[float, ...]


@dataclass(frozen=True)
class UseCase:
    """`baseline` is what one execution of each user's workload costs without any offer, in cents."""

    baseline: tuple[float, ...]
    offers: Sequence[Offer]
    executions: Sequence[int]
    assumptions: str


def paper_use_case() -> UseCase:
    """The numbers printed in section 7.2. The users read every first, second or fourth of 27 snapshots."""
    minutes, strides = (81, 36, 16, 83, 44, 17), (1, 2, 4, 1, 2, 4)
    earlier = [Offer(231, tuple(float(back % stride == 0) for stride in strides)) for back in range(1, 27)]
    return UseCase(
        baseline=tuple(each * 57 / 141 for each in minutes),
        offers=[Offer(231, (18, 7, 3, 16, 9, 4)), *earlier],
        executions=(1, *range(10, 100, 10)),
        assumptions="6 users, 27 views at 2.31 USD a year each, savings as printed in the paper",
    )


def measured_use_case(measured: Mapping[str, Any], prices: Prices) -> UseCase:
    """Measured seconds and bytes at `prices`. An optimization costs its build and a year of storage.

    `measured` has `users`, each with `name` and `seconds`, and `optimizations`, each with `size_bytes`,
    `build_seconds` and `seconds_saved` by user.
    """
    second = _CENTS * float(prices.compute_per_hour) / 3600
    byte_year = _CENTS * float(prices.storage_per_gb_month) * 12 / 1024**3
    users = measured["users"]
    offers = [
        Offer(
            each["build_seconds"] * second + each["size_bytes"] * byte_year,
            tuple(max(each["seconds_saved"].get(user["name"], 0), 0) * second for user in users),
        )
        for each in measured["optimizations"]
    ]
    return UseCase(
        baseline=tuple(user["seconds"] * second for user in users),
        offers=offers,
        executions=(90, *range(500, 5500, 500)),
        assumptions=(
            f"{len(users)} users, {len(offers)} measured optimizations; assuming {prices.compute_per_hour} "
            f"{prices.currency} an hour of compute and {prices.storage_per_gb_month} a GB-month"
        ),
    )


def over_executions(case: UseCase, trials: int, seed: int) -> pd.DataFrame:
    """A trial draws each user's stay and plays it at each number of executions a quarter. In USD."""

    def batch(rng: np.random.Generator, size: int) -> Measures:
        stays = _STAYS[rng.integers(len(_STAYS), size=(size, len(case.baseline)))]
        # Each trial stands once for each number of executions, since those scale its values.
        start, end = np.repeat(stays, len(case.executions), axis=0).transpose(2, 0, 1)
        executions = np.tile(np.array(case.executions, np.float64), size)[:, None]
        everybody = np.ones((*start.shape, 1), np.bool_)
        totals = {"baseline": (executions * case.baseline * (end - start + 1)).sum(axis=1, keepdims=True)}
        for offer, alike in Counter(case.offers).items():
            population = Population(start, end, executions * offer.savings, everybody, _QUARTERS)
            for name, games in play(population, np.ones((len(start), 1)), np.array([offer.cost])).items():
                totals[name] = totals.get(name, 0) + alike * games
        return {name: games.reshape(size, -1) / _CENTS for name, games in totals.items()}

    table = summarize(batch, trials, seed)
    table.insert(0, "executions", list(case.executions))
    return table
