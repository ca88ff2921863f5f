"""A user's own offers and bids, over her own connection."""

from datetime import date
from decimal import Decimal
from typing import Any

import psycopg

from advisor.errors import InputError
from advisor.postgres.database import Database, first_line
from advisor.postgres.schema import require_schema


def my_offers(database: Database) -> list[Any]:
    require_schema(database)
    return database.rows("SELECT * FROM advisor.my_offers ORDER BY saving_per_day DESC, optimization")


def place_bid(database: Database, optimization: str, per_day: Decimal, last_day: date | None) -> str:
    """Return the server's confirmation."""
    require_schema(database)
    try:
        return str(database.value("SELECT advisor.bid(%s, %s, %s)", [optimization, per_day, last_day]))
    except psycopg.DataError as error:
        raise InputError(first_line(error)) from None


def set_preferences(database: Database, *, autobid: bool | None, use_views: bool | None) -> None:
    require_schema(database)
    if autobid is not None:
        database.rows("SELECT advisor.set_autobid(%s)", [autobid])
    if use_views is not None:
        database.rows("SELECT advisor.use_views(%s)", [use_views])
