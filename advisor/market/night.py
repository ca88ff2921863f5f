"""One night, end to end. It records what it wants and then makes the database match, so it can be rerun."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import psycopg

from advisor.errors import AdvisorError, InputError
from advisor.market import ledger, sales
from advisor.market.archive import load_evidence, save_evidence
from advisor.market.lock import night_lock
from advisor.market.model import Offer
from advisor.market.periods import period_start, term_from
from advisor.market.profile import days_logged, read_profile, record_profile
from advisor.market.reconcile import Reconciler
from advisor.market.repairs import repair
from advisor.market.roles import Roster, check_accounts, less_spent, update_roster
from advisor.market.survey import Job
from advisor.market.trading import Position, Trade, trade
from advisor.market.wanted import Wanted, read_wanted
from advisor.optimizations import PassedOver
from advisor.postgres.checks import require_ready
from advisor.postgres.database import Step, first_line
from advisor.postgres.schema import installed_version, migrate, migration_steps
from advisor.sql_files import named_queries
from advisor.workload.model import Workload

_SQL = named_queries("nights")

ReadLogs = Callable[[Mapping[str, Any] | None], Workload]  # from the last night's bookmark on


@dataclass
class Night:
    """What a night did, or in a dry run would do."""

    day: date
    dry_run: bool
    offers: list[Offer] = field(default_factory=list)
    passed_over: list[PassedOver] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)  # executions by reason
    steps: list[Step] = field(default_factory=list)  # beyond the trials' own builds
    built: list[str] = field(default_factory=list)
    migrated: bool = False
    settled: list[date] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # left for the next run


def run_night(job: Job, read_logs: ReadLogs, *, day: date | None = None, dry_run: bool = False) -> Night:
    database = job.database
    require_ready(database, job.settings, changing=True)
    check_accounts(database, job.settings)
    with night_lock(database):
        night = Night(day or database.value("SELECT current_date"), dry_run)
        latest = database.rows(_SQL["latest"]) if installed_version(database) else []
        _check_calendar(job, night.day, latest)
        previous = next((row for row in latest if row.day < night.day), None)
        workload = read_logs(previous.bookmark if previous else None)
        run = _Run(job, night, workload, latest[0] if latest else None, previous)
        if dry_run:
            run.rehearse()
        else:
            run.perform()
        return night


def _check_calendar(job: Job, day: date, latest: list[Any]) -> None:
    if not latest:
        return
    if day < latest[0].day:
        raise InputError(
            f"The day is {day}, but the last night was {latest[0].day}, and the market's clock cannot run "
            f"backwards. Check the server's date, or give --at {latest[0].day} or later."
        )
    currency = job.database.value(_SQL["open_currency"], {"period": period_start(day)})
    if currency not in (None, job.settings.prices.currency):
        raise InputError(
            f'prices.currency is "{job.settings.prices.currency}", but this period is billed in '
            f'"{currency}". Set it back until the next period begins.'
        )


class _Run:
    def __init__(self, job: Job, night: Night, workload: Workload, last: Any, previous: Any) -> None:
        """`last` is the latest night's row, tonight's in a rerun; `previous` is that of an earlier day."""
        self.job, self.database, self.night, self.day = job, job.database, night, night.day
        self.workload, self.last, self.previous = workload, last, previous
        self.reconciler = Reconciler(job.database, night.dry_run)
        night.migrated = bool(migration_steps(job.database))

    def rehearse(self) -> None:
        """The books are kept as in a real run, in a transaction that is rolled back."""
        with self.database.connection.transaction(force_rollback=True):
            migrate(self.database)
            roster = self._open()
            position = self._position(roster)
        result = trade(self.job, position, dry_run=True)
        with self.database.connection.transaction(force_rollback=True):
            migrate(self.database)
            self._decide(result, self._position(self._open()))
            wanted = read_wanted(self.database)
        self.night.notes = list(dict.fromkeys(self.night.notes))
        self._apply(wanted)

    def perform(self) -> None:
        migrate(self.database)
        try:
            roster = self._open()
            # Trials of a night that was killed go first: their builds were never timed.
            self.reconciler.sweep({each.optimization.name for each in read_wanted(self.database)})
            self.reconciler.maintain(read_wanted(self.database))
            position = self._position(roster)
            digest = self._digest(position)
            if self.last and self.last.day == self.day and self.last.decided_on == digest:
                self.night.notes.append("This night's market has been cleared already, on the same input.")
                self.night.offers = list(sales.read_offers(self.database, self.day).values())
            else:
                result = trade(self.job, position, dry_run=False)
                with self.database.connection.transaction():
                    self._decide(result, position)
                    decided = None if result.problems else digest
                    self.database.rows(_SQL["decided"], {"day": self.day, "digest": decided})
            self._apply(read_wanted(self.database))
        except BaseException as error:
            self._abandon(error)
            raise
        problems = self.night.problems
        self._finish("incomplete" if problems else "ok", "\n".join(problems) or None)

    def _open(self) -> Roster:
        days = days_logged(self.workload)
        if self.previous and self.previous.bookmark and self.workload.bookmark:
            days = max(days, (self.day - self.previous.day).days)  # read on over missed nights, idle or not
        with self.database.connection.transaction():
            self.database.rows(
                _SQL["begin"],
                {
                    "day": self.day,
                    "currency": self.job.settings.prices.currency,
                    "days": days,
                    "bookmark": json.dumps(self._bookmark()),
                },
            )
            roster = update_roster(self.database, self.job.settings, self.day)
            record_profile(self.database, self.day, self.workload, roster)
        self.night.notes += roster.warnings
        self.night.skipped = Counter(self.workload.skipped)
        for usage in self.workload.usages:
            role = roster.names.get(usage.user)
            if reason := roster.barred.get(role) if role else "run by a name that is no login role":
                self.night.skipped[reason] += usage.executions
        clean = self.last is None or self.last.outcome == "ok"
        self.night.notes += repair(self.reconciler, self.day, after_clean_night=clean)
        return roster

    def _bookmark(self) -> Mapping[str, Any]:
        """A night that reads no folder must not make the next one read its folders from the start."""
        return self.workload.bookmark or (self.previous and self.previous.bookmark) or {}

    def _position(self, roster: Roster) -> Position:
        with self.database.connection.transaction():
            evidence, listed = load_evidence(self.database, self.day)
            return Position(
                demands=read_profile(self.database, self.day, self.job.settings.market.profile_days),
                bidders=less_spent(self.database, roster.bidders, self.day),
                term=term_from(self.day),
                sold=sales.read_sales(self.database, self.day),
                live=[each.optimization for each in read_wanted(self.database)],
                listed=listed,
                evidence=evidence,
            )

    def _digest(self, position: Position) -> str:
        """Timing is noisy, so a rerun on the same input must not get a second throw of the dice."""
        bidders = position.bidders
        inputs = (
            self.job.settings,
            [(each.key, each.per_day) for each in position.demands if each.key[0] in bidders.payers],
            (bidders.payers, sorted(bidders.automatic), sorted(bidders.rewriters), bidders.own_bids),
        )
        return hashlib.sha256(repr(inputs).encode()).hexdigest()

    def _decide(self, result: Trade, position: Position) -> None:
        database, day, settings = self.database, self.day, self.job.settings
        offers = result.offers.values()
        self.night.settled = ledger.settle(database, day)
        sales.save_optimizations(database, {*(offer.optimization for offer in offers), *result.unsold_builds})
        sales.save_sales(database, day, result.offers, position.bidders, settings)
        sales.save_offers(database, offers)
        save_evidence(database, day, position.evidence)
        trials = {optimization.name: seconds for optimization, seconds in result.unsold_builds.items()}
        ledger.post_trials(database, day, trials, settings.prices)
        sales.forget_unused(database)
        self.night.offers = list(sales.read_offers(database, day).values())
        self.night.built = [
            each.name for each in offers if each.holders and each.optimization not in position.live
        ]
        self.night.passed_over = list(result.passed_over)
        self.night.skipped.update(result.skipped)
        self.night.problems += result.problems

    def _apply(self, wanted: list[Wanted]) -> None:
        if not self.night.dry_run:
            self.job.progress("Granting and revoking")
        self.reconciler.match(wanted)
        if self.night.dry_run:
            self.reconciler.maintain(
                [each for each in wanted if each.optimization.name not in self.night.built]
            )
        self.night.steps = self.reconciler.steps
        self.night.problems += self.reconciler.problems.values()

    def _abandon(self, error: BaseException) -> None:
        """Clear away the trials and say why, if the server still listens. If not, the next run does."""
        with suppress(psycopg.Error, AdvisorError):
            self._finish("failed", first_line(error) or "Interrupted.")
            self.reconciler.sweep({each.optimization.name for each in read_wanted(self.database)})

    def _finish(self, outcome: str, message: str | None) -> None:
        self.database.rows(_SQL["finish"], {"day": self.day, "outcome": outcome, "message": message})
