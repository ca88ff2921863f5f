"""Tables, columns and indexes as the catalog describes them, read once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from advisor.postgres.database import Database
from advisor.postgres.names import TableName
from advisor.sql_files import named_queries


@dataclass(frozen=True)
class Column:
    name: str
    number: int
    type: str  # as format_type writes it, with its modifier
    type_oid: int
    not_null: bool
    collation: str | None  # qualified and quoted; None for a type without one
    # From pg_stats; None before ANALYZE. A negative `distinct` is a share of the rows.
    distinct: float | None
    null_share: float | None
    width: int | None
    correlation: float | None


@dataclass(frozen=True)
class ExistingIndex:
    name: str
    method: str
    keys: tuple[str, ...]  # as pg_get_indexdef writes each
    include: tuple[str, ...]
    predicate: str | None
    unique: bool
    valid: bool
    definition: str


@dataclass(frozen=True)
class Table:
    """Any relation that a query can read."""

    name: TableName
    oid: int
    kind: str  # pg_class.relkind
    owned: bool  # the advisor's role has its owner's rights
    row_security: bool
    rows: float  # of a partitioned table, the sum over its partitions; so too `pages`
    pages: int
    root: TableName | None  # of a partition, the top of its tree
    columns: Mapping[str, Column]
    indexes: tuple[ExistingIndex, ...]


@dataclass(frozen=True)
class Catalog:
    tables: Mapping[TableName, Table]

    def resolve(self, schema: str | None, name: str, search_path: Iterable[str]) -> Table | None:
        """The relation that a name means under `search_path`; None for one of the system's."""
        found = (self.tables.get(TableName(each, name)) for each in ([schema] if schema else search_path))
        return next(filter(None, found), None)


def read_catalog(database: Database) -> Catalog:
    queries = named_queries("catalog")
    columns: dict[int, dict[str, Column]] = defaultdict(dict)
    for oid, *fields in database.rows(queries["columns"]):
        columns[oid][fields[0]] = Column(*fields)
    indexes: dict[int, list[ExistingIndex]] = defaultdict(list)
    for oid, name, method, keys, include, *rest in database.rows(queries["indexes"]):
        indexes[oid].append(ExistingIndex(name, method, tuple(keys), tuple(include), *rest))
    tables = [
        Table(
            name=TableName(row.schema, row.name),
            oid=row.oid,
            kind=row.kind,
            owned=row.owned,
            row_security=row.row_security,
            rows=row.tuples,
            pages=row.pages,
            root=TableName(row.root_schema, row.root_name) if row.root_name else None,
            columns=columns[row.oid],
            indexes=tuple(indexes[row.oid]),
        )
        for row in database.rows(queries["tables"])
    ]
    return Catalog({table.name: table for table in tables})
