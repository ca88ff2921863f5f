"""Reads a CSV export of pg_stat_statements."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from advisor.errors import InputError
from advisor.logs.clock import seconds_of
from advisor.logs.formats import MAX_RECORD_BYTES, is_export_header
from advisor.logs.records import Notes
from advisor.workload.counters import CounterRow, Reading

# Columns go by their letters alone, as tools respell total_exec_time as "Total Exec Time".
_USER_COLUMNS = ("rolname", "usename", "username", "user", "role", "rolename", "pggetuserbyid", "userid")
_DATABASE_COLUMNS = ("datname", "database", "dbname", "databasename", "db", "dbid")
_WHOLE_NUMBER = re.compile(r"(\d{1,18}|\d{1,3}(?:[,.' \xa0\u202f]\d{3}){1,5})(?:[.,]00?)?")


@dataclass(frozen=True)
class Names:
    """Roles and databases by oid, for an export that has `userid` and `dbid` only."""

    roles: Mapping[str, str] = field(default_factory=dict)
    databases: Mapping[str, str] = field(default_factory=dict)


def read_export(name: str, text: str, written: float, names: Names, notes: Notes) -> Reading:
    lines = io.StringIO(text.replace("\0", ""), newline=None)
    header = next((line for line in lines if is_export_header(line.rstrip().encode())), "")
    delimiter = max(",;\t|", key=header.count)
    csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))
    columns = [re.sub(r"[^a-z]", "", column.lower()) for column in header.rstrip("\n").split(delimiter)]
    if len(columns) > 2 and re.match(
        r"-+\+-", text[text.find(header.strip()) + len(header.strip()) :].lstrip()
    ):
        raise InputError(f"{name} is a table as psql shows it. Export pg_stat_statements with psql --csv.")
    rows = []
    reset_at = None
    for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        row = {column: cell.strip() for column, cell in zip(columns, cells, strict=False)}
        if not any(row.values()) or row.get("toplevel", "t").lower() in ("f", "false"):
            continue
        calls = _WHOLE_NUMBER.fullmatch(row.get("calls", ""))
        if calls is None or not row.get("query") or any(cell.strip() for cell in cells[len(columns) :]):
            notes.damaged += 1
            continue
        count = int(re.sub(r"\D", "", calls[1]))
        reset_at = reset_at or seconds_of(row.get("statsreset", "").encode())
        rows.append(
            CounterRow(
                _user(row, names, notes),
                _database(row, names),
                row.get("queryid", ""),
                row["query"],
                count,
                _milliseconds(row, count),
                seconds_of(row.get("statssince", "").encode()),
            )
        )
    return Reading(tuple(rows), written, reset_at)


def _user(row: Mapping[str, str], names: Names, notes: Notes) -> str:
    column = next((column for column in _USER_COLUMNS if row.get(column)), None)
    user = row[column] if column else ""
    if column != "userid":
        return user
    if user.startswith('"'):  # userid::regrole
        return user[1:-1].replace('""', '"')
    if user.isdigit() and user not in names.roles:
        notes.warn("Users are shown by their userid. For their names, join pg_roles and export rolname.")
    return names.roles.get(user, user)


def _database(row: Mapping[str, str], names: Names) -> str:
    column = next((column for column in _DATABASE_COLUMNS if row.get(column)), None)
    if column == "dbid":
        return names.databases.get(row[column], row[column] if names.databases else "")
    return row[column] if column else ""


def _milliseconds(row: Mapping[str, str], calls: int) -> float | None:
    for column, factor in (
        ("totalexectime", 1),
        ("totaltime", 1),
        ("meanexectime", calls),
        ("meantime", calls),
    ):
        text = re.sub(r"[\s']", "", row.get(column, ""))
        # Of a comma and a point, the later is the decimal mark.
        grouping, mark = (".", ",") if text.rfind(",") > text.rfind(".") else (",", ".")
        try:
            value = float(text.replace(grouping, "").replace(mark, "."))
        except ValueError:
            continue
        if 0 <= value < 1e15:
            return value * factor
    return None
