"""What the search must know of a table beyond the catalog: value limits, frequent values, writes."""

from collections.abc import Mapping
from dataclasses import dataclass

from advisor.indexes.deparsed import Node, parse
from advisor.postgres.catalog import ExistingIndex, Table
from advisor.postgres.database import Database
from advisor.postgres.names import GATE_SCHEMA
from advisor.sql_files import named_queries

TEXT_TYPES = ("text", "character varying", "character")
CHARACTER_BYTES = 4  # the most, in any server encoding
_HEADER_BYTES = 4
_SHORT_TYPES = {"inet": 24, "cidr": 24, "int4range": 20, "int8range": 28, "daterange": 20}
_ORDINARY_NUMBER_BYTES = 32
_SHORT_ELEMENT_BYTES = 100


@dataclass(frozen=True)
class ColumnFacts:
    type: str  # under its domains, without a modifier
    most_bytes: int | None  # None: a value may be of any length
    width: int
    distinct: float
    null_share: float
    deterministic: bool
    frequent: Mapping[str, float]  # each value's share of the rows
    short_elements: bool


@dataclass(frozen=True)
class Activity:
    """Rows written in `days`, by the server's counters."""

    days: float
    inserted: float
    updated: float
    hot: float
    deleted: float


@dataclass(frozen=True, eq=False)
class TableFacts:
    table: Table
    rows: float
    pages: float
    columns: Mapping[str, ColumnFacts]
    indexes: tuple[ExistingIndex, ...]  # valid, and none of the advisor's
    activity: Activity
    has_foreign_part: bool


def read_facts(database: Database, table: Table) -> TableFacts:
    queries = named_queries("index_search")
    which = {"table": table.oid, "schema": table.name.schema, "name": table.name.name}
    (activity,) = database.rows(queries["activity"], which)
    rows = max(1.0, table.rows * activity.pages / table.pages if table.pages else activity.live)
    checked = dict(
        limit
        for check in database.rows(queries["checks"], which)
        for condition in parse(check.condition).operands("AND")
        if (limit := _checked_length(condition))
    )
    columns = {}
    for row in database.rows(queries["columns"], which):
        if column := table.columns.get(row.name):
            width = column.width or (row.length if row.length > 0 else 16)
            distinct = column.distinct or min(rows, 200)
            columns[row.name] = ColumnFacts(
                type=row.type,
                most_bytes=_most_bytes(row.type, row.length, row.modifier, checked.get(row.name), width),
                width=width,
                distinct=max(1, distinct if distinct > 0 else -distinct * rows),
                null_share=column.null_share or 0,
                deterministic=row.deterministic,
                frequent={}
                if row.element_length
                else dict(zip(row.frequent or (), row.shares or (), strict=False)),
                short_elements=(row.element_length or 0) > 0
                or 0 < (row.longest_element or 0) <= _SHORT_ELEMENT_BYTES,
            )
    return TableFacts(
        table=table,
        rows=rows,
        pages=activity.pages,
        columns=columns,
        indexes=tuple(
            index
            for index in table.indexes
            if index.valid and f"{GATE_SCHEMA}." not in (index.predicate or "")
        ),
        activity=Activity(activity.days, activity.inserted, activity.updated, activity.hot, activity.deleted),
        has_foreign_part=activity.has_foreign_part,
    )


def without_relabelling(node: Node) -> Node:
    """The column in `(name)::text`, which is how the server writes a varchar that an operator reads."""
    return node.arguments[0] if node.kind == "cast" and node.name == "text" else node


def _most_bytes(type_name: str, length: int, modifier: int, checked: int | None, width: int) -> int | None:
    if length > 0:
        return length
    if type_name in TEXT_TYPES:
        characters = modifier - _HEADER_BYTES if modifier > 0 else None
        fewest = min(filter(None, [characters, checked]), default=None)
        return fewest and fewest * CHARACTER_BYTES + _HEADER_BYTES
    if type_name == "bytea":
        return checked and checked + _HEADER_BYTES
    if type_name == "numeric":
        if modifier > 0:
            return (modifier >> 16) // 2 + 12
        # It takes a number of over 5,000 digits to outgrow an entry.
        return _ORDINARY_NUMBER_BYTES if width <= _ORDINARY_NUMBER_BYTES else None
    return _SHORT_TYPES.get(type_name)


def _checked_length(condition: Node) -> tuple[str, int] | None:
    """The column and the length in `length(c) <= 20` or `c IN ('a', 'b')`."""
    if condition.kind != "operator" or len(condition.arguments) != 2:
        return None
    left, right = condition.arguments
    if left.kind == "call" and left.name in ("length", "char_length", "character_length", "octet_length"):
        column = without_relabelling(left.arguments[0])
        if column.kind == "column" and condition.name in ("<", "<=", "=") and (right.value or "").isdecimal():
            return column.name, int(right.value or 0)
    column = without_relabelling(left)
    listed = right.arguments[0] if right.kind == "cast" else right
    if column.kind == "column" and condition.name == "= ANY" and listed.name == "array":
        values = [item.value for item in listed.arguments]
        if values and None not in values:
            return column.name, max(len(value or "") for value in values)
    return None
