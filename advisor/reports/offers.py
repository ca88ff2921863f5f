"""Advice and a night's result, as text, as JSON and as SQL."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from textwrap import indent
from typing import Any

from advisor.market.advice import MONTH, Advice, Explanation
from advisor.market.model import Offer, Stake
from advisor.market.night import Night
from advisor.market.periods import period_end
from advisor.optimizations import PassedOver
from advisor.reports.tables import table
from advisor.text import counted, printable, size_text

_MAX_LISTED = 8


def _basis(measured: bool) -> str:
    return "measured" if measured else "estimated"


def _stake_json(stake: Stake) -> dict[str, Any]:
    return {
        "user": stake.payer,
        "saving_per_day": stake.saving_per_day,
        "basis": _basis(stake.measured),
        "bid": stake.bid,
        "own_bid": stake.own_bid,
        "share": stake.share,
    }


def _offer_json(offer: Offer) -> dict[str, Any]:
    return {
        "name": offer.name,
        "kind": offer.optimization.kind,
        "description": offer.optimization.description,
        "tables": [str(each) for each in offer.optimization.tables],
        "size_bytes": offer.size_bytes,
        "cost": offer.cost.total,
        "costs": {"build": offer.cost.build, "storage": offer.cost.storage, "upkeep": offer.cost.upkeep},
        "basis": _basis(offer.measured),
        "funded": bool(offer.holders),
        "reason": offer.reason,
        "buyers_short": offer.buyers_short,
        "bundle": list(offer.bundle),
        "users": [_stake_json(stake) for stake in offer.stakes],
    }


def _passed_over_json(passed_over: Iterable[PassedOver]) -> list[dict[str, str]]:
    return [{"subject": each.subject, "reason": each.reason} for each in passed_over]


def _explanation_json(each: Explanation) -> dict[str, Any]:
    return {
        "user": each.effect.query[0],
        "shape": each.shape,
        "executions_per_day": each.per_day,
        "seconds_before": each.effect.seconds_before,
        "seconds_saved": each.effect.seconds_saved,
        "basis": _basis(each.effect.measured),
        "plan_before": each.plan_before,
        "plan_after": each.plan_after,
    }


def advice_json(advice: Advice, currency: str) -> dict[str, Any]:
    offers = []
    for offer in advice.offers:
        queries = [_explanation_json(each) for each in advice.explanations.get(offer.name, ())]
        offers.append({**_offer_json(offer), "ddl": list(advice.ddl[offer.name]), "queries": queries})
    return {
        "currency": currency,
        "days": MONTH.days,
        "offers": offers,
        "passed_over": _passed_over_json(advice.passed_over),
        "skipped": dict(advice.skipped),
    }


def night_json(night: Night, currency: str) -> dict[str, Any]:
    return {
        "day": night.day,
        "period": f"{night.day:%Y-%m}",
        "dry_run": night.dry_run,
        "currency": currency,
        "offers": [_offer_json(offer) for offer in night.offers],
        "built": night.built,
        "steps": [step.sql for step in night.steps],
        "settled": [f"{period:%Y-%m}" for period in night.settled],
        "passed_over": _passed_over_json(night.passed_over),
        "skipped": dict(night.skipped),
        "notes": night.notes,
        "problems": night.problems,
    }


def _statements(statements: Iterable[str]) -> str:
    return "\n".join(statement.strip().rstrip(";") + ";" for statement in statements)


def _why_nothing(advice: Advice, budgeted: bool) -> str:
    if not advice.passed_over:
        return "Nothing was found to build" + (": see the statements left out." if advice.skipped else ".")
    if budgeted:
        return "Nothing was found that saves time within this budget."
    return "Nothing is worth building at these prices and this usage. --budget 1GB chooses by time alone."


def advice_sql(advice: Advice, *, budgeted: bool) -> str:
    blocks = [
        f"-- {printable(offer.optimization.description)}\n"
        f"-- {size_text(offer.size_bytes)}, {_basis(offer.measured)}\n{_statements(advice.ddl[offer.name])}"
        for offer in advice.offers
    ]
    remarks = ([] if blocks else [_why_nothing(advice, budgeted)]) + _skipped_text(advice.skipped)
    return "\n\n".join(blocks + [indent(remark, "-- ") for remark in remarks])


def _offer_text(offer: Offer, currency: str, label: str = "") -> str:
    cost = offer.cost
    lines = [
        f"{offer.name}  {size_text(offer.size_bytes)}  {label}".rstrip(),
        f"Cost {cost.total:f} {currency}, {_basis(offer.measured)}: "
        f"build {cost.build:f}, storage {cost.storage:f}, upkeep {cost.upkeep:f}",
    ]
    if offer.bundle:
        lines.append(f"Sold only with {', '.join(name for name in offer.bundle if name != offer.name)}")
    if offer.reason:
        lines.append(f"The market would not buy it: {_why(offer)}")
    if offer.stakes:
        rows = [
            (each.payer, each.saving_per_day, _basis(each.measured), each.bid, each.share)
            for each in offer.stakes
        ]
        lines.append(table(("User", "Saves a day", "Basis", "Bid", "Share"), rows))
    return printable(offer.optimization.description) + "\n" + indent("\n".join(lines), "  ")


def _why(offer: Offer) -> str:
    near = offer.buyers_short is not None and offer.buyers_short <= _MAX_LISTED
    more = f"; {counted(offer.buyers_short or 0, 'more buyer')} would get it built" if near else ""
    return printable(f"{offer.reason}{more}")


def _explanation_text(each: Explanation) -> str:
    effect = each.effect
    before, after = effect.seconds_before * 1000, (effect.seconds_before - effect.seconds_saved) * 1000
    shape = re.sub(r"\s+", " ", each.shape)
    return printable(
        f"{shape}\n  {printable(effect.query[0])}, {each.per_day:,.1f} a day: "
        f"{before:,.2f} ms before, {after:,.2f} ms after, {_basis(effect.measured)}\n"
        f"  Before:\n{indent(each.plan_before, '    ')}\n  After:\n{indent(each.plan_after, '    ')}",
        keep_lines=True,
    )


def _passed_over_text(passed_over: Sequence[PassedOver], limit: int | None, how_to_see: str) -> list[str]:
    lines = [f"  {printable(each.subject)}\n    {printable(each.reason)}" for each in passed_over[:limit]]
    if len(passed_over) > len(lines):
        lines.append(f"  ... and {len(passed_over) - len(lines):,} more: see {how_to_see}")
    return ["Passed over\n" + "\n".join(lines)] if lines else []


def _skipped_text(skipped: Mapping[str, int]) -> list[str]:
    rows = sorted(((count, reason) for reason, count in skipped.items()), reverse=True)
    return ["Statements left out\n" + indent(table(("Count", "Reason"), rows), "  ")] if rows else []


def _totals(offers: Collection[Offer], currency: str) -> str:
    cost = sum(offer.cost.total for offer in offers)
    return f"{size_text(sum(offer.size_bytes for offer in offers))}, costing {cost:f} {currency}"


def advice_text(advice: Advice, currency: str, *, explain: bool, budgeted: bool) -> str:
    if advice.offers:
        blocks = [f"{counted(len(advice.offers), 'offer')}: {_totals(advice.offers, currency)} for 30 days"]
    else:
        blocks = [_why_nothing(advice, budgeted)]
    for offer in advice.offers:
        blocks.append(_offer_text(offer, currency))
        blocks += [indent(_explanation_text(each), "  ") for each in advice.explanations.get(offer.name, ())]
    blocks += _passed_over_text(advice.passed_over, None if explain else _MAX_LISTED, "--explain")
    return "\n\n".join(blocks + _skipped_text(advice.skipped))


def night_text(night: Night, currency: str) -> str:
    sold = [offer for offer in night.offers if offer.holders]
    title = f"{'Dry run for the night' if night.dry_run else 'Night'} of {night.day}: "
    if sold:
        title += f"{counted(len(sold), 'optimization')} sold until {period_end(night.day)}, "
        title += _totals(sold, currency)
    else:
        title += "nothing sold"
    settle = "Would settle" if night.dry_run else "Settled"
    settled = [
        f"{settle} {period:%Y-%m}: see advisor bill --period {period:%Y-%m}" for period in night.settled
    ]
    blocks = ["\n".join([title, *settled])]
    blocks += [_offer_text(offer, currency, "new" if offer.name in night.built else "") for offer in sold]
    unsold = sorted(
        (each for each in night.offers if not each.holders), key=lambda each: each.buyers_short or 1e9
    )
    passed_over = [PassedOver(offer.optimization.description, _why(offer)) for offer in unsold]
    # A search may have passed over what another search of that night put on offer.
    offered = {offer.optimization.description for offer in night.offers}
    passed_over += [each for each in night.passed_over if each.subject not in offered]
    blocks += _passed_over_text(passed_over, _MAX_LISTED, "--format json")
    blocks += _skipped_text(night.skipped)
    if night.dry_run:
        plan = printable(_statements(step.sql for step in night.steps), keep_lines=True)
        install = "-- First the advisor's own schemas are installed or migrated.\n" if night.migrated else ""
        blocks.append(
            f"Plan, if the measurements bear out the estimates\n{install}{plan or '-- Nothing to build.'}"
        )
    elif night.steps or night.built:
        changes = counted(len(night.steps), "change")
        blocks.append(f"Newly built: {len(night.built)}. Grants, refreshes and drops: {changes}.")
    else:
        blocks.append("No object or grant changed.")
    return "\n\n".join(blocks)
