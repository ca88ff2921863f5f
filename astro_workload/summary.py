"""The demo's outcome, short enough for a terminal, and in full as JSON."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from decimal import Decimal
from textwrap import fill, indent
from typing import Any

from advisor.market.model import Offer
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
                "seconds_before": demo.before[user].seconds,
                "seconds_after": demo.after[user].seconds,
                "same_rows": demo.same_rows(user),
                "pays": add_up(charge.amount for charge in bill.charges if charge.user == user),
            }
            for user in demo.before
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
        f"{RUNS_PER_DAY} times a day for all of {demo.night.day:%B}. "
        "The giants' team sends its queries through the rewriter, so it can buy views too.",
        f"Prices: ${COMPUTE_PER_HOUR} an hour of compute and ${STORAGE_PER_GB_MONTH} a GB-month, "
        f"both times {factor:,.0f}, as if there were {FULL_PARTICLES:,} particles.",
    )
    return "\n".join(fill(line, _WIDTH, subsequent_indent=" " * 8) for line in lines)


def _family(offer: Offer) -> tuple[str, int]:
    """Its description with the earliest snapshot written as N, and that N."""
    first = min(map(int, _SNAPSHOT.findall(offer.optimization.description)))

    def relative(match: re.Match[str]) -> str:
        number = int(match[1])
        return "N" if number == first else "M"

    return _SNAPSHOT.sub(relative, offer.optimization.description), first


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
    for user, before in demo.before.items():
        after = demo.after[user]
        charges = [charge for charge in demo.report.bill.charges if charge.user == user]
        rows.append(
            (
                user,
                len(charges),
                _cents(add_up(charge.bid for charge in charges)),
                _cents(add_up(charge.amount for charge in charges)),
                f"{before.seconds * 1000:,.0f} ms",
                f"{after.seconds * 1000:,.0f} ms",
                f"{before.seconds / after.seconds:.1f}x",
                "same" if demo.same_rows(user) else "DIFFERENT",
            )
        )
    header = ("User", "Holds", "Bid $", "Pays $", "Before", "After", "Speed-up", "Rows")
    bill = demo.report.bill
    return (
        f"{table(header, rows, right=['Before', 'After', 'Speed-up'])}\n"
        f"The charges of ${_cents(bill.total):,} stand against costs of ${_cents(bill.cost):,}."
    )


def _one_sale(sold: Sequence[Offer]) -> str | None:
    """The most instructive one: shared, with a bidder left out."""
    if not sold:
        return None

    def left_out(offer: Offer) -> list[str]:
        return [
            f"{each.payer} (${_cents(each.bid):,})"
            for each in offer.stakes
            if each.share is None and each.bid
        ]

    offer = max(sold, key=lambda each: (len(each.holders) > 1, bool(left_out(each)), len(each.holders)))
    payers = [f"{each.payer} (${_cents(each.bid):,})" for each in offer.holders]
    share = _cents(offer.holders[0].share or Decimal())
    text = (
        f"For example, the {offer.optimization.description} costs ${_cents(offer.cost.total):,}. "
        f"It is sold at ${share:,} each to the bids of {listed(payers)}."
    )
    return fill(text + (f" Left out: {listed(left_out(offer))}." if left_out(offer) else ""), _WIDTH)


def _attempt(attempt: Attempt) -> str:
    lines = [
        (f"{attempt.payer} paid:", attempt.payer_got),
        (f"{attempt.outsider} did not:", attempt.outsider_got),
    ]
    width = max(len(who) for who, _ in lines)
    request = "Reading the" if attempt.kind == "view" else "One query's plan, with the"
    body = "\n".join(f"{who:{width}} {got}" for who, got in lines)
    return f"{request} {attempt.description}\n{indent(body, '  ')}" + (
        "" if attempt.refused else "\n  NOT REFUSED"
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
