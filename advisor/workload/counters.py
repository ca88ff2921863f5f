"""Counts what pg_stat_statements has added to its cumulative counters since they were last read."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from advisor.workload.counts import TOO_MANY_SHAPES, Counts, Draw
from advisor.workload.lexer import edited, statement_tokens
from advisor.workload.messages import Action, MessageCache
from advisor.workload.samples import sample_of, typed_parameters
from advisor.workload.tally import NO_USER, OTHER_DATABASE, Options

HIDDEN = "pg_stat_statements hides the text"
_MAX_KEPT_ROWS = 50_000


@dataclass(frozen=True)
class CounterRow:
    user: str  # empty if not known, as is the database
    database: str
    query_id: str
    query: str
    calls: int
    milliseconds: float | None
    since: float | None = None  # when the entry was made; PostgreSQL 17 and later


@dataclass(frozen=True)
class Reading:
    """The top-level statements at one moment. Times are seconds since 1970."""

    rows: tuple[CounterRow, ...]
    at: float
    reset_at: float | None = None
    evictions: int | None = None
    is_complete: bool = False  # an entry that is missing has been evicted, not filtered out


@dataclass(frozen=True)
class Added:
    counts: Counts
    first: float | None
    state: dict[str, Any]  # JSON, for the next reading
    warnings: list[str]


def count_added(reading: Reading, previous: Mapping[str, Any], options: Options) -> Added:
    was_reset = (
        None not in (reading.reset_at, previous.get("reset_at")) and reading.reset_at != previous["reset_at"]
    )
    before: Mapping[str, list[Any]] = {} if was_reset else previous.get("rows", {})
    counts = Counts()
    cache = MessageCache(options.encoding)
    entries: dict[str, tuple[CounterRow, Action | None, list[Any]]] = {}
    for row in reading.rows:
        action = next(iter(cache.message(row.query.encode(errors="replace")).actions), None)
        identity = row.user, row.database, row.query_id or (action.shape if action else None) or row.query
        key = hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]
        totals = entries.setdefault(key, (row, action, [0, 0, row.since]))[2]
        totals[0] += row.calls
        totals[1] += round((row.milliseconds or 0) * 1000)
    for key, (row, action, (calls, microseconds, since)) in entries.items():
        old_calls, old_microseconds, old_since = before.get(key, (0, 0, since))
        # A counter that fell, or began anew, was reset or evicted: all that it shows is new.
        if calls >= old_calls and microseconds >= old_microseconds * 0.999 and since == old_since:
            calls, microseconds = calls - old_calls, max(0, microseconds - old_microseconds)
        if calls:
            _count(counts, row, action, calls, microseconds, options)
    rows = {key: totals for key, (_, _, totals) in entries.items()}
    if not reading.is_complete:
        rows |= {key: totals for key, totals in before.items() if key not in rows}
    state = {
        "at": reading.at,
        "reset_at": reading.reset_at,
        "evictions": reading.evictions,
        "rows": dict(list(rows.items())[:_MAX_KEPT_ROWS]),
    }
    first = _start(reading, None if was_reset else previous.get("at"))
    return Added(counts, first, state, _warnings(reading, {} if was_reset else previous, first, counts))


def _count(
    counts: Counts, row: CounterRow, action: Action | None, calls: int, microseconds: int, options: Options
) -> None:
    user = row.user or options.user
    if options.database is not None and row.database not in ("", options.database):
        counts.skipped[OTHER_DATABASE] += calls
        counts.databases[row.database] += calls
    elif action is None or row.query == "<insufficient privilege>":
        counts.skipped[HIDDEN] += calls
    elif action.shape is None:  # the calls of EXECUTE stand under the text of their PREPARE
        counts.skipped[action.reason] += calls
    elif not user:
        counts.skipped[NO_USER] += calls
    elif count := counts.of(user, action.shape, "pg_stat_statements"):
        count.executions += calls
        if row.milliseconds is not None:
            count.timed_executions += calls
            count.microseconds += microseconds
        if not count.samples:
            sql = sample_of(row.query)
            count.samples = [Draw(1.0, edited(sql, typed_parameters(next(statement_tokens(sql)))))]
    else:
        counts.skipped[TOO_MANY_SHAPES] += calls


def _start(reading: Reading, previous_at: float | None) -> float | None:
    entries_made = [row.since for row in reading.rows if row.since is not None]
    start = previous_at or reading.reset_at or min(entries_made, default=None)
    return None if start is None else min(start, reading.at)


def _warnings(
    reading: Reading, previous: Mapping[str, Any], first: float | None, counts: Counts
) -> list[str]:
    warnings = []
    if first is None:
        warnings.append(
            "The export does not say since when pg_stat_statements has counted, so all its calls are taken "
            "for one day's. Add the column stats_reset from pg_stat_statements_info."
        )
    if (reading.evictions or 0) > (previous.get("evictions") or 0):
        warnings.append(
            "pg_stat_statements has dropped entries for lack of room, so savings are understated. "
            "Raise pg_stat_statements.max."
        )
    if counts.skipped[HIDDEN]:
        warnings.append(
            "pg_stat_statements hides other users' statements from the role that read it. "
            "GRANT pg_read_all_stats to that role."
        )
    return warnings
