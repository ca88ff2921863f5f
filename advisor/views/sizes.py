"""How large a view would be, from the planner's row counts and the columns' statistics."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass

from psycopg import errors

from advisor.postgres.catalog import Catalog, Table
from advisor.postgres.explain import Failure, Planner
from advisor.postgres.names import TableName, identifier
from advisor.views.assembly import columns_in, is_column
from advisor.views.definition import ViewDefinition, table_alias
from advisor.views.value_types import is_groupable

PAGE_BYTES = 8192
_ROW_BYTES = 28
_ENTRY_BYTES = 12
_INDEX_FILL = 0.9
_USUAL_WIDTH = 8
_USUAL_DISTINCT = 200
_CLUSTERED = 0.9  # a column's correlation with the order of the rows
_SAMPLED_PAGES = 200
_GROUPING_COST = 0.005  # for each row and output
# The planner takes an expression to have as many values as its columns. These have far fewer.
_FEW_VALUES = (
    (r"extract\((year|isoyear|quarter|month|dow|isodow) |date_trunc\('year", 10),
    (r"extract\((day|week|hour|minute) |date_trunc\('(quarter|month)", 50),
    (r"extract\(doy |date_trunc\('week", 366),
    (r"date_trunc\('day|date\(|CAST\(.* AS date\)$", 2000),
    (r"CASE ", 5),
    (r"(substring|substr|left|right)\(", _USUAL_DISTINCT),
    (r"\(.* (IS|IN|BETWEEN|=|<>|<|<=|!?~~\*?) ", 2),
)
# The planner multiplies the selectivities of a join on several columns, and ends near no rows at all.
_LEAST_JOINED_SHARE = 0.01


@dataclass(frozen=True)
class Size:
    rows: float
    heap_bytes: int
    index_bytes: int
    build_cost: float  # the planner's, to compute the rows

    @property
    def pages(self) -> float:
        return self.heap_bytes / PAGE_BYTES

    @property
    def total_bytes(self) -> int:
        return self.heap_bytes + self.index_bytes


def distinct_values(table: Table, name: str) -> float:
    """By the server's statistics, or its guess without them."""
    distinct = table.columns[name].distinct or _USUAL_DISTINCT
    return max(1, distinct if distinct > 0 else -distinct * table.rows)


class Sizes:
    def __init__(self, planner: Planner, catalog: Catalog) -> None:
        self._planner = planner
        self._catalog = catalog
        self._sources: dict[str, tuple[float, float] | None] = {}
        self._sampled: dict[tuple[TableName, str], float] = {}
        self._sizes: dict[ViewDefinition, Size | None] = {}

    def of(self, view: ViewDefinition) -> Size | None:
        """None if a table or a column has gone."""
        if view not in self._sizes:
            source = self._source(view)
            self._sizes[view] = self._estimate(view, *source) if source else None
        return self._sizes[view]

    def _source(self, view: ViewDefinition) -> tuple[float, float] | None:
        """The rows before grouping, and their cost."""
        for name, used in view.reads.items():
            if name not in self._catalog.tables or not self._catalog.tables[name].columns.keys() >= set(used):
                return None
        if view.source not in self._sources:
            plan = self._planner.plan(f"SELECT {view.source}", ())
            self._sources[view.source] = (
                None if isinstance(plan, Failure) else (plan.tree["Plan Rows"], plan.cost)
            )
        return self._sources[view.source]

    def _estimate(self, view: ViewDefinition, read: float, cost: float) -> Size:
        largest = max(table.rows for table in self._tables(view).values())
        if view.joins and read < largest * _LEAST_JOINED_SHARE:
            read = largest * (_LEAST_JOINED_SHARE if view.conditions else 1)
        read = max(read, 1)
        rows = min(read, self._combinations(view)) if view.grouped else read
        widths = {key.name: self._width(view, key.expression) for key in view.keys}
        numbered = 0 if view.unique_key else _USUAL_WIDTH
        width = _ROW_BYTES + _aligned(sum(widths.values()) + numbered + _USUAL_WIDTH * len(view.measures))
        key = view.unique_key or ()
        entries = [numbered or sum(widths.values())]
        entries += [
            sum(map(widths.__getitem__, index)) for index in view.indexes if index != key[: len(index)]
        ]
        indexes = (
            2 * PAGE_BYTES + rows * (_ENTRY_BYTES + _aligned(entry)) / _INDEX_FILL for entry in entries
        )
        grouping = read * len(view.columns) * _GROUPING_COST
        return Size(rows, round(PAGE_BYTES + rows * width), round(sum(indexes)), cost + grouping)

    def _tables(self, view: ViewDefinition) -> dict[str, Table]:
        return {table_alias(at): self._catalog.tables[name] for at, name in enumerate(view.tables)}

    def _width(self, view: ViewDefinition, expression: str) -> int:
        alias, name = columns_in(expression)[0]
        width = self._tables(view)[alias].columns[name].width if is_column(expression) else None
        return width or _USUAL_WIDTH

    def distinct(self, view: ViewDefinition, expression: str) -> float:
        tables = self._tables(view)
        most = math.prod(self._values(tables[alias], name) for alias, name in set(columns_in(expression)))
        return min(most, next((few for pattern, few in _FEW_VALUES if re.match(pattern, expression)), most))

    def _values(self, table: Table, name: str) -> float:
        """ANALYZE finds several times too few values where equal ones lie side by side. Whole pages tell."""
        known = distinct_values(table, name)
        clustered = abs(table.columns[name].correlation or 0) > _CLUSTERED
        readable = table.kind == "r" and not table.row_security and is_groupable(table.columns[name])
        if not (clustered and readable and 0 < table.pages < known < table.rows):
            return known
        if (table.name, name) not in self._sampled:
            self._sampled[table.name, name] = self._values_per_row(table, name)
        return max(known, table.rows * self._sampled[table.name, name])

    def _values_per_row(self, table: Table, name: str) -> float:
        percent = min(100, 100 * _SAMPLED_PAGES / table.pages)
        query = (
            f"SELECT count(DISTINCT {identifier(name)})::float8 / greatest(1, count(*))"
            f" FROM {table.name.quoted} TABLESAMPLE SYSTEM ({percent}) REPEATABLE (1)"
        )
        try:
            return float(self._planner.connection.execute(query.encode()).fetchall()[0][0])
        except (errors.ProgrammingError, errors.LockNotAvailable, errors.QueryCanceled):
            return 0

    def _combinations(self, view: ViewDefinition) -> float:
        """The keys of one table cannot have more combinations than it has rows."""
        plain = {columns_in(key.expression)[0] for key in view.keys if is_column(key.expression)}
        by_table: dict[str, float] = defaultdict(lambda: 1)
        for _, expression in view.keys:
            columns = columns_in(expression)
            if is_column(expression) or not plain.issuperset(columns):
                by_table[columns[0][0]] *= self.distinct(view, expression)
        tables = self._tables(view)
        return math.prod(min(values, max(1, tables[alias].rows)) for alias, values in by_table.items())


def _aligned(width: int) -> int:
    return -(-width // 8) * 8
