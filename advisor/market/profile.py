"""How often each user runs each shape, over the last weeks' nights."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import psycopg

from advisor.market.roles import Roster
from advisor.postgres.database import Database
from advisor.postgres.query import Demand
from advisor.sql_files import named_queries
from advisor.workload.model import Shape, Usage, Workload

_SQL = named_queries("profile")
_OWN_TABLE = re.compile(r"\b(?:into|update|from) advisor ?\.", re.IGNORECASE)
_MIN_NIGHTS_FOR_ODD_DAY = 5  # with fewer, there is no telling what is usual
_MAX_DAYS_OF_ONE_NIGHT = 2  # a longer log is an average already


def days_logged(workload: Workload) -> float:
    """A log shorter than a day counts as one day."""
    if workload.first_at is None or workload.last_at is None:
        return 1
    return max(1, (workload.last_at - workload.first_at) / timedelta(days=1))


def demands_of(workload: Workload) -> list[Demand]:
    """From one log alone."""
    days = days_logged(workload)
    return [_demand(usage, usage.executions / days) for usage in workload.usages]


def _demand(usage: Usage, per_day: float, sped_up: bool = False) -> Demand:
    seconds = usage.microseconds / usage.timed_executions / 1e6 if usage.timed_executions else None
    return Demand(usage, per_day, seconds, sped_up)


def record_profile(database: Database, day: date, workload: Workload, roster: Roster) -> None:
    """Make `workload` stand for this night."""
    merged: dict[tuple[str, str], Usage] = {}
    for usage in workload.usages:
        role = roster.names.get(usage.user)
        if role and (role not in roster.barred or _causes_upkeep(usage.shape)):
            key = role, usage.shape.fingerprint
            merged[key] = _merge(merged[key], usage) if key in merged else usage
    rows = [
        {
            "role": role,
            "fingerprint": fingerprint,
            "command": usage.shape.command,
            "text": _storable(usage.shape.text),
            "samples": [sample for sample in usage.samples if sample == _storable(sample)],
            "executions": usage.executions,
            "timed_executions": usage.timed_executions,
            "microseconds": usage.microseconds,
            "by_hour": dict(usage.by_hour),
            "first_at": usage.first_at and usage.first_at.isoformat(),
            "last_at": usage.last_at and usage.last_at.isoformat(),
        }
        for (role, fingerprint), usage in merged.items()
    ]
    database.rows(_SQL["clear_night"], {"day": day})
    encoding = database.value("SELECT current_setting('server_encoding')")
    if encoding not in ("UTF8", "SQL_ASCII"):
        rows = [row for row in rows if _fits(database, row)]
    database.rows(_SQL["record"], {"day": day, "rows": json.dumps(rows, ensure_ascii=False)})


def _causes_upkeep(shape: Shape) -> bool:
    """Of one who cannot buy only the writes matter, and not those of the last night to its own books."""
    return shape.command != "select" and not _OWN_TABLE.search(shape.text)


def _storable(text: str) -> str:
    return text.replace("\0", "").encode(errors="replace").decode()


def _fits(database: Database, row: Mapping[str, Any]) -> bool:
    """Text that the database's encoding cannot hold was never run in it."""
    text = json.dumps(row, ensure_ascii=False)
    if text.isascii():
        return True
    try:
        with database.connection.transaction():
            database.value("SELECT %s::text", [text])
    except psycopg.DataError:
        return False
    return True


def _merge(first: Usage, second: Usage) -> Usage:
    """A role that was renamed during the day is in the log under both names."""
    return replace(
        first,
        executions=first.executions + second.executions,
        timed_executions=first.timed_executions + second.timed_executions,
        microseconds=first.microseconds + second.microseconds,
        by_hour=Counter(first.by_hour) + Counter(second.by_hour),
    )


def read_profile(database: Database, day: date, profile_days: int) -> list[Demand]:
    """Forget the nights that have left the window, and give the demand that the others show."""
    window = {"since": day - timedelta(days=profile_days - 1)}
    database.rows(_SQL["forget_nights"], window)
    database.rows(_SQL["forget_shapes"])
    nights, days = database.rows(_SQL["window"], window)[0]
    demands = []
    for row in database.rows(_SQL["usage"], window):
        executions = float(row.executions)
        # The busiest night counts as no busier than the second: a weekly job repeats, an odd day does not.
        if nights >= _MIN_NIGHTS_FOR_ODD_DAY and row.peak_days <= _MAX_DAYS_OF_ONE_NIGHT:
            executions += row.second_rate * row.peak_days - row.peak_executions
        sped_up = not row.baseline_timed and bool(row.timed)
        usage = Usage(
            user=row.role,
            shape=Shape(row.fingerprint, row.text, row.command),
            executions=row.executions,
            samples=tuple(row.samples),
            timed_executions=row.timed if sped_up else row.baseline_timed,
            microseconds=row.microseconds if sped_up else row.baseline_microseconds,
            by_hour={int(hour): count for hour, count in row.by_hour.items()},
            first_at=row.first_at,
            last_at=row.last_at,
        )
        if executions > 0 and usage.samples:
            demands.append(_demand(usage, executions / days, sped_up))
    return demands
