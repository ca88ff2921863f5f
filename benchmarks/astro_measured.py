"""Measures what the paper's per-snapshot views save on the astronomy workload, for `advisor simulate`.

Run `python -m benchmarks.astro_measured`; it writes astro_workload/measured.json.
"""

import argparse
import json
import os
import platform
import time
from collections import Counter, defaultdict
from decimal import Decimal
from functools import partial
from pathlib import Path

import astro_workload
from advisor.cli.log_options import LogInput
from advisor.cli.options import say
from advisor.market.advice import MONTH
from advisor.market.model import Bidders
from advisor.market.profile import demands_of
from advisor.market.survey import Job, scouting
from advisor.postgres.database import Database
from advisor.postgres.schema import migrate
from advisor.postgres.server import Server, installed_binaries
from advisor.settings import Prices, Settings
from advisor.views.definition import ViewDefinition
from advisor.views.keeper import ViewKeeper
from astro_workload.analyses import astronomers
from astro_workload.observatory import DATABASE, OWNER, SERVER_SETTINGS, observe, set_up
from astro_workload.universe import SNAPSHOTS, Universe

# Storage is nearly free, so that the scout proposes whatever saves time.
SETTINGS = Settings(prices=Prices(storage_per_gb_month=Decimal("0.000001")))
METHOD = (
    "python -m benchmarks.astro_measured: {particles:,} particles a snapshot, PostgreSQL {major}, {cores} "
    "cores, {machine}. Of the views that the advisor proposes, it builds the (particle, halo) view of each "
    "snapshot and times every query with and without. A query joins two snapshots: the later one's view is "
    "credited with what it saves alone, and the earlier one's with what it saves on top of that."
)


def snapshot_views(proposal):
    """For each snapshot, the plain projection that serves the most of its queries."""
    served = Counter(name for effect in proposal.effects if len(effect.uses) == 1 for name in effect.uses)
    best = {}
    for candidate in sorted(proposal.candidates, key=lambda each: served[each.optimization.name]):
        view = ViewDefinition.of(candidate.optimization)
        if view.is_projection:
            best[view.tables[0]] = candidate.optimization
    if len(best) < len(SNAPSHOTS):
        raise SystemExit(f"The advisor proposed a projection for only {len(best)} snapshots.")
    return [best[table] for table in sorted(best)]


def measure(database, scouts, seconds):
    scout, keeper = scouts.by_kind["view"], ViewKeeper(database)
    views = snapshot_views(scout.propose())
    build_seconds = {view.name: database.converge(partial(keeper.build, view)) for view in views}
    view_of = {view.tables[0]: view.name for view in views}
    pairs = {key: [view_of[table] for table in sorted(query.tables)] for key, query in scouts.queries.items()}
    effects = [
        effect
        for effect in scout.propose(kept=views).effects
        if effect.uses in (set(pairs[effect.query]), {pairs[effect.query][1]})
    ]
    say(f"Timing {len(effects)} queries")
    result = scout.measure(views, effects, time.monotonic() + seconds)
    timed = {(effect.query, effect.uses): effect for effect in result.effects}
    if len(timed) < 2 * len(pairs):
        raise SystemExit(f"Only {len(timed)} of {2 * len(pairs)} queries were timed. Give more --seconds.")

    baselines, saved = Counter(), defaultdict(Counter)
    for key, (earlier, later) in pairs.items():
        user, both = key[0], timed[key, frozenset([earlier, later])]
        together = max(0, both.seconds_saved)
        alone = min(together, max(0, timed[key, frozenset([later])].seconds_saved))
        baselines[user] += both.seconds_before
        saved[later][user] += alone
        saved[earlier][user] += together - alone
    users = [user.role for user in astronomers()]
    return {
        "users": [{"name": user, "seconds": round(baselines[user], 6)} for user in users],
        "optimizations": [
            {
                "name": view.name,
                "description": view.description,
                "size_bytes": keeper.size(view),
                "build_seconds": round(build_seconds[view.name], 6),
                "seconds_saved": {
                    user: round(saved[view.name][user], 6) for user in users if user in saved[view.name]
                },
            }
            for view in views
        ],
    }


def run(server, particles, seconds):
    users = astronomers()
    roles = frozenset(user.role for user in users)
    set_up(server, Universe(particles), users, hypopg=True)
    for user in users:
        observe(user, server.dsn(DATABASE, user.role))
    with Database(server.dsn(DATABASE, OWNER)) as database:
        demands = demands_of(LogInput((str(server.log),)).read(database))
        migrate(database)
        job = Job(database, SETTINGS, kinds=("view",), progress=say)
        with scouting(job, demands, Bidders({role: role for role in roles}, roles, roles), MONTH) as scouts:
            measured = measure(database, scouts, seconds)
        machine = {"major": database.version // 10000, "cores": os.cpu_count(), "machine": platform.machine()}
    return {"method": METHOD.format(particles=particles, **machine), **measured}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=50_000)
    parser.add_argument("--seconds", type=float, default=240, help="the most to spend on timing")
    parser.add_argument(
        "--output", type=Path, default=Path(astro_workload.__file__).with_name("measured.json")
    )
    options = parser.parse_args()
    binaries = installed_binaries()
    if binaries is None:
        raise SystemExit("This needs PostgreSQL with hypopg. `make system-packages` installs them.")
    with Server(binaries, SERVER_SETTINGS) as server:
        measured = run(server, options.particles, options.seconds)
    for user in measured["users"]:
        saved = sum(each["seconds_saved"].get(user["name"], 0) for each in measured["optimizations"])
        print(f"{user['name']}: the views save {saved:.3f} s of {user['seconds']:.3f} s")
    options.output.write_text(json.dumps(measured, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
