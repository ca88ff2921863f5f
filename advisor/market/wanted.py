"""What the books say should exist, and who should hold it."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from advisor.optimizations import Optimization
from advisor.postgres.database import Database
from advisor.postgres.names import TableName
from advisor.sql_files import named_queries


@dataclass(frozen=True)
class Wanted:
    optimization: Optimization
    roles: frozenset[str]  # under their present names; dropped roles are left out


def stored_optimization(row: Any) -> Optimization:
    tables = tuple(TableName(*each) for each in row.tables)
    return Optimization(row.name, row.kind, row.description, tables, row.spec)


def read_wanted(database: Database) -> list[Wanted]:
    queries = named_queries("wanted")
    roles = defaultdict(set)
    for optimization, role in database.rows(queries["holders"]):
        roles[optimization].add(role)
    return [
        Wanted(stored_optimization(row), frozenset(roles[row.name])) for row in database.rows(queries["live"])
    ]
