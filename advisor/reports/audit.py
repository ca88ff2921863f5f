"""The audit: the database as it is now, against the books."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

from advisor.errors import AdvisorError
from advisor.market.kinds import keepers
from advisor.market.wanted import read_wanted
from advisor.optimizations import Condition, Keeper, Optimization
from advisor.postgres.database import Database
from advisor.reports.access import AccessMap
from advisor.reports.balance import books_findings
from advisor.reports.books import Books, open_books
from advisor.reports.findings import NEXT_RUN, Access, Bypass, Finding, Repair
from advisor.reports.wording import listed


@dataclass(frozen=True)
class Audit:
    database: str
    last_night: date | None
    ok: bool
    findings: tuple[Finding, ...]
    pending: tuple[Finding, ...]  # differences that a night under way may be about to close
    access: tuple[Access, ...]
    bypasses: tuple[Bypass, ...]
    repairs: tuple[Repair, ...]  # the newest first


def read_audit(database: Database) -> Audit:
    with open_books(database) as books:
        if refusal := why_not_auditable(books):
            raise AdvisorError(refusal)
        return audit_from(books)


def why_not_auditable(books: Books) -> str | None:
    """What a keeper sees of its objects depends on who asks."""
    ((allowed, owner),) = books.rows("audit.may_audit")
    needed = f'The audit needs the advisor\'s role, "{owner}", or a superuser'
    return None if allowed else f'{needed}, and this connection is that of "{books.database.role}".'


def audit_from(books: Books) -> Audit:
    by_kind = keepers(books.database)
    live = [wanted.optimization for wanted in read_wanted(books.database)]
    conditions = {each: by_kind[each.kind].inspect(each) for each in live}
    access = AccessMap(books, conditions)
    found: list[Finding] = []
    for optimization, condition in conditions.items():
        found += _faults(optimization, condition, access.holders(optimization))
        found += access.findings(optimization)
    found += _strays(books, by_kind, {each.name for each in live})
    found += books_findings(books)
    under_way = books.night_under_way()
    return Audit(
        database=books.database.name,
        last_night=books.last_night.day if books.last_night else None,
        ok=not found,
        findings=tuple(each for each in found if not (under_way and each.remedy == NEXT_RUN)),
        pending=tuple(each for each in found if under_way and each.remedy == NEXT_RUN),
        access=tuple(each for optimization in live for each in access.access(optimization)),
        bypasses=tuple(access.bypasses()),
        repairs=repairs_between(books, date.min, date.max),
    )


def repairs_between(books: Books, first: date, last: date) -> tuple[Repair, ...]:
    return tuple(Repair(*row) for row in books.rows("audit.repairs", {"first": first, "last": last}))


def _faults(optimization: Optimization, condition: Condition, holders: list[str]) -> Iterator[Finding]:
    sold = f"{optimization.name}, sold to {listed(holders)}" if holders else optimization.name
    faults = (
        [f"it cannot be built again, as {condition.obsolete}"] if condition.obsolete else condition.faults
    )
    for fault in faults:
        yield Finding("faulty_object", optimization.name, None, f"{sold}: {fault.rstrip('.')}.")


def _strays(books: Books, by_kind: Mapping[str, Keeper], live: set[str]) -> Iterator[Finding]:
    unsold = {row.name for row in books.rows("audit.names")} - live
    seen = set()
    for kind, keeper in by_kind.items():
        for step in keeper.sweep(live):
            name = min(unsold.intersection(re.findall(r"\w+", step.sql)), default=None)
            if name is None:
                message = (
                    f"Something that belongs to no sold {kind} is left over. A run would send: {step.sql}"
                )
                yield Finding("stray_object", None, None, message)
            elif name not in seen:
                seen.add(name)
                yield Finding(
                    "stray_object", name, None, f"{name} is not sold, but is still in the database."
                )
