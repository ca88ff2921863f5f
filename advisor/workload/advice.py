"""What the user is told when the input is incomplete: the cause, and the setting that mends it."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from advisor.logs.files import InputFile
from advisor.logs.records import Notes
from advisor.text import counted
from advisor.workload.counts import MAX_SHAPES_PER_USER, MAX_USAGES, TOO_MANY_SHAPES, Counts
from advisor.workload.log_parts import Part
from advisor.workload.messages import CUT_SHORT, TOO_DEEP, TOO_LONG
from advisor.workload.tally import NO_USER, NOT_PREPARED

_PREFIX = "log_line_prefix = '%m [%p] %q%u@%d '"
_LOG_ALL = "log_min_duration_statement = 0"
_UNDERSTATED = "so savings are understated"


def nothing_to_read(paths: Sequence[str | Path], files: Sequence[InputFile]) -> str:
    if files and all(file.named for file in files):
        found = f"{files[0].name} is empty" if len(files) == 1 else f"All {len(files)} files are empty"
    else:
        found = f"{', '.join(map(str, paths))} holds no log, or only empty ones"
    return f"{found}. Set {_LOG_ALL}, let the users work, and give the file that the server writes."


def unknown_format(name: str, is_archive: bool) -> str:
    if is_archive:
        return f"{name} is an archive or a workbook. Unpack it, or save it as CSV."
    return (
        f"{name} is in no known format. Give a PostgreSQL log (stderr, csvlog, jsonlog or syslog), "
        "a .sql file, or a CSV export of pg_stat_statements with the columns query and calls."
    )


def log_without_users(name: str) -> str:
    return (
        f"{name} does not say who ran its statements. Set {_PREFIX} and reload the server. "
        "If the prefix holds the user already, give it with --prefix; "
        "if one user ran everything, name her with --user."
    )


def export_without_users(name: str) -> str:
    return (
        f"{name} does not say who ran its statements. Export pg_stat_statements with its column userid, "
        "best joined to pg_roles for rolname. If one user ran everything, name her with --user."
    )


def not_unicode(name: str, encoding: str) -> str:
    return f"{name} is not in UTF-8, and is read as {encoding}. If names come out wrong, save it as UTF-8."


def on_file(name: str, notes: Notes) -> list[str]:
    damaged = [f"Left out {counted(notes.damaged, 'damaged or foreign line')}."] if notes.damaged else []
    return [f"{name}: {warning}" for warning in damaged + notes.warnings]


def on_part(name: str, part: Part) -> list[str]:
    if not part.records and part.notes.damaged:
        return [
            f"{name} holds no line that a PostgreSQL server writes.",
            *on_file(name, Notes(0, part.notes.warnings)),
        ]
    warnings = on_file(name, part.notes) + _on_coverage(part)
    if part.coverage.misreads_users:
        warnings.append(f"{name}: The prefix and the connection lines name different users. Check --prefix.")
    return warnings


def _on_coverage(part: Part) -> list[str]:
    coverage = part.coverage
    remedy = f"Set {_LOG_ALL}, or use --stat-statements."
    if coverage.announces_reads:
        return []
    timed = coverage.statements + len(part.waiting) - coverage.announced
    if coverage.announced and not timed:
        return [f"The log shows no reads. With log_statement = ddl or mod, savings are understated. {remedy}"]
    if coverage.threshold:
        return [f"log_min_duration_statement was set to {coverage.threshold}, {_UNDERSTATED}. {remedy}"]
    if part.looks_sampled or (timed and coverage.bare_durations > timed / 20):
        return [f"The log seems to hold only slow or sampled statements, {_UNDERSTATED}. {remedy}"]
    if timed and math.inf > coverage.quickest >= (1 if timed >= 50 else 20):
        return [f"The log has no quick statements. It may hold only slow ones, {_UNDERSTATED}. {remedy}"]
    return []


def on_names(users: Collection[str]) -> list[str]:
    if len(users) < 2 or not all(" " in user for user in users):
        return []
    return ["Every user's name has a space. If it begins with another field of the prefix, give --prefix."]


def on_overlaps(names: Sequence[str]) -> list[str]:
    return [f"{name} repeats records of another file. They count once." for name in names]


def on_skipped(skipped: Mapping[str, int]) -> list[str]:
    remedies = {
        NO_USER: f"Set {_PREFIX}.",
        NOT_PREPARED: "Give the earlier log too.",
        TOO_MANY_SHAPES: f"The limits are {MAX_SHAPES_PER_USER:,} for a user and {MAX_USAGES:,} in all.",
        **dict.fromkeys((TOO_LONG, TOO_DEEP, CUT_SHORT), ""),
    }
    return [
        f"Left out {counted(skipped[reason], 'statement')}: {reason}. {remedy}".rstrip()
        for reason, remedy in remedies.items()
        if skipped.get(reason)
    ]


def on_no_statements(counts: Counts, database: str | None, nothing_new: bool) -> str:
    if counts.databases:
        found = ", ".join(f'"{name}"' for name, _ in counts.databases.most_common(10))
        return f'No statement ran in the database "{database}". The input has statements of {found}.'
    if nothing_new:
        return "Nothing is new since the last reading."
    return (
        "The input holds no SELECT, INSERT, UPDATE, DELETE or MERGE that succeeded. "
        f"For a log, set {_LOG_ALL} and lc_messages = 'C'."
    )
