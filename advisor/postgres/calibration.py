"""How many seconds one unit of the planner's cost takes on this server."""

from advisor.errors import AdvisorError
from advisor.postgres.explain import Failure, Planner

# A filtered scan of a table that every database has, always cached and of about the same size.
_SCAN = "SELECT objoid FROM pg_catalog.pg_description WHERE objsubid + 1 = 0"
# Each run is shorter than the scheduler's time slice, so the fastest is undisturbed even on a busy machine.
_RUNS = 100


def seconds_per_cost(planner: Planner) -> float:
    plan = planner.plan(_SCAN, ())
    runs = [planner.run(_SCAN, (), planner.timeout_seconds) for _ in range(_RUNS)]
    seconds = [run for run in runs if not isinstance(run, Failure)]
    if isinstance(plan, Failure) or not seconds:
        raise AdvisorError(
            "Cannot time a scan of pg_description, which calibrates the planner's costs. "
            "Check that the advisor's role may read it, and trials.statement_timeout_seconds."
        )
    return float(f"{min(seconds) / plan.cost:.2g}")
