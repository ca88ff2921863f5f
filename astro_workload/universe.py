"""A seeded toy universe: particles fall into halos, and halos merge. It knows its own history."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from advisor.errors import InputError

SNAPSHOTS = range(1, 28)
FIELD = 0  # the halo number of a particle that is in no halo
FEWEST_PARTICLES = 2_000
MOST_PARTICLES = 20_000_000
DARK_MATTER, GAS, STAR = 0, 1, 2

_FIRST_HALOS = 400
_MERGERS_PER_SNAPSHOT = 7
_BOX = 100.0
# Whole numbers add up exactly in any order, so no query plan can change a sum of masses.
_DARK_MASS, _BARYON_MASS = 5.0, 1.0
_NEVER = SNAPSHOTS[-1] + 1

Integers = NDArray[np.int64]
Reals = NDArray[np.float64]


@dataclass(frozen=True)
class Halo:
    number: int  # by mass within its snapshot, from 1, as a halo finder numbers them
    particles: int
    mass: float
    descendant: int | None  # its number in the next snapshot


def check_size(particles: int) -> None:
    if not FEWEST_PARTICLES <= particles <= MOST_PARTICLES:
        raise InputError(
            f"Choose from {FEWEST_PARTICLES:,} to {MOST_PARTICLES:,} particles, not {particles:,}."
        )


class Universe:
    """Every particle has a home, one of the first halos, and follows it through each merger."""

    def __init__(self, particles: int, seed: int = 0) -> None:
        check_size(particles)
        self.particles = particles
        random = np.random.default_rng(seed)
        weights: Reals = np.arange(3, _FIRST_HALOS + 3, dtype=np.float64) ** -0.9
        self._home = random.choice(_FIRST_HALOS, particles, p=weights / weights.sum())
        # Some have fallen in before the first snapshot, and some are still outside after the last.
        self._infall = random.integers(-8, _NEVER + 12, particles)
        cores = random.choice(particles, _FIRST_HALOS, replace=False)
        self._home[cores], self._infall[cores] = np.arange(_FIRST_HALOS), 0

        # Halos differ in their share of light particles, so the largest need not be the heaviest.
        self._baryon = random.random(particles) < random.uniform(0.1, 0.7, _FIRST_HALOS)[self._home]
        self._mass = np.where(self._baryon, _BARYON_MASS, _DARK_MASS)
        self._star_birth = np.maximum(self._infall, 0) + random.integers(2, 40, particles)
        self._orbit = random.normal(0, 0.2, (3, particles))
        self._phase = random.uniform(0, 2 * np.pi, (3, particles))
        self._start = random.uniform(0, _BOX, (3, _FIRST_HALOS))
        self._drift = random.normal(0, 0.1, (3, _FIRST_HALOS))
        self._hosts = self._merge(random, weights)

    def _merge(self, random: np.random.Generator, weights: Reals) -> dict[int, Integers]:
        """For each snapshot, the surviving halo that each of the first ones is part of."""
        hosts = {SNAPSHOTS[0]: np.arange(_FIRST_HALOS)}
        for snapshot in SNAPSHOTS[1:]:
            host = hosts[snapshot - 1].copy()
            for _ in range(_MERGERS_PER_SNAPSHOT):
                alive = np.unique(host)
                one = random.choice(alive)
                others = alive[alive != one]
                distances = np.linalg.norm(self._start[:, others] - self._start[:, [one]], axis=0)
                attractor = others[np.argmax(weights[others] / distances**2)]
                host[host == max(one, attractor)] = min(one, attractor)
            hosts[snapshot] = host
        return hosts

    def _census(self, snapshot: int) -> tuple[Integers, Integers, Reals]:
        """The number, particle count and mass of each first halo. One that has merged away has no mass."""
        bound = self._infall <= snapshot
        hosts = self._hosts[snapshot][self._home[bound]]
        counts = np.bincount(hosts, minlength=_FIRST_HALOS)
        masses = np.bincount(hosts, self._mass[bound], _FIRST_HALOS).astype(np.float64)
        return np.argsort(np.argsort(-masses, kind="stable")) + 1, counts, masses

    def halos(self, snapshot: int) -> list[Halo]:
        """The merger tree, which the database does not hold: the analyses must recover it from particles."""
        numbers, counts, masses = self._census(snapshot)
        later = (
            self._census(snapshot + 1)[0][self._hosts[snapshot + 1]] if snapshot + 1 in SNAPSHOTS else None
        )
        halos = (
            Halo(int(numbers[i]), int(counts[i]), float(masses[i]), None if later is None else int(later[i]))
            for i in np.flatnonzero(counts)
        )
        return sorted(halos, key=lambda halo: halo.number)

    def snapshot(self, snapshot: int) -> dict[str, NDArray[np.generic]]:
        """Every property of every particle, by column."""
        numbers, _, masses = self._census(snapshot)
        host = self._hosts[snapshot][self._home]
        bound = self._infall <= snapshot
        star = self._baryon & (self._star_birth <= snapshot)
        gas = self._baryon & ~star

        reach = 1 + np.maximum(self._infall - snapshot, 0)  # orbits shrink until the particle is bound
        angle = self._phase + 0.7 * snapshot
        offset = self._orbit * reach * np.cos(angle)
        position = ((self._start + self._drift * snapshot)[:, host] + offset) % _BOX
        velocity = self._drift[:, host] - 0.7 * self._orbit * reach * np.sin(angle)
        radius = np.linalg.norm(offset, axis=0) + 0.01
        potential = -masses[host] / radius
        metals = np.where(self._baryon, 0.001 * np.clip(snapshot - self._infall, 0, None), 0.0)
        return {
            "particle_id": np.arange(1, self.particles + 1, dtype=np.int32),
            "kind": np.select([star, gas], [STAR, GAS], DARK_MATTER).astype(np.int32),
            "mass": self._mass,
            **dict(zip(("x", "y", "z"), position, strict=True)),
            **dict(zip(("vx", "vy", "vz"), velocity, strict=True)),
            "potential": potential,
            "density": masses[host] / radius**3,
            "smoothing_length": radius / 8,
            "temperature": np.where(gas, -potential * 40, 0.0),
            "metallicity": metals,
            "stellar_age": np.where(star, (snapshot - self._star_birth) * 0.5, 0.0),
            "halo_id": np.where(bound, numbers[host], FIELD).astype(np.int32),
        }
