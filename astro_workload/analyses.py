"""The two analyses, and the six users who run them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from astro_workload.tables import table_name
from astro_workload.universe import FIELD, SNAPSHOTS

Rows = Sequence[tuple[Any, ...]]
Fetch = Callable[[str], Rows]
Trace = dict[int, dict[int, int]]  # for each halo of the last snapshot, a halo in each earlier one

# Halos are numbered by mass.
GIANTS = (2, 3, 4)
DWARFS = tuple(range(101, 107))

_LARGEST_SOURCE = """\
SELECT DISTINCT ON (later.halo_id) later.halo_id, earlier.halo_id AS source, {amount} AS amount
FROM {later} AS later
JOIN {earlier} AS earlier ON earlier.particle_id = later.particle_id
WHERE later.halo_id IN ({halos}) AND earlier.halo_id <> {field}
GROUP BY later.halo_id, earlier.halo_id
ORDER BY later.halo_id, amount DESC, source"""


def _largest_sources(
    fetch: Fetch, amount: str, halos: Collection[int], later: int, earlier: int
) -> dict[int, int]:
    statement = _LARGEST_SOURCE.format(
        amount=amount,
        later=table_name(later),
        earlier=table_name(earlier),
        halos=", ".join(map(str, sorted(halos))),
        field=FIELD,
    )
    return {halo: source for halo, source, _ in fetch(statement)}


def contributors(fetch: Fetch, halos: Collection[int], snapshots: Sequence[int]) -> Trace:
    """In each earlier snapshot, the halo that holds the most of each halo's particles."""
    last, *earlier = snapshots
    sources = {snapshot: _largest_sources(fetch, "count(*)", halos, last, snapshot) for snapshot in earlier}
    return {halo: {snapshot: sources[snapshot][halo] for snapshot in earlier} for halo in halos}


def progenitors(fetch: Fetch, halos: Collection[int], snapshots: Sequence[int]) -> Trace:
    """Each halo's chain back in time, in which every link gave the most mass to the one after it."""
    chains: Trace = {halo: {} for halo in halos}
    links = {halo: halo for halo in halos}
    for later, earlier in pairwise(snapshots):
        sources = _largest_sources(fetch, "sum(earlier.mass)", links.values(), later, earlier)
        for halo in halos:
            links[halo] = chains[halo][earlier] = sources[links[halo]]
    return chains


@dataclass(frozen=True)
class Astronomer:
    role: str
    halos: tuple[int, ...]
    snapshots: Sequence[int]  # from the last one back

    def study(self, fetch: Fetch) -> tuple[Trace, Trace]:
        """One execution of her workload."""
        return contributors(fetch, self.halos, self.snapshots), progenitors(fetch, self.halos, self.snapshots)


def astronomers(snapshots: Sequence[int] = SNAPSHOTS) -> tuple[Astronomer, ...]:
    """Two sets of halos, each traced through every snapshot, every second and every fourth."""
    return tuple(
        Astronomer(f"{subject}_{pace}", halos, snapshots[::-step])
        for subject, halos in (("giants", GIANTS), ("dwarfs", DWARFS))
        for pace, step in (("all", 1), ("2nd", 2), ("4th", 4))
    )
