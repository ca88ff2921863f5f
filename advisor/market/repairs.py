"""The start of a night: repair drift and record it, and retire what can no longer exist."""

from datetime import date

import psycopg

from advisor.market.ledger import guard_lapse, guard_steps, retire
from advisor.market.reconcile import Reconciler
from advisor.market.trials import is_lasting
from advisor.market.wanted import Wanted, read_wanted
from advisor.optimizations import Condition
from advisor.postgres.database import first_line
from advisor.sql_files import named_queries


def repair(reconciler: Reconciler, day: date, *, after_clean_night: bool) -> list[str]:
    """Return what was found. After a night that did not finish, a difference is its work, not drift."""
    database = reconciler.database
    notes = []

    def record(name: str, role: str | None, finding: str) -> None:
        drift = {"day": day, "optimization": name, "role": role, "finding": finding}
        database.rows(named_queries("nights")["record_repair"], drift)
        notes.append(f"Repairing {name}: {finding}")

    if lapse := guard_lapse(database):
        record("advisor.ledger", None, lapse)
        reconciler.apply("guard the ledger", lambda: guard_steps(database))
    for wanted in read_wanted(database):
        name = wanted.optimization.name
        condition = reconciler.keepers[wanted.optimization.kind].inspect(wanted.optimization)
        obsolete = condition.obsolete
        if not obsolete:
            for role, finding in _findings(wanted, condition, after_clean_night):
                record(name, role, finding)
            error = None if reconciler.dry_run else reconciler.restore(wanted)
            if isinstance(error, psycopg.Error) and is_lasting(error):
                obsolete = f"it can no longer be built: {first_line(error)}"
                reconciler.forgive(name)
        if obsolete:
            with database.connection.transaction():
                retire(database, name, day, obsolete)
            notes.append(f"Retiring {name}: {obsolete}")
    return notes


def _findings(wanted: Wanted, condition: Condition, all_applied: bool) -> list[tuple[str | None, str]]:
    findings: list[tuple[str | None, str]] = [(None, fault) for fault in condition.faults]
    if all_applied:
        surplus, missing = condition.grantees - wanted.roles, wanted.roles - condition.grantees
        findings += [(role, f'"{role}" held a grant without paying') for role in sorted(surplus)]
        findings += [(role, f'"{role}" had paid and held no grant') for role in sorted(missing)]
    return findings
