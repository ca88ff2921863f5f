"""An index as plain data, its name, and its `CREATE INDEX`."""

import hashlib
import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

from advisor.optimizations import Optimization
from advisor.postgres.names import TableName, identifier

KIND = "index"
Method = Literal["btree", "brin", "gin", "hash", "spgist"]

_NAME_LENGTH = 48
_HASH_LENGTH = 12


@dataclass(frozen=True)
class IndexKey:
    """A column, or an expression. SQL text must resolve with `pg_catalog` alone on the search path."""

    column: str | None = None  # the bare name, not quoted
    expression: str | None = None  # SQL
    operator_class: str | None = None  # SQL, such as `public.gin_trgm_ops`
    descending: bool = False
    nulls_first: bool | None = None  # None is PostgreSQL's default: first only when descending

    def __post_init__(self) -> None:
        if (self.column is None) == (self.expression is None):
            raise ValueError("An index key is either a column or an expression.")
        # One spelling for one index, and so one name.
        if self.nulls_first == self.descending:
            object.__setattr__(self, "nulls_first", None)

    @property
    def sql(self) -> str:
        return self._with_options(identifier(self.column) if self.column else f"({self.expression})")

    def __str__(self) -> str:
        return self._with_options(self.column or f"({self.expression})")

    def _with_options(self, key: str) -> str:
        nulls = {None: None, True: "NULLS FIRST", False: "NULLS LAST"}[self.nulls_first]
        return " ".join(filter(None, [key, self.operator_class, "DESC" if self.descending else None, nulls]))


@dataclass(frozen=True)
class IndexDefinition:
    table: TableName
    keys: tuple[IndexKey, ...]
    method: Method = "btree"
    include: tuple[str, ...] = ()  # bare column names
    predicate: str | None = None  # SQL
    # Every column that it reads. Give those of expressions and the predicate; the others are added.
    columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        keyed = [key.column for key in self.keys if key.column]
        columns = tuple(dict.fromkeys([*keyed, *self.include, *sorted(self.columns)]))
        if not self.keys or not columns:
            raise ValueError("An index needs a key, and the columns that its expressions read.")
        object.__setattr__(self, "columns", columns)

    @classmethod
    def on(cls, table: TableName, *columns: str, include: tuple[str, ...] = ()) -> Self:
        """A B-tree on plain columns."""
        return cls(table, tuple(IndexKey(column) for column in columns), include=include)

    @classmethod
    def of(cls, optimization: Optimization) -> Self:
        spec = optimization.spec
        return cls(
            table=TableName(spec["schema"], spec["table"]),
            keys=tuple(IndexKey(**key) for key in spec["keys"]),
            method=spec["method"],
            include=tuple(spec["include"]),
            predicate=spec["predicate"],
            columns=tuple(spec["columns"]),
        )

    def optimization(self) -> Optimization:
        return Optimization(self.name, KIND, self.description, (self.table,), self._spec())

    @cached_property
    def name(self) -> str:
        """Words from the catalog, never from a query, and a hash of the definition. It is stored."""
        hashed = [self.table.schema, self.table.name, self.method, self._body(), self.predicate]
        digest = hashlib.sha256(json.dumps(hashed).encode()).hexdigest()[:_HASH_LENGTH]
        keyed = [key.column for key in self.keys if key.column] or self.columns
        words = re.findall("[a-z0-9]+", " ".join(["ix", self.table.name, *keyed]).lower())
        return f"{'_'.join(words)[: _NAME_LENGTH - _HASH_LENGTH - 1].rstrip('_')}_{digest}"

    @property
    def description(self) -> str:
        method = "" if self.method == "btree" else f"{self.method.upper()} "
        text = f"{method}index on {self.table} ({', '.join(map(str, self.keys))})"
        text += f" include ({', '.join(self.include)})" if self.include else ""
        text += f" where {self.predicate}" if self.predicate else ""
        return " ".join(text.splitlines())

    def create_sql(
        self,
        name: str | None = None,
        *,
        table: TableName | None = None,
        concurrently: bool = False,
        only: bool = False,
        gate: str | None = None,
    ) -> str:
        """`CREATE INDEX`, on `table` if that is one of the partitions. `gate` is one more condition."""
        both = self.predicate and gate
        condition = f"({self.predicate}) AND ({gate})" if both else self.predicate or gate
        return (
            f"CREATE INDEX {'CONCURRENTLY ' if concurrently else ''}{identifier(name or self.name)}"
            f" ON {'ONLY ' if only else ''}{(table or self.table).quoted} USING {self.method} {self._body()}"
            f"{f' WHERE {condition}' if condition else ''}"
        )

    def _body(self) -> str:
        include = f" INCLUDE ({', '.join(map(identifier, self.include))})" if self.include else ""
        return f"({', '.join(key.sql for key in self.keys)}){include}"

    def _spec(self) -> dict[str, Any]:
        return {
            "schema": self.table.schema,
            "table": self.table.name,
            "method": self.method,
            "keys": [dict(vars(key)) for key in self.keys],
            "include": list(self.include),
            "predicate": self.predicate,
            "columns": list(self.columns),
        }
