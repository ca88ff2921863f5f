"""A night on the astronomy workload. Then each buyer studies other halos, with and without her grants."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal

from advisor.cli.options import say
from advisor.market.night import run_night
from advisor.market.periods import period_start
from advisor.market.survey import Job
from advisor.postgres.database import Database
from advisor.postgres.server import Server, installed_binaries
from advisor.settings import Prices, Settings, Views
from advisor.workload.reading import read_workload
from astro_workload.analyses import GIANTS, astronomers
from astro_workload.observatory import DATABASE, OWNER, SERVER_SETTINGS, observe, set_up, time_statements
from astro_workload.universe import Universe
from benchmarks.index_support import Result, quote_results, quoted_seconds

PARTICLES = 50_000
RUNS_PER_DAY = 2
ROUNDS = 10  # with 3, two checks of the same grants can differ by more than the 25% that is tested
# $1 an hour and $0.25 a GB-month, raised alike so that no amount is lost to rounding.
PRICES = Prices(compute_per_hour=Decimal(10_000), storage_per_gb_month=Decimal(2_500))


def results(scale: float) -> Iterator[Result]:
    users = astronomers()
    rewriters = tuple(user.role for user in users if user.halos == GIANTS)
    binaries = installed_binaries()
    assert binaries, "This needs PostgreSQL with hypopg."
    with Server(binaries, SERVER_SETTINGS) as server:
        set_up(server, Universe(round(PARTICLES * scale)), users, hypopg=True)
        for user in users:
            observe(user, server.dsn(DATABASE, user.role), runs=RUNS_PER_DAY)
        workload = read_workload([server.log], database=DATABASE)
        with Database(server.dsn(DATABASE, OWNER)) as database:
            job = Job(database, Settings(prices=PRICES, views=Views(rewriters)), progress=say)
            night = run_night(job, lambda _: workload, day=period_start(date.today()))
        quoted, saved = quoted_seconds(night.offers, PRICES), {}
        for user in users:
            # The next halos by mass, none of which she has studied.
            other = replace(user, halos=tuple(halo + len(user.halos) for halo in user.halos))
            dsn = server.dsn(DATABASE, user.role)
            times = time_statements(observe(other, dsn), dsn, rewriter=user.role in rewriters, rounds=ROUNDS)
            saved[user.role] = RUNS_PER_DAY * (times.before - times.after)
    yield from quote_results("Astronomy", quoted, saved)
