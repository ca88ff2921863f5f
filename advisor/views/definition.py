"""A view as plain data: inner joins of base tables, filtered, and perhaps grouped."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

from advisor.optimizations import Optimization
from advisor.postgres.names import VIEWS_SCHEMA, TableName, identifier

KIND = "view"
_HASH_LENGTH = 10
_STEM_LENGTH = 48 - _HASH_LENGTH - 1


def table_alias(position: int) -> str:
    """What a definition's expressions call `tables[position]`: t1, t2 and so on."""
    return f"t{position + 1}"


class Key(NamedTuple):
    """An output that is no aggregate."""

    name: str
    expression: str  # such as t1."halo"


class Measure(NamedTuple):
    """An aggregate from which that of a coarser group can be computed."""

    name: str
    function: str  # count, sum, min, max, bool_and or bool_or
    argument: str  # * for count(*)


@dataclass(frozen=True)
class ViewDefinition:
    """Expressions are in the spelling of `advisor.views.canonical`, so matching compares them as text."""

    tables: tuple[TableName, ...]
    keys: tuple[Key, ...]
    # Each base table with the columns used, those of subqueries in `conditions` included.
    reads: Mapping[TableName, tuple[str, ...]] = field(compare=False)
    measures: tuple[Measure, ...] = ()  # with any, the view is grouped by its keys
    joins: tuple[tuple[str, str], ...] = ()  # columns that hold the very same value
    conditions: tuple[str, ...] = ()
    indexes: tuple[tuple[str, ...], ...] = ()  # the B-trees that its readers need, by output name

    @property
    def grouped(self) -> bool:
        return bool(self.measures)

    @property
    def is_projection(self) -> bool:
        """Some columns of one table under their own names, and all its rows."""
        return len(self.tables) == 1 and not (self.measures or self.joins or self.conditions)

    @property
    def columns(self) -> tuple[str, ...]:
        """The output names, which need quoting: a plain column keeps its name."""
        return (*(key.name for key in self.keys), *(measure.name for measure in self.measures))

    @property
    def unique_key(self) -> tuple[str, ...] | None:
        """The grouping columns, which may hold NULL. Empty for a single row; None if rows may repeat."""
        return tuple(key.name for key in self.keys) if self.grouped else None

    @cached_property
    def select(self) -> str:
        """The defining statement, for a search path of pg_catalog alone."""
        outputs = [f"{key.expression} AS {identifier(key.name)}" for key in self.keys]
        outputs += [f"{each.function}({each.argument}) AS {identifier(each.name)}" for each in self.measures]
        text = f"SELECT {', '.join(outputs)} {self.source}"
        if self.grouped and self.keys:
            text += " GROUP BY " + ", ".join(str(number + 1) for number in range(len(self.keys)))
        return text

    @property
    def source(self) -> str:
        """The FROM and WHERE clauses of `select`."""
        tables = ", ".join(f"{table.quoted} AS {table_alias(at)}" for at, table in enumerate(self.tables))
        conditions = [*(f"{left} = {right}" for left, right in self.joins), *self.conditions]
        return f"FROM {tables}" + (f" WHERE {' AND '.join(conditions)}" if conditions else "")

    @cached_property
    def name(self) -> str:
        digest = hashlib.sha256(json.dumps([self.select, self.indexes]).encode()).hexdigest()
        words = dict.fromkeys(table.name for table in self.tables)
        stem = re.sub(r"[^a-z0-9]+", "_", "_".join(["v", *words]).lower())[:_STEM_LENGTH].rstrip("_")
        return f"{stem}_{digest[:_HASH_LENGTH]}"

    @property
    def relation(self) -> TableName:
        """What a buyer reads."""
        return TableName(VIEWS_SCHEMA, self.name)

    @property
    def description(self) -> str:
        """One line without literals, as every user with an offer sees it."""
        tables = " + ".join(str(table) for table in self.tables)
        keys = ", ".join(key.name for key in self.keys)
        source = f"{tables}, filtered" if self.conditions else tables
        if not self.grouped:
            return f"view of {source} ({keys})"
        return f"totals of {source} by ({keys})" if keys else f"totals of {source}"

    def optimization(self) -> Optimization:
        spec = {
            "tables": [[table.schema, table.name] for table in self.tables],
            "keys": [list(key) for key in self.keys],
            "reads": [[table.schema, table.name, list(used)] for table, used in sorted(self.reads.items())],
            "measures": [list(measure) for measure in self.measures],
            "joins": [list(pair) for pair in self.joins],
            "conditions": list(self.conditions),
            "indexes": [list(index) for index in self.indexes],
        }
        return Optimization(self.name, KIND, self.description, tuple(sorted(self.reads)), spec)

    @classmethod
    def of(cls, optimization: Optimization) -> Self:
        return cls.from_spec(optimization.spec)

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        return cls(
            tables=tuple(TableName(*table) for table in spec["tables"]),
            keys=tuple(Key(*key) for key in spec["keys"]),
            reads={TableName(schema, name): tuple(used) for schema, name, used in spec["reads"]},
            measures=tuple(Measure(*measure) for measure in spec["measures"]),
            joins=tuple((left, right) for left, right in spec["joins"]),
            conditions=tuple(spec["conditions"]),
            indexes=tuple(tuple(index) for index in spec["indexes"]),
        )
