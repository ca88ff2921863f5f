from itertools import pairwise

import numpy as np
import pytest

from advisor.errors import InputError
from astro_workload.analyses import astronomers, contributors, progenitors
from astro_workload.tables import load
from astro_workload.universe import FIELD, SNAPSHOTS, Universe
from tests.support.scratch import Scratch

UNIVERSE = Universe(3_000, seed=5)
TREE = {snapshot: {halo.number: halo for halo in UNIVERSE.halos(snapshot)} for snapshot in SNAPSHOTS}
EVERY_HALO = list(TREE[27])


@pytest.fixture(scope="module")
def fetch(server):
    with Scratch(server, hypopg=False) as db:
        db.create_roles("stargazer")
        load(db.connect(), UNIVERSE, ["stargazer"])
        connection = db.connect("stargazer")
        yield lambda statement: connection.execute(statement).fetchall()


def largest_ancestor(number, later, earlier, measure):
    """By the merger tree alone."""
    ancestors = [TREE[later][number]]
    for snapshot in range(later - 1, earlier - 1, -1):
        numbers = {halo.number for halo in ancestors}
        ancestors = [halo for halo in TREE[snapshot].values() if halo.descendant in numbers]
    return min(ancestors, key=lambda halo: (-getattr(halo, measure), halo.number)).number


@pytest.mark.parametrize("step", [1, 2, 4])
def test_both_analyses_recover_the_known_history(fetch, step):
    snapshots = SNAPSHOTS[::-step]
    by_count, by_mass = contributors(fetch, EVERY_HALO, snapshots), progenitors(fetch, EVERY_HALO, snapshots)
    for halo in EVERY_HALO:
        assert by_count[halo] == {
            each: largest_ancestor(halo, 27, each, "particles") for each in snapshots[1:]
        }
        chain, link = {}, halo
        for later, earlier in pairwise(snapshots):
            link = chain[earlier] = largest_ancestor(link, later, earlier, "mass")
        assert by_mass[halo] == chain
    assert by_count != by_mass


def test_the_tables_hold_the_snapshots_exactly(fetch):
    columns = UNIVERSE.snapshot(13)
    rows = fetch(f"SELECT {', '.join(columns)} FROM astro.snapshot_13 ORDER BY particle_id")
    assert rows == list(zip(*(values.tolist() for values in columns.values()), strict=True))
    assert fetch("SELECT count(*) FROM pg_tables WHERE schemaname = 'astro'") == [(27,)]


def test_particles_move_and_halos_grow_and_merge():
    for earlier, later in pairwise(SNAPSHOTS):
        assert len(TREE[later]) < len(TREE[earlier])
        assert all(TREE[later][halo.descendant].mass >= halo.mass for halo in TREE[earlier].values())
    first, last = UNIVERSE.snapshot(1), UNIVERSE.snapshot(27)
    assert np.all(first["x"] != last["x"])
    assert 0 < np.sum(last["halo_id"] == FIELD) < np.sum(first["halo_id"] == FIELD)


def test_the_seed_fixes_the_universe():
    same, other, ours = (Universe(3_000, seed).snapshot(9) for seed in (5, 6, 5))
    assert all(np.array_equal(same[name], ours[name]) for name in ours)
    assert not np.array_equal(other["halo_id"], ours["halo_id"])


def test_six_users_trace_two_sets_of_halos_at_three_paces():
    users = astronomers()
    assert [len(user.snapshots) for user in users] == [27, 14, 7, 27, 14, 7]
    assert {user.snapshots[0] for user in users} == {27}
    assert len({user.halos for user in users}) == 2
    assert all(halo in TREE[27] for user in users for halo in user.halos)


@pytest.mark.parametrize("particles", [0, 1_999, 10**12])
def test_a_universe_of_an_impossible_size_is_refused(particles):
    with pytest.raises(InputError, match="from 2,000 to 20,000,000 particles"):
        Universe(particles)
