"""One index as the catalog has it now, set against what it should be: a part on each table of a tree."""

import hashlib
import itertools
from collections.abc import Sequence
from typing import Any

from advisor.indexes import ddl
from advisor.indexes.definition import IndexDefinition
from advisor.postgres.database import Database, Step
from advisor.postgres.names import TableName
from advisor.sql_files import named_queries

_SQL = named_queries("gates")


def read_parts(database: Database, name: str) -> list[Any]:
    return database.rows(_SQL["parts"], {"name": name})


def drop_parts(parts: Sequence[Any]) -> list[Step]:
    """An attached part goes with its parent. PostgreSQL cannot drop a partitioned index concurrently."""
    oids = {part.oid for part in parts}
    return [
        Step(
            f"DROP INDEX {'' if part.partitioned else 'CONCURRENTLY '}IF EXISTS {_name(part).quoted}",
            blocks=part.partitioned,
        )
        for part in parts
        if part.parent not in oids
    ]


class Layout:
    def __init__(self, database: Database, index: IndexDefinition) -> None:
        self.index = index
        self.tables = database.rows(_SQL["tree"], [index.table.schema, index.table.name])
        self.parts = read_parts(database, index.name)
        self.faults: list[str] = []
        self.kept = self._sound_parts()  # by the oid of the table
        self.surplus = [part for part in self.parts if self.kept.get(part.table) is not part]
        taken = {_name(row) for row in database.rows(_SQL["names_taken"], {"name": index.name})}
        taken -= {_name(part) for part in self.surplus}
        self.names = {
            table.oid: _name(self.kept[table.oid])
            if table.oid in self.kept
            else self._free_name(table, taken)
            for table in self.tables
        }
        self._note_missing()

    @property
    def obsolete(self) -> str | None:
        if not self.tables:
            return f"table {self.index.table} was dropped or renamed"
        if gone := [column for column in self.index.columns if column not in self.tables[0].columns]:
            return f"column {gone[0]} of {self.index.table} was dropped or renamed"
        if foreign := [table for table in self.tables if not table.owned]:
            return f"the advisor's role no longer owns {_name(foreign[0])}"
        return None

    def steps(self) -> list[Step]:
        """Partitions are built before their parent exists, so that a lock on it is taken only at the end."""
        steps = drop_parts(self.surplus)
        for table in reversed(self.tables):
            if table.oid not in self.kept:
                only = table.partitioned
                name, gate = self.names[table.oid].name, ddl.gate(self.index)
                sql = self.index.create_sql(
                    name, table=_name(table), concurrently=not only, only=only, gate=gate
                )
                steps.append(Step(sql, blocks=only, builds=not only))
        for table in reversed(self.tables):
            if table.parent and not (table.oid in self.kept and self.kept[table.oid].parent):
                parent, child = self.names[table.parent].quoted, self.names[table.oid].quoted
                steps.append(Step(f"ALTER INDEX {parent} ATTACH PARTITION {child}", blocks=True))
        return steps

    def plain_ddl(self, name: str) -> list[str]:
        """An ungated index under `name`, built in the order of `steps`."""
        if not self.tables:
            return [self.index.create_sql(name, concurrently=True)]
        names = {
            table.oid: TableName(table.schema, f"{name}_{_digest(table.name)}" if table.parent else name)
            for table in self.tables
        }
        builds, attachments = [], []
        for table in reversed(self.tables):
            own, only = names[table.oid], table.partitioned
            builds.append(
                self.index.create_sql(own.name, table=_name(table), concurrently=not only, only=only)
            )
            if table.parent:
                attachments.append(f"ALTER INDEX {names[table.parent].quoted} ATTACH PARTITION {own.quoted}")
        return builds + attachments

    def invalidations(self) -> list[str]:
        leaves = (table for table in self.tables if table.owned and not table.partitioned)
        return [ddl.invalidate(_name(table), self.names[table.oid]) for table in leaves]

    def _sound_parts(self) -> dict[int, Any]:
        """One part for each table. A bad part that is attached takes its whole index with it."""
        by_oid = {part.oid: part for part in self.parts}
        tables = {table.oid for table in self.tables}

        def top(part: Any) -> int:
            return top(by_oid[part.parent]) if part.parent in by_oid else int(part.oid)

        spoiled = set()
        for part in self.parts:
            if fault := self._fault(part) if part.table in tables else "lies on another table":
                self.faults.append(f"index {_name(part)} {fault}")
                spoiled.add(top(part))
        kept: dict[int, Any] = {}
        for part in sorted(self.parts, key=lambda part: part.parent is None):
            if top(part) not in spoiled:
                kept.setdefault(part.table, part)
        return kept

    def _fault(self, part: Any) -> str | None:
        index = self.index
        if not ddl.is_gated(index, part.predicate):
            return "has lost its gate"
        if (part.method, part.columns) != (
            index.method,
            [*(key.column for key in index.keys), *index.include],
        ):
            return "is not the one that was sold"
        # A partitioned index is invalid while a part is missing, and for good if a partition is foreign.
        return None if part.valid or part.partitioned else "is invalid"

    def _note_missing(self) -> None:
        if not self.parts:
            self.faults.append("the index is missing")
        elif not self.faults and self.steps():
            self.faults.append("the index is not complete on every partition")

    def _free_name(self, table: Any, taken: set[TableName]) -> TableName:
        """Anyone who can create a table in the schema could have taken the first choice."""
        hashes = (_digest(f"{table.name}/{n}") for n in itertools.count())
        choices = itertools.chain([] if table.parent else [""], (f"_{each}" for each in hashes))
        names = (TableName(table.schema, self.index.name + suffix) for suffix in choices)
        return next(name for name in names if name not in taken)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _name(row: Any) -> TableName:
    return TableName(row.schema, row.name)
