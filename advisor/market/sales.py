"""Reads and writes offers, sales, holdings and access. Call the writers within a transaction."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import asdict
from datetime import date
from typing import Any

from advisor.market.archive import as_json
from advisor.market.kinds import keepers
from advisor.market.model import Bidders, Offer, Stake
from advisor.market.periods import period_end, period_start
from advisor.market.wanted import stored_optimization
from advisor.optimizations import Optimization
from advisor.postgres.database import Database
from advisor.settings import Settings
from advisor.sql_files import named_queries
from advisor.valuation.money import Cost

_SQL = named_queries("sales")


def read_sales(database: Database, day: date) -> dict[str, Offer]:
    """What has been sold in this period, with its holders."""
    return _offers(database, _SQL["sales"], _SQL["holders"], day)


def read_offers(database: Database, day: date) -> dict[str, Offer]:
    """The offers as the last clearing left them."""
    return _offers(database, _SQL["offers"], _SQL["stakes"], day)


def _offers(database: Database, offers_query: str, stakes_query: str, day: date) -> dict[str, Offer]:
    period = {"period": period_start(day)}
    stakes = defaultdict(list)
    for name, *fields in database.rows(stakes_query, period):
        stakes[name].append(Stake(*fields))
    return {
        row.name: Offer(
            optimization=stored_optimization(row),
            cost=Cost(row.build_cost, row.storage_cost, row.upkeep_cost),
            size_bytes=row.size_bytes,
            measured=row.measured,
            stakes=tuple(stakes[row.name]),
            bundle=tuple(row.bundle),
            reason=row.reason,
            buyers_short=row.buyers_short,
        )
        for row in database.rows(offers_query, period)
    }


def save_optimizations(database: Database, optimizations: Collection[Optimization]) -> None:
    keeper_of = keepers(database)
    rows = (
        {
            "name": each.name,
            "kind": each.kind,
            "description": each.description,
            "tables": [[table.schema, table.name] for table in each.tables],
            "spec": dict(each.spec),
            "instructions": keeper_of[each.kind].instructions(each),
        }
        for each in optimizations
    )
    database.rows(_SQL["save_optimizations"], {"rows": as_json(rows)})


def _offer_row(offer: Offer) -> dict[str, Any]:
    return {
        "optimization": offer.name,
        "build_cost": offer.cost.build,
        "storage_cost": offer.cost.storage,
        "upkeep_cost": offer.cost.upkeep,
        "size_bytes": offer.size_bytes,
        "measured": offer.measured,
        "bundle": offer.bundle,
        "reason": offer.reason,
        "buyers_short": offer.buyers_short,
    }


def save_offers(database: Database, offers: Collection[Offer]) -> None:
    database.rows(_SQL["clear_offers"])
    database.rows(_SQL["save_offers"], {"rows": as_json(map(_offer_row, offers))})
    stakes = ({"optimization": offer.name, **asdict(stake)} for offer in offers for stake in offer.stakes)
    database.rows(_SQL["save_stakes"], {"rows": as_json(stakes)})


def save_sales(
    database: Database, day: date, offers: Mapping[str, Offer], bidders: Bidders, settings: Settings
) -> None:
    """Record who is served tonight and at what share, and from that who should have access."""
    sold = [offer for offer in offers.values() if offer.holders]
    night = {"day": day, "period": period_start(day), **asdict(settings.prices), **asdict(settings.market)}
    database.rows(_SQL["open_sales"], night | {"rows": as_json(map(_offer_row, sold))})

    def last_day(name: str, stake: Stake) -> date:
        if not stake.own_bid:
            return period_end(day)
        bids = bidders.own_bids_for(stake.payer, offers[name].bundle or (name,))
        return max((bid.last_day for bid in bids), default=date.min)

    holdings = (
        {"optimization": offer.name, **asdict(stake), "last_day": last_day(offer.name, stake)}
        for offer in sold
        for stake in offer.holders
    )
    database.rows(_SQL["save_holdings"], night | {"rows": as_json(holdings)})
    database.rows(_SQL["mark_live"], night)
    for query in ("revoke", "grant"):
        database.rows(_SQL[query], night | {"roles": sorted(bidders.payers)})


def forget_unused(database: Database) -> None:
    database.rows(_SQL["forget_optimizations"])
