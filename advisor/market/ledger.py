"""Settles periods, ends the sales of what no longer exists, and keeps the ledger append-only."""

from collections.abc import Mapping
from datetime import date
from fractions import Fraction

from advisor.market.archive import as_json
from advisor.market.periods import period_start, term_from
from advisor.mechanisms import round_up
from advisor.postgres.database import Database, Step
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
    for sale in database.rows(_SQL["open_sale"], {"name": name, "period": period_start(day)}):
        planned = term_from(sale.first_day).days
        used = Fraction((day - sale.first_day).days, planned)
        storage, upkeep = (round_up(Fraction(cost) * used) for cost in (sale.storage_cost, sale.upkeep_cost))
        ending = {"sale": sale.id, "day": day, "storage": storage, "upkeep": upkeep, "reason": reason}
        database.rows(_SQL["end_sale"], ending)
        shares = (
            {"id": row.holding, "share": round_up(Fraction(row.cost) / row.shared_by)}
            for row in database.rows(_SQL["sharers"], ending)
        )
        database.rows(_SQL["end_holdings"], {"day": day, "rows": as_json(shares)})
    database.rows(_SQL["withdraw"], {"name": name, "day": day})


def guard_lapse(database: Database) -> str | None:
    """What is wrong with the trigger that keeps the ledger append-only."""
    trigger = next(iter(database.rows(_SQL["guard"])), None)
    if trigger is None or not trigger.whole:
        state = "is gone" if trigger is None else "was replaced"
    elif not trigger.refuses:
        state = "calls a function that was changed"
    elif trigger.enabled != "A":
        state = "is disabled" if trigger.enabled == "D" else "no longer fires in every session"
    else:
        return None
    return f"the trigger that keeps advisor.ledger append-only {state}"


def guard_steps(database: Database) -> list[Step]:
    return [Step(_SQL["restore_guard"])] if guard_lapse(database) else []
