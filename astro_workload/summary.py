"""The demo's outcome, short enough for a terminal, and in full as JSON."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from decimal import Decimal
from textwrap import fill, indent
from typing import Any

from advisor.market.model import Offer, Stake
from advisor.postgres.server import Server
from advisor.reports.audit_text import verdict
from advisor.reports.bill import add_up
from advisor.reports.offers import night_json
from advisor.reports.tables import table
from advisor.reports.wording import listed, paragraphs
from advisor.text import size_text
from astro_workload.analyses import astronomers
from astro_workload.demo import (
    COMPUTE_PER_HOUR,
    FULL_PARTICLES,
    RUNS_PER_DAY,
    STORAGE_PER_GB_MONTH,
    Demo,
    settings_path,
)
from astro_workload.exclusion import Attempt
from astro_workload.observatory import DATABASE, OWNER
from astro_workload.tables import SCHEMA

_WIDTH = 108
_SNAPSHOT = re.compile(rf"{SCHEMA}\.snapshot_(\d+)")
_GROUPING = re.compile(r"(, filtered)? by \(.*\)$")


def demo_json(demo: Demo) -> dict[str, Any]:
    bill = demo.report.bill
    return {
        "ok": demo.ok,
        "postgresql": demo.server_version,
        "what_if": demo.settings.trials.what_if,
        "particles": demo.particles,
        "snapshots": len(demo.snapshots),
        "size_bytes": demo.size_bytes,
        "prices": asdict(demo.settings.prices),
        "runs_per_day": RUNS_PER_DAY,
        "users": [
            {
                "name": user,
                "uses_rewriter": user in demo.settings.views.users,
                "seconds_before": times.before,
                "seconds_after": times.after,
                "same_rows": demo.same_rows(user),
                "pays": add_up(charge.amount for charge in bill.charges if charge.user == user),
            }
            for user, times in demo.times.items()
        ],
        "attempts": [asdict(each) for each in demo.attempts],
        "night": night_json(demo.night, bill.currency),
        "bill": asdict(bill),
        "audit": asdict(demo.audit),
    }


def demo_text(demo: Demo) -> str:
    sold = [offer for offer in demo.night.offers if offer.holders]
    unsold = [offer for offer in demo.night.offers if not offer.holders]
    return paragraphs(
        _setting(demo),
        _market(sold, unsold, demo.snapshots),
        _passed_over(unsold),
        _users(demo),
        _one_sale(sold),
        *map(_attempt, demo.attempts),
        *demo.night.problems,
        verdict(demo.audit),
    )


def _cents(amount: Decimal) -> Decimal:
    return amount.quantize(Decimal("0.01"))


def _setting(demo: Demo) -> str:
    server = (
        "hypopg" if demo.settings.trials.what_if == "hypopg" else "no hypopg: what-if builds real indexes"
    )
    factor = demo.settings.prices.compute_per_hour / COMPUTE_PER_HOUR
    lines = (
        f"Data:   {len(demo.snapshots)} snapshots of {demo.particles:,} particles, "
        f"{size_text(demo.size_bytes)}, on PostgreSQL {demo.server_version} ({server}).",
        f"Usage:  Six users trace giant or dwarf halos through all snapshots, every 2nd or every 4th, "
        f"{RUNS_PER_DAY} times a day for a month. "
        "Those who trace giants use the rewriter, so they can buy views too.",
        f"Prices: ${COMPUTE_PER_HOUR} an hour of compute and ${STORAGE_PER_GB_MONTH} a GB-month, "
        f"both times {factor:,.0f}, as if there were {FULL_PARTICLES:,} particles.",
    )
    return "\n".join(fill(line, _WIDTH, subsequent_indent=" " * 8) for line in lines)


def _called(kind: str, description: str) -> str:
    return description if description.startswith(kind) else f"{kind} with the {description}"


def _family(offer: Offer) -> tuple[str, int]:
    """Its description with the earliest snapshot written as N and any other as M, and that N."""
    description = _called(offer.optimization.kind, offer.optimization.description)
    first = min(map(int, _SNAPSHOT.findall(description)))
    family = _SNAPSHOT.sub(lambda match: "N" if int(match[1]) == first else "M", description)
    return _GROUPING.sub("", family), first


def _market(sold: Sequence[Offer], unsold: Sequence[Offer], snapshots: range) -> str:
    if not sold:
        return "Nothing was worth building."
    families: dict[str, list[tuple[int, Offer]]] = defaultdict(list)
    for offer in (*sold, *unsold):
        family, snapshot = _family(offer)
        families[family].append((snapshot, offer))
    rows = []
    for family, members in sorted(families.items()):
        if built := [offer for _, offer in members if offer.holders]:
            payers = {n: max(len(offer.holders) for m, offer in members if m == n) for n, _ in members}
            marks = "".join(str(payers[n] or "-") if n in payers else "." for n in snapshots)
            size = size_text(sum(offer.size_bytes for offer in built))
            rows.append(
                (family, marks, len(built), size, _cents(add_up(offer.cost.total for offer in built)))
            )
    header = ("Built", f"N = {snapshots[0]} to {snapshots[-1]}", "Count", "Size", "Cost $")
    legend = "A digit is the number of payers for snapshot N; - was offered and passed over."
    return f"{table(header, rows, right=['Size'])}\n{legend}"


def _passed_over(unsold: Sequence[Offer]) -> str | None:
    reasons = Counter(offer.reason for offer in unsold)
    rows = [(count, reason) for reason, count in reasons.most_common()]
    return table(("Count", "Passed over because"), rows) if rows else None


def _users(demo: Demo) -> str:
    rows = []
    for user, times in demo.times.items():
        charges = [charge for charge in demo.report.bill.charges if charge.user == user]
        rows.append(
            (
                user,
                len(charges),
                _cents(add_up(charge.bid for charge in charges)),
                _cents(add_up(charge.amount for charge in charges)),
                f"{times.before * 1000:,.0f} ms",
                f"{times.after * 1000:,.0f} ms",
                f"{times.before / times.after:.1f}x",
                "same" if demo.same_rows(user) else "DIFFERENT",
            )
        )
    header = ("User", "Holds", "Bid $", "Pays $", "Before", "After", "Speed-up", "Rows")
    bill = demo.report.bill
    return (
        f"{table(header, rows, right=['Before', 'After', 'Speed-up'])}\n"
        f"Charges: ${_cents(bill.total):,}, for costs of ${_cents(bill.cost):,}. "
        f"Trials that did not sell cost the provider ${_cents(add_up(bill.trial_costs.values())):,}."
    )


def _one_sale(sold: Sequence[Offer]) -> str | None:
    """The most instructive one: shared, and with bids that were too low."""
    if not sold:
        return None

    def too_low(offer: Offer) -> list[Stake]:
        share_if_served = offer.cost.total / (len(offer.holders) + 1)
        return [each for each in offer.stakes if each.share is None and 0 < each.bid < share_if_served]

    def bids(stakes: Sequence[Stake]) -> str:
        return listed([f"{each.payer} ${_cents(each.bid):,}" for each in stakes])

    offer = max(sold, key=lambda each: (len(each.holders) > 1, bool(too_low(each)), len(each.holders)))
    share = _cents(offer.holders[0].share or Decimal())
    lines = [f"Served at ${share:,} each, having bid: {bids(offer.holders)}"]
    if too_low(offer):
        lines.append(f"Left out, having bid: {bids(too_low(offer))}")
    called = _called(offer.optimization.kind, offer.optimization.description)
    body = (fill(line, _WIDTH, initial_indent="  ", subsequent_indent="    ") for line in lines)
    return "\n".join([f"One sale: the {called} costs ${_cents(offer.cost.total):,}", *body])


def _attempt(attempt: Attempt) -> str:
    lines = {
        f"{attempt.payer} paid:": attempt.payer_got,
        f"{attempt.outsider} did not:": attempt.outsider_got,
    }
    width = max(map(len, lines))
    request = "Reading the" if attempt.kind == "view" else "Planning one query, given the"
    return "\n".join(
        [
            f"{request} {_called(attempt.kind, attempt.description)}",
            *(f"  {who:{width}} {got}" for who, got in lines.items()),
            *([] if attempt.refused else ["  NOT REFUSED"]),
        ]
    )


def keep_json(server: Server) -> dict[str, str]:
    pid_file = server.data / "postmaster.pid"
    return {
        "dsn": server.dsn(DATABASE, OWNER),
        "log": str(server.log),
        "config": str(settings_path(server)),
        "stop": f"kill -QUIT $(head -n 1 {pid_file}); rm -rf {server.folder}",
    }


def keep_text(server: Server) -> str:
    psql = server.binaries / "psql"
    commands = (
        f"export PGHOST={server.folder} PGPORT=5432 PGDATABASE={DATABASE} PGUSER={OWNER}",
        "advisor bill --explain",
        f"{shlex.quote(str(psql))} -U {astronomers()[0].role} -c 'TABLE advisor.my_bill'",
        f"advisor advise --config {settings_path(server)} {server.log}",
    )
    return (
        "The server is still up. Try:\n"
        + indent("\n".join(commands), "  ")
        + f"\nTo stop and remove it:\n  {keep_json(server)['stop']}"
    )
