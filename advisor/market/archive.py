"""Stores and loads the evidence, so that nothing is tried or timed again without cause."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from datetime import date, timedelta

from advisor.market.evidence import Evidence, Trial
from advisor.market.periods import period_start
from advisor.market.wanted import stored_optimization
from advisor.optimizations import Effect, Footprint, Optimization
from advisor.postgres.database import Database
from advisor.sql_files import named_queries

_SQL = named_queries("archive")
_REMEMBERED = timedelta(days=90)


def as_json(rows: Iterable[object]) -> str:
    """Rows for json_to_recordset. Amounts go as text, so they stay exact."""
    return json.dumps(list(rows), default=str, ensure_ascii=False)


def load_evidence(database: Database, day: date) -> tuple[Evidence, list[Optimization]]:
    """The evidence that still holds, and the optimizations that were tried or that someone has bid for."""
    dates = {"day": day, "period": period_start(day), "since": day - _REMEMBERED}
    database.rows(_SQL["expire_measurements"], dates)
    database.rows(_SQL["expire_trials"], dates)
    evidence = Evidence()
    for row in database.rows(_SQL["trials"]):
        real = Footprint(row.size_bytes, row.build_seconds, row.upkeep_seconds_per_day)
        estimated = Footprint(row.estimated_size_bytes, 0, row.estimated_upkeep_seconds_per_day)
        evidence.trials[row.optimization] = Trial(real, estimated, row.failure)
    for row in database.rows(_SQL["measurements"]):
        query, uses = (row.role, row.fingerprint), frozenset(row.uses)
        evidence.measurements[query, uses] = Effect(
            query, uses, row.seconds_saved, row.rank, row.seconds_before, row.timed, row.fresh_share
        )
    return evidence, [stored_optimization(row) for row in database.rows(_SQL["listed"], dates)]


def save_evidence(database: Database, day: date, evidence: Evidence) -> None:
    database.rows(_SQL["forget"], {"names": sorted(evidence.forgotten)})
    trials = (
        {
            "optimization": name,
            **asdict(trial.real),
            "estimated_size_bytes": trial.estimated.size_bytes,
            "estimated_upkeep_seconds_per_day": trial.estimated.upkeep_seconds_per_day,
            "failure": trial.failure,
            "day": day,
        }
        for name, trial in evidence.trials.items()
        if name in evidence.new_trials
    )
    database.rows(_SQL["replace_trials"], {"names": sorted(evidence.new_trials)})
    database.rows(_SQL["save_trials"], {"rows": as_json(trials)})
    measurements = as_json(
        {
            "role": effect.query[0],
            "fingerprint": effect.query[1],
            "uses": sorted(effect.uses),
            "day": day,
            "seconds_saved": effect.seconds_saved,
            "seconds_before": effect.seconds_before,
            "rank": effect.rank,
            "fresh_share": effect.fresh_share,
            "timed": effect.measured,
        }
        for key, effect in evidence.measurements.items()
        if key in evidence.new_measurements
    )
    database.rows(_SQL["replace_measurements"], {"rows": measurements})
    database.rows(_SQL["save_measurements"], {"rows": measurements})
