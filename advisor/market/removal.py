"""Removes all that the advisor made."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from advisor.errors import AdvisorError
from advisor.market.kinds import keepers
from advisor.postgres.database import Database, Step
from advisor.postgres.names import OWN_SCHEMAS, identifier
from advisor.sql_files import named_queries

_SQL = named_queries("removal")
LEDGER_COLUMNS = (
    "posted_on",
    "period",
    "entry",
    "optimization",
    "description",
    "payer",
    "amount",
    "currency",
)


def ledger_rows(database: Database) -> Sequence[Sequence[Any]]:
    """The whole ledger, then the costs and shares of the period that is still open."""
    return database.rows(_SQL["ledger"])


def require_no_dependents(database: Database) -> None:
    """Dropping our schemas would take users' own objects along."""
    if found := [row.object for row in database.rows(_SQL["dependents"], {"schemas": list(OWN_SCHEMAS)})]:
        raise AdvisorError(
            f"These objects depend on the advisor's and would be lost: {'; '.join(found)}. "
            "Drop them or make them independent, then try again."
        )


def remove_everything(database: Database) -> None:
    """One by one and concurrently first, as a cascade would lock every table that has an index of ours."""
    for keeper in keepers(database).values():
        database.converge(partial(keeper.sweep, ()))
    schemas = ", ".join(map(identifier, OWN_SCHEMAS))
    database.converge(lambda: [Step(f"DROP SCHEMA IF EXISTS {schemas} CASCADE", blocks=True)])
