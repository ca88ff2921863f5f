"""What the catalog holds of one view right now."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from advisor.postgres.database import Database
from advisor.postgres.names import TableName
from advisor.sql_files import named_queries
from advisor.views.ddl import Objects


class Grant(NamedTuple):
    plain: bool  # SELECT on the whole view, and no more
    from_owner: bool


@dataclass(frozen=True)
class Inventory:
    """The defaults describe a view of which nothing exists."""

    source: bool = False
    bound: bool = False  # its tables and columns still have the names that it was made for
    recorded: bool = False
    stored: bool = False
    populated: bool = False
    function: bool = False
    wrapper: bool = False
    reachable: bool = True
    indexes: Sequence[str] = ()
    watched: Sequence[int] = ()  # the tables at the last refresh
    triggers: Mapping[TableName, bool] = field(default_factory=dict)  # whether they are in working order
    grants: Mapping[str, Grant] = field(default_factory=dict)
    stored_grants: Mapping[str, Grant] = field(default_factory=dict)


def is_installed(database: Database) -> bool:
    return bool(database.value(named_queries("view_keeping")["installed"]))


def take_inventory(database: Database, objects: Objects) -> Inventory:
    if not is_installed(database):
        return Inventory()
    queries = named_queries("view_keeping")
    names = {
        "name": objects.name,
        "source": objects.source,
        "stored": objects.stored,
        "wrapper": objects.wrapper,
        "triggers": list(objects.triggers),
    }

    def grants(relation: str) -> dict[str, Grant]:
        return {role: Grant(*facts) for role, *facts in database.rows(queries["grants"], [relation])}

    triggers = database.rows(queries["triggers"], names)
    return Inventory(
        **database.rows(queries["parts"], names)[0]._asdict(),
        triggers={TableName(row.schema, row.name): row.sound for row in triggers},
        grants=grants(objects.wrapper),
        stored_grants=grants(objects.stored),
    )
