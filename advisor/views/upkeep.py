"""What an owner asks for between two nights: a refresh, or the way cleared for a schema change."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import psycopg

from advisor.errors import AdvisorError, BusyError, InputError
from advisor.optimizations import Optimization
from advisor.postgres.database import Database, first_line
from advisor.postgres.names import TableName
from advisor.postgres.schema import require_schema
from advisor.sql_files import named_queries
from advisor.views.keeper import ViewKeeper


@dataclass(frozen=True)
class Refresh:
    view: str
    outcome: Literal["refreshed", "fresh", "failed"]
    seconds: float = 0.0
    reason: str | None = None


def require_owner(database: Database) -> None:
    require_schema(database)
    ((owner, is_owner),) = database.rows(named_queries("view_keeping")["owner"])
    if not is_owner:
        raise AdvisorError(f'Role "{database.role}" does not own the advisor\'s views. Connect as {owner}.')


def refresh_views(database: Database, names: Collection[str] = ()) -> Iterator[Refresh]:
    """Refresh those of the named views, or of all, that are stale. One failure stops no other."""
    keeper = ViewKeeper(database)
    built = {view.name: view for view in keeper.built()}
    wanted = [name.removeprefix("advisor_views.") for name in names]
    if unknown := [name for name in wanted if name not in built]:
        there = f"The views are {', '.join(built)}." if built else "No view is built."
        raise InputError(f'There is no view "{unknown[0]}". {there}')
    for name in dict.fromkeys(wanted or built):
        try:
            yield _refresh(database, keeper, built[name])
        except (BusyError, psycopg.Error) as error:
            if database.connection.closed:
                raise
            yield Refresh(name, "failed", reason=first_line(error))


def _refresh(database: Database, keeper: ViewKeeper, view: Optimization) -> Refresh:
    if keeper.is_fresh(view):
        return Refresh(view.name, "fresh")
    if obsolete := keeper.inspect(view).obsolete:
        return Refresh(view.name, "failed", reason=obsolete)
    if not keeper.refresh(view):
        return Refresh(view.name, "failed", reason="it is missing; `advisor run` builds it again")
    return Refresh(view.name, "refreshed", database.converge(partial(keeper.refresh, view)))


def views_on(database: Database, typed: str) -> tuple[TableName, list[str]]:
    """The table that `typed` names, as in SQL, and the views that read or watch it."""
    queries = named_queries("view_keeping")
    try:
        parts = database.value("SELECT parse_ident(%s)", [typed])
    except psycopg.DataError:
        parts = []
    schema, _, name = typed.rpartition(".")
    # A shell takes the quotes off "Sales", so the very spelling is tried too.
    for spelling in (parts, [schema, name] if schema else [name]):
        if len(spelling) in (1, 2):
            given = {"schema": spelling[0] if len(spelling) == 2 else None, "name": spelling[-1]}
            if found := database.rows(queries["find_table"], given):
                break
    else:
        raise InputError(
            f'There is no table {typed} in database "{database.name}". Write it as SCHEMA.TABLE.'
        )
    tables = [TableName(row.schema, row.name) for row in found]
    if len(tables) > 1:
        raise InputError(f"{typed} could be {' or '.join(map(str, tables))}. Add the schema.")
    return tables[0], [name for (name,) in database.rows(queries["standing_on"], {"table": found[0].oid})]
