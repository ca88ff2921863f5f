"""The users of many trials at once, as arrays. Slots count from 0 here."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Arrival = Literal["uniform", "early", "late"]

_SKEW_MEAN = 1.2


@dataclass(frozen=True)
class Population:
    """Users who each want any one of some optimizations. With one optimization, that is the additive case."""

    start: Integers  # [trial, user]
    end: Integers  # [trial, user]
    value_per_slot: Floats  # [trial, user]
    wants: Flags  # [trial, user, optimization]
    slots: int

    @cached_property
    def total_value(self) -> Floats:
        return self.value_from(0)

    def value_in(self, slot: int) -> Floats:
        return np.where((self.start <= slot) & (slot <= self.end), self.value_per_slot, 0.0)

    def value_from(self, slot: int) -> Floats:
        return self.value_per_slot * np.maximum(self.end + 1 - np.maximum(self.start, slot), 0)


@dataclass(frozen=True)
class Scenario:
    """The random users of Figures 2 to 5. Each has a value in [0, 1), spread evenly over her stay."""

    users: int = 6
    slots: int = 12
    stay: int = 1
    arrival: Arrival = "uniform"
    optimizations: int = 1
    wanted: int = 1

    @property
    def mean_costs(self) -> Floats:
        """100 steps up to the users' expected total value."""
        return np.arange(1, 101) * self.users / 200

    def draw(self, rng: np.random.Generator, trials: int) -> tuple[Population, Floats]:
        """The users, and each optimization's cost as a multiple of the mean: [trial, optimization]."""
        shape = trials, self.users
        value = rng.random(shape)
        start = self._starts(rng.random(shape))
        ranks = rng.random((*shape, self.optimizations)).argsort(axis=2)
        population = Population(
            start, start + self.stay - 1, value / self.stay, ranks < self.wanted, self.slots + self.stay - 1
        )
        spread = 2 * (1 - rng.random((trials, self.optimizations)))
        return population, spread if self.optimizations > 1 else np.ones_like(spread)

    def _starts(self, chance: Floats) -> Integers:
        if self.arrival == "uniform":
            return (chance * self.slots).astype(np.int64)
        delay = np.minimum(-_SKEW_MEAN * np.log1p(-chance), self.slots - 1).astype(np.int64)
        return delay if self.arrival == "early" else self.slots - 1 - delay
