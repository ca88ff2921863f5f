"""Plans as if indexes existed: with hypopg, or with real ones in a transaction that is rolled back."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol

import psycopg
from psycopg.rows import namedtuple_row

from advisor.errors import AdvisorError
from advisor.postgres.database import Database, first_line
from advisor.postgres.explain import Failure, Plan, Planner, Request
from advisor.postgres.names import TableName, identifier, literal
from advisor.settings import Settings
from advisor.sql_files import named_queries

_MOST_LEAVES = 32  # with more partitions, hypopg is too slow with an index on each
_FIRST_SAFE_VERSION = (1, 4, 5)
_NO_TABLE = "its table is gone, or has no partition that can be indexed"


class Index(Protocol):
    """What `advisor.indexes.definition.IndexDefinition` is."""

    @property
    def name(self) -> str: ...
    @property
    def table(self) -> TableName: ...
    @property
    def method(self) -> str: ...
    @property
    def predicate(self) -> str | None: ...
    @property
    def columns(self) -> tuple[str, ...]: ...
    def create_sql(self, name: str | None = None, *, table: TableName | None = None) -> str: ...


class WhatIf(Planner, ABC):
    """A planner whose plans may use assumed indexes, and then name them by their `name`."""

    def __init__(self, database: Database, settings: Settings, *, dsn: str | None = None) -> None:
        super().__init__(database, settings, dsn=dsn)
        self._refused: dict[str, str] = {}
        self._known_leaves: dict[TableName, list[Any]] = {}

    @abstractmethod
    def assume(self, indexes: Collection[Index]) -> Mapping[str, str]:
        """Plan with exactly `indexes` from now on. Returns, by name, why any of them is left out.

        Only the difference from the last call is sent.
        """

    @abstractmethod
    def size(self, index: Index) -> int | Failure:
        """In bytes, whether or not it is assumed."""

    @abstractmethod
    def reset(self) -> None:
        """Assume nothing and hold no lock. Call it before anything else builds or writes."""

    def _leaves(self, table: TableName) -> list[Any]:
        if table not in self._known_leaves:
            self._known_leaves[table] = self._rows(
                named_queries("what_if")["leaves"], {"table": table.quoted}
            )
        return self._known_leaves[table]

    def _rows(self, query: str, parameters: Any = None) -> list[Any]:
        return (
            self.connection.cursor(row_factory=namedtuple_row).execute(query.encode(), parameters).fetchall()
        )

    def _refuse(self, index: Index, error: psycopg.Error) -> None:
        if self.connection.broken:
            raise error
        # A data error can quote a row.
        data_error = isinstance(error, psycopg.DataError)
        self._refused[index.name] = "its expression fails on some row" if data_error else first_line(error)

    def _left_out(self, indexes: Collection[Index]) -> dict[str, str]:
        return {index.name: self._refused[index.name] for index in indexes if index.name in self._refused}


def what_if(database: Database, settings: Settings, *, dsn: str | None = None) -> WhatIf:
    """A new connection, to the standby at `dsn` if one is given. Use it as a context manager."""
    kind = RealIndexes if settings.trials.what_if == "real" else Hypopg
    return kind(database, settings, dsn=dsn)


class Hypopg(WhatIf):
    """It has no GIN. It sees an expression or a predicate only on the first table of a query, and so never
    on a partition or through a view. Its sizes take no account of deduplication.
    """

    def __init__(self, database: Database, settings: Settings, *, dsn: str | None = None) -> None:
        super().__init__(database, settings, dsn=dsn)
        found = self._rows(named_queries("what_if")["hypopg"])
        if not found:
            self.close()
            raise AdvisorError(
                f'Database "{database.name}" lacks the extension hypopg. `advisor doctor` says how to add it.'
            )
        self._schema = identifier(found[0].schema)
        self.can_crash = tuple(map(int, re.findall(r"\d+", found[0].version))) < _FIRST_SAFE_VERSION
        self._oids: dict[str, list[int]] = {}
        self._names: dict[int, str] = {}
        self._sizes: dict[str, int] = {}
        self.connection.execute("SET hypopg.enabled = on")

    def assume(self, indexes: Collection[Index]) -> Mapping[str, str]:
        wanted = {index.name for index in indexes}
        self._drop([oid for name in self._oids.keys() - wanted for oid in self._oids.pop(name)])
        for index in indexes:
            if index.name not in self._oids:
                leaves = self._leaves(index.table)
                on_parent = len(leaves) > _MOST_LEAVES and all(leaf.same_layout for leaf in leaves)
                if oids := self._create(index, [index.table] if on_parent else leaves):
                    self._oids[index.name] = oids
                    self._names.update(dict.fromkeys(oids, index.name))
        return self._left_out(indexes)

    def size(self, index: Index) -> int | Failure:
        if index.name not in self._sizes:
            leaves = self._leaves(index.table)
            largest = leaves[:_MOST_LEAVES]
            oids = self._create(index, largest)
            if not oids:
                return Failure(self._refused[index.name])
            size = sum(self._call("hypopg_relation_size", oids))
            self._drop(oids)
            scale = max(1, sum(leaf.pages for leaf in leaves)) / max(1, sum(leaf.pages for leaf in largest))
            self._sizes[index.name] = round(size * scale)
        return self._sizes[index.name]

    def reset(self) -> None:
        self.assume(())

    def _create(self, index: Index, tables: list[Any]) -> list[int]:
        if obstacle := self._obstacle(index):
            self._refused[index.name] = obstacle
        if index.name in self._refused:
            return []
        texts = [index.create_sql(table=TableName(table.schema, table.name)) for table in tables]
        try:
            rows = self._rows(
                f"SELECT indexrelid FROM unnest(ARRAY[{', '.join(map(literal, texts))}]) AS ddl,"
                f" {self._schema}.hypopg_create_index(ddl)"
            )
        except psycopg.Error as error:
            self._refuse(index, error)
            # hypopg is not transactional: those made before the failure are still there.
            there = self._rows(f"SELECT indexrelid FROM {self._schema}.hypopg()")
            self._drop([row.indexrelid for row in there if row.indexrelid not in self._names])
            return []
        return [row.indexrelid for row in rows]

    def _obstacle(self, index: Index) -> str | None:
        leaves = self._leaves(index.table)
        if not leaves:
            return _NO_TABLE
        if index.method == "gin":
            return "hypopg cannot simulate a GIN index"
        # hypopg estimates a predicate as if its table were the query's first. For any other table, a look at
        # extended statistics or at the ends of a histogram reads past an array and restarts the server.
        statistics = any(leaf.extended_statistics for leaf in leaves)
        if index.predicate and self.can_crash and (statistics or _may_read_histogram(index)):
            return "hypopg before 1.4.5 can crash the server on this partial index"
        return None

    def _drop(self, oids: list[int]) -> None:
        if oids:
            self._call("hypopg_drop_index", oids)
        for oid in oids:
            self._names.pop(oid, None)

    def _call(self, function: str, oids: list[int]) -> list[Any]:
        query = f"SELECT {self._schema}.{function}(o) AS result FROM unnest(ARRAY{oids}::oid[]) AS o"
        return [row.result for row in self._rows(query)]

    def _index_name(self, in_plan: str) -> str:
        oid = re.match(r"<(\d+)>", in_plan)
        return self._names.get(int(oid[1]), in_plan) if oid else in_plan


def _may_read_histogram(index: Index) -> bool:
    """Whether the predicate holds more than equalities, tests for NULL and comparisons of two columns."""
    column = "|".join(re.escape(form) for name in index.columns for form in (identifier(name), name))
    text = re.sub(r"'[^']*'", "''", index.predicate or "")
    # A column can share its name with a type, as in `a < date '2027-03-01'`.
    two_columns = rf"(^|\(|\b(?i:and|or|not)\s)\s*({column})\s*[<>]=?\s*({column})\s*(?=$|\)|(?i:and|or)\b)"
    text = re.sub(two_columns, " ", text)
    text = re.sub(r'"[^"]*"|<>|!=|->>?|#>>?', "", text)
    return bool(re.search(r"(?i)[<>~^@&]|\b(\w*like|\w*regexeq|similar|between|starts_with)\b", text))


class RealIndexes(WhatIf):
    """Blocks writes to a table from its first index until `reset`, and reads while it plans. So only one
    can work at a time. Each index is built once, and hidden by a `DROP` that ends with the batch of plans.
    """

    def __init__(self, database: Database, settings: Settings, *, dsn: str | None = None) -> None:
        super().__init__(database, settings, dsn=dsn)
        self._parts: dict[str, list[tuple[str, TableName]]] = {}  # each partition's bare name and index
        self._names: dict[str, str] = {}
        self._sizes: dict[str, int] = {}
        self._shown: set[str] = set()
        self._tables_read: dict[Request, set[str]] = {}

    def assume(self, indexes: Collection[Index]) -> Mapping[str, str]:
        self._shown = {index.name for index in indexes if self._build(index)}
        return self._left_out(indexes)

    def size(self, index: Index) -> int | Failure:
        if index.name in self._sizes or self._build(index):
            return self._sizes[index.name]
        return Failure(self._refused[index.name])

    def reset(self) -> None:
        self.connection.rollback()
        self._parts.clear()
        self._shown.clear()

    def plan_all(self, requests: Sequence[Request], *, verbose: bool = False) -> list[Plan | Failure]:
        answers = super().plan_all(requests, verbose=verbose)
        for request, answer in zip(requests, answers, strict=True):
            if isinstance(answer, Plan) and request not in self._tables_read:
                self._tables_read[request] = {node.get("Relation Name", "") for node in answer.nodes()}
        return answers

    def _preamble(self, requests: Sequence[Request]) -> list[str]:
        known = all(request in self._tables_read for request in requests)
        read = set[str]().union(*(self._tables_read.get(request, ()) for request in requests))
        hidden = [
            index.quoted
            for name, parts in self._parts.items()
            if name not in self._shown
            for table, index in parts
            if table in read or not known
        ]
        return [f"DROP INDEX {', '.join(hidden)}"] if hidden else []

    def _build(self, index: Index) -> bool:
        if not self._leaves(index.table):
            self._refused[index.name] = _NO_TABLE
        if index.name in self._parts or index.name in self._refused:
            return index.name in self._parts
        if self.connection.info.transaction_status == psycopg.pq.TransactionStatus.IDLE:
            self.connection.execute("BEGIN")
        parts = []
        try:
            with self.connection.transaction():
                self.connection.execute("SET LOCAL statement_timeout = 0")
                for leaf in self._leaves(index.table):
                    part = TableName(leaf.schema, f"advisor_what_if_{len(self._names)}")
                    table = TableName(leaf.schema, leaf.name)
                    self.connection.execute(index.create_sql(part.name, table=table).encode())
                    self._names[part.name] = index.name
                    parts.append((leaf.name, part))
                self.connection.execute(f"SET LOCAL statement_timeout = '{self.timeout_seconds}s'".encode())
        except psycopg.Error as error:
            self._refuse(index, error)
            return False
        sizes = "SELECT pg_relation_size(part) AS size FROM unnest(%s::regclass[]) AS part"
        self._sizes[index.name] = sum(row.size for row in self._rows(sizes, [[p.quoted for _, p in parts]]))
        self._parts[index.name] = parts
        return True

    def _index_name(self, in_plan: str) -> str:
        return self._names.get(in_plan, in_plan)
