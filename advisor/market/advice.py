"""What is worth building for one log, with each user's savings and shares. It keeps no books."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from advisor.errors import AdvisorError
from advisor.market.clearing import clear
from advisor.market.evidence import Evidence
from advisor.market.kinds import KINDS, keepers
from advisor.market.lock import night_lock
from advisor.market.model import Bidders, Offer
from advisor.market.profile import demands_of
from advisor.market.reconcile import Reconciler
from advisor.market.removal import remove_everything
from advisor.market.selection import Selection
from advisor.market.survey import Job, Scouts, of_kind, scouting
from advisor.market.trading import priced
from advisor.market.trials import Trials
from advisor.market.wanted import read_wanted
from advisor.optimizations import Effect, Optimization, PassedOver
from advisor.postgres.checks import require_ready
from advisor.postgres.schema import installed_version, migrate, require_schema
from advisor.text import size_text
from advisor.valuation.money import Term, break_even, compute_price, round_down
from advisor.valuation.savings import Savings
from advisor.workload.model import Workload

MONTH = Term(days=30, month_days=30)
_EXPLAINED_QUERIES = 5
_HINTS = 8  # earlier choices that the next one starts from


@dataclass(frozen=True)
class Explanation:
    """One query that an offer changes, when all the offers are built."""

    effect: Effect
    shape: str
    per_day: float
    plan_before: str
    plan_after: str


@dataclass(frozen=True)
class Advice:
    offers: tuple[Offer, ...]  # the best set, whether or not equal shares would pay for each
    ddl: Mapping[str, Sequence[str]]  # plain and ungated, by optimization
    passed_over: tuple[PassedOver, ...]
    skipped: Mapping[str, int]
    explanations: Mapping[str, Sequence[Explanation]]
    notes: tuple[str, ...]


def advise(
    job: Job,
    workload: Workload,
    *,
    budget_bytes: int | None = None,
    verify: bool = False,
    explain: bool = False,
) -> Advice:
    """Within a budget the set saves as much as it can; without one it gains as much money as it can."""
    require_ready(job.database, job.settings, changing=verify)
    bidders, notes = _bidders(job, workload)
    with (
        _scaffolding(job, verify) as live,
        scouting(job, demands_of(workload), bidders, MONTH) as scouts,
    ):
        adviser = _Adviser(job, scouts, bidders, budget_bytes)
        trials = Trials(job, scouts, adviser.evidence, budget_bytes=budget_bytes)
        trials.search()
        if verify:
            trials.run(adviser.choose)
            savings, allowed = adviser.evidence.savings(scouts.queries, trials.built.keys()), trials.proven
        else:
            savings, allowed = (
                Savings(adviser.evidence.effects(scouts.queries), scouts.queries),
                trials.buildable,
            )
        notes += [f"Could not build {name}: {why}" for name, why in trials.put_off.items()]
        notes += ["What has been sold already is advised on as if it did not exist."] if live else []
        return adviser.advice(savings, allowed, workload, notes, explain)


def _bidders(job: Job, workload: Workload) -> tuple[Bidders, list[str]]:
    settings = job.settings
    users = frozenset(usage.user for usage in workload.usages).difference(settings.exclude.roles)
    account_of = {role: name for name, account in settings.accounts.items() for role in account.roles}
    rewriters, notes = frozenset(settings.views.users), []
    if not rewriters and all(KINDS[kind].needs_rewriter for kind in job.kinds):
        rewriters = users
        notes.append("The settings list no users under [views], so all are taken to use the rewriter.")
    caps = {
        name: each.monthly_cap for name, each in settings.accounts.items() if each.monthly_cap is not None
    }
    payers = {user: account_of.get(user, user) for user in users}
    return Bidders(payers, automatic=users, rewriters=rewriters, caps=caps), notes


@contextmanager
def _scaffolding(job: Job, verify: bool) -> Iterator[bool]:
    """The schema that trials need, for as long as they take. Yields whether anything has been sold."""
    database = job.database
    if not verify:
        yield False
        return
    with night_lock(database):
        # Without a night, the schema is what an interrupted verification left.
        in_use = installed_version(database) and database.value("SELECT EXISTS (SELECT FROM advisor.nights)")
        if in_use:
            require_schema(database)
        migrate(database)
        known = {each.optimization.name for each in read_wanted(database)}
        reconciler = Reconciler(database)
        reconciler.sweep(known)
        try:
            yield bool(known)
        finally:
            if not database.connection.broken:
                job.progress("Dropping the trials")
                if in_use:
                    reconciler.sweep(known)
                else:
                    remove_everything(database)
        if in_use and reconciler.problems:
            raise AdvisorError(" ".join(reconciler.problems.values()))


class _Adviser:
    def __init__(self, job: Job, scouts: Scouts, bidders: Bidders, budget_bytes: int | None) -> None:
        self._job, self._scouts, self._bidders, self._budget_bytes = job, scouts, bidders, budget_bytes
        self.evidence = Evidence()
        self._choices: list[frozenset[str]] = []

    def _usable(self, savings: Savings) -> Savings:
        """A view saves nothing for those who do not use the rewriter."""
        optimizations = self.evidence.optimizations
        rewritten = {name for name, each in optimizations.items() if KINDS[each.kind].needs_rewriter}
        return savings.only(
            lambda each: each.query[0] in self._bidders.rewriters or not each.uses & rewritten
        )

    def _select(self, savings: Savings, allowed: frozenset[str]) -> frozenset[str]:
        footprints = {name: self.evidence.footprint(name) for name in allowed}
        burdens = {
            name: break_even(each, self._job.settings.prices, MONTH)
            if self._budget_bytes is None
            else each.upkeep_seconds_per_day
            for name, each in footprints.items()
        }
        sizes = {name: each.size_bytes for name, each in footprints.items()}
        return Selection(savings.discounted(), sizes, burdens, self._budget_bytes).best(
            self._choices[-_HINTS:]
        )

    def choose(
        self, savings: Savings, allowed: frozenset[str]
    ) -> tuple[frozenset[str], Mapping[str, list[Effect]]]:
        savings = self._usable(savings)
        chosen = self._select(savings, allowed)
        self._choices = [*(each for each in self._choices if each != chosen), chosen]
        # The quotes value each offer on top of those sold before it, so those ways must be timed too.
        offers = priced(self.evidence, self._job.settings.prices, MONTH)
        winners = {name: offers[name] for name in chosen}
        quoted = clear(winners, chosen, savings, self._bidders, self._job.settings, MONTH.days).relied_on
        return chosen, {name: [*_effects_of(name, chosen, savings), *quoted.get(name, ())] for name in chosen}

    def advice(
        self, savings: Savings, allowed: frozenset[str], workload: Workload, notes: list[str], explain: bool
    ) -> Advice:
        settings = self._job.settings
        usable = self._usable(savings)
        chosen = self._select(usable, allowed)
        offers = priced(self.evidence, settings.prices, MONTH)
        lost = [
            PassedOver(
                offer.optimization.description, self._why_lost(offer, chosen, allowed, savings, usable)
            )
            for name, offer in sorted(offers.items())
            if name not in chosen
        ]
        valued = {offer.optimization.description for offer in offers.values()}
        winners = {name: offers[name] for name in chosen}
        cleared = clear(winners, chosen, savings, self._bidders, settings, MONTH.days).offers
        keeper_of = keepers(self._job.database)
        optimizations = [offer.optimization for offer in cleared.values()]
        return Advice(
            offers=tuple(cleared.values()),
            ddl={each.name: keeper_of[each.kind].plain_ddl(each) for each in optimizations},
            passed_over=(*lost, *(each for each in self.evidence.passed_over if each.subject not in valued)),
            skipped=Counter(workload.skipped) + Counter(self._scouts.skipped),
            explanations={each.name: self._explain(each, optimizations, usable) for each in optimizations}
            if explain
            else {},
            notes=tuple(notes),
        )

    def _why_lost(
        self, offer: Offer, chosen: frozenset[str], allowed: frozenset[str], savings: Savings, usable: Savings
    ) -> str:
        alone, on_top = usable.total({offer.name}), usable.total({offer.name}, chosen)
        basis = "measured" if offer.measured else "estimated"
        worth = round_down(compute_price(max(0, on_top), self._job.settings.prices) * MONTH.days)
        if offer.reason:
            return offer.reason
        if alone <= 0 < savings.total({offer.name}):
            return "those who would gain do not use the rewriter; list them under [views]"
        gains = (usable.gain(user, {offer.name}) for user in usable.users([offer.name]))
        if alone <= 0 < sum(gain.seconds for gain in gains):
            return "its estimated saving could not be timed, as with a $1 for which no value can be drawn"
        if on_top <= 0:
            return f"{basis}: it " + ("adds nothing to the chosen set" if alone > 0 else "saves no time")
        if self._budget_bytes is None and worth <= offer.cost.total:
            return f"{basis}: it saves {worth:f} a month and costs {offer.cost.total:f}"
        if offer.name not in allowed:
            return "it was not measured: others ranked higher, or the time ran out"
        return f"{basis}: its {size_text(offer.size_bytes)} save more when spent on others"

    def _explain(
        self, optimization: Optimization, chosen: list[Optimization], savings: Savings
    ) -> list[Explanation]:
        effects = _effects_of(optimization.name, frozenset(each.name for each in chosen), savings)
        effects = [effect for effect in effects if optimization.name in effect.uses]
        effects.sort(key=lambda effect: -abs(savings.saved_per_day(effect)))
        scout, same_kind = self._scouts.by_kind[optimization.kind], of_kind(optimization.kind, chosen)
        shown: dict[str, Effect] = {}  # users share shapes: one plan of each is enough
        for effect in effects:
            shown.setdefault(effect.query[1], effect)
        queries = self._scouts.queries
        return [
            Explanation(
                effect,
                queries[effect.query].demand.usage.shape.text,
                queries[effect.query].per_day,
                *scout.plans([each for each in same_kind if each.name in effect.uses], effect),
            )
            for effect in list(shown.values())[:_EXPLAINED_QUERIES]
        ]


def _effects_of(name: str, chosen: frozenset[str], savings: Savings) -> list[Effect]:
    """How its users' queries run with the whole set, and with all of it but this one."""
    others = chosen - {name}
    return [effect for user in savings.users([name]) for effect in savings.gain(user, {name}, others).effects]
