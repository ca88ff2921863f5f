"""An audit for the terminal."""

from collections.abc import Sequence
from itertools import groupby

from advisor.reports.audit import Audit
from advisor.reports.findings import Access, Finding, Repair
from advisor.reports.history import History, PastAccess
from advisor.reports.tables import table
from advisor.reports.wording import bid_kind, paragraphs
from advisor.text import counted, printable

_REPAIRS_SHOWN = 20


def verdict(audit: Audit) -> str:
    if audit.findings:
        return f"Drift: {counted(len(audit.findings), 'finding')}."
    if audit.pending:
        return "Undecided: a night is under way, and the database does not match the books yet."
    return "No drift: access matches what was paid for, and the books balance."


def audit_text(audit: Audit) -> str:
    night = f"after the night of {audit.last_night}" if audit.last_night else "before any night"
    bypasses = table(["Role", "Why"], [(each.role, each.reason) for each in audit.bypasses])
    return paragraphs(
        printable(f"Audit of database {audit.database}, {night}"),
        _access(audit.access) if audit.access else "Nothing is sold at present.",
        f"Able to get around a gate, which is no drift:\n\n{bypasses}",
        _repairs("Repaired by past nights", audit.repairs),
        f"Not yet as the books want it:\n\n{_findings(audit.pending)}" if audit.pending else None,
        verdict(audit),
        _findings(audit.findings),
    )


def _findings(findings: Sequence[Finding]) -> str:
    """Those with one remedy stand together, above it."""
    remedies = list(dict.fromkeys(finding.remedy for finding in findings))
    ordered = sorted(findings, key=lambda finding: remedies.index(finding.remedy))
    return paragraphs(
        *(
            "\n".join([*(f"- {printable(finding.message)}" for finding in same), f"  {printable(remedy)}"])
            for remedy, same in groupby(ordered, lambda finding: finding.remedy)
        )
    )


def _access(access: Sequence[Access]) -> str:
    routes = {"direct": "directly", "public": "through PUBLIC", "none": "NO"}
    rows = [
        (
            each.optimization,
            each.role,
            routes.get(each.route, f"through {each.through}"),
            each.payer or "NOBODY",
        )
        for each in access
    ]
    return table(["Optimization", "Role", "Granted", "Paid by"], rows)


def _repairs(title: str, repairs: Sequence[Repair]) -> str | None:
    if not repairs:
        return None
    rows = [(str(each.day), each.optimization, each.role, each.finding) for each in repairs[:_REPAIRS_SHOWN]]
    more = len(repairs) - len(rows)
    return paragraphs(
        f"{title}:",
        table(["Night", "Optimization", "Role", "Finding"], rows),
        f"--format json has {more:,} more." if more else None,
    )


def history_text(history: History) -> str:
    def why(past: PastAccess) -> str:
        return (
            f"{past.payer} bid {past.bid:,f} ({bid_kind(past.own_bid)}) and is charged {past.amount:,f} "
            f"{past.currency} of {past.cost:,f}, shared by {past.shared_by:,}"
        )

    rows = [
        (past.optimization, past.role, str(past.granted_on), str(past.revoked_on or ""), why(past))
        for past in history.access
    ]
    later = history.last_night is not None and history.at > history.last_night
    return paragraphs(
        printable(f"Access in database {history.database} on {history.at}, by the books"),
        f"No night has run since {history.last_night}: this is how that one left it." if later else None,
        table(["Optimization", "Role", "Granted", "Revoked", "Why"], rows) if rows else "Nobody had access.",
        _repairs("Drift that may have been there on that day", history.repairs),
    )
