"""Settles periods, and ends the sales of what no longer exists. Call these within a transaction."""

from collections.abc import Mapping
from datetime import date
from fractions import Fraction

from advisor.market.archive import as_json
from advisor.market.periods import period_start, term_from
from advisor.mechanisms import round_up
from advisor.postgres.database import Database
from advisor.settings import Prices
from advisor.sql_files import named_queries
from advisor.valuation.money import compute_price

_SQL = named_queries("ledger")


def settle(database: Database, day: date) -> list[date]:
    """Post the costs and charges of the periods before that of `day`, and return those periods."""
    rows = database.rows(_SQL["settle"], {"day": day, "period": period_start(day)})
    return [row.period for row in rows]


def post_trials(database: Database, day: date, build_seconds: Mapping[str, float], prices: Prices) -> None:
    """Builds that were not sold are charged to nobody."""
    rows = (
        {"optimization": name, "amount": round_up(compute_price(seconds, prices))}
        for name, seconds in sorted(build_seconds.items())
    )
    night = {"day": day, "period": period_start(day), "currency": prices.currency}
    database.rows(_SQL["post_trials"], night | {"rows": as_json(rows)})


def retire(database: Database, name: str, day: date, reason: str) -> None:
    """End an optimization's sale tonight. Its holders pay for the build and for the days before."""
    for sale in database.rows(_SQL["open_sale"], {"name": name}):
        planned = term_from(sale.first_day).days
        used = Fraction(min(planned, (day - sale.first_day).days), planned)
        storage, upkeep = (round_up(Fraction(cost) * used) for cost in (sale.storage_cost, sale.upkeep_cost))
        share = round_up(Fraction(sale.build_cost + storage + upkeep) / sale.holders)
        ending = {"storage": storage, "upkeep": upkeep, "share": share, "reason": reason}
        database.rows(_SQL["end_sale"], {"sale": sale.id, "day": day, **ending})
    database.rows(_SQL["withdraw"], {"name": name, "day": day})
