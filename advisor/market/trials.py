"""Builds the winners behind shut gates and measures them. What disappoints makes room for the next."""

import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import psycopg

from advisor.errors import BusyError
from advisor.market.evidence import EffectKey, Evidence, key_of
from advisor.market.kinds import keepers
from advisor.market.schedule import Schedule
from advisor.market.survey import Job, Scouts, of_kind
from advisor.optimizations import Effect, Footprint, Optimization
from advisor.postgres.database import first_line
from advisor.text import counted
from advisor.valuation.savings import Savings

Reliance = Mapping[str, list[Effect]]  # by optimization, the effects that a choice rests on
# Takes the savings and what may be chosen.
Choose = Callable[[Savings, frozenset[str]], tuple[frozenset[str], Reliance]]

_MAX_SEARCHES = 12  # with rough timings, only the time limits them
_LEAST_BATCH = 12
_MAX_BUSY = 2  # one old transaction holds up every concurrent build


def is_lasting(error: psycopg.Error) -> bool:
    """The same statement would fail again: it is about the data or the schema, not about the moment."""
    return (error.sqlstate or "")[:2] in ("0A", "22", "23", "2B", "3F", "42", "54")


class Trials:
    def __init__(
        self,
        job: Job,
        scouts: Scouts,
        evidence: Evidence,
        live: Collection[Optimization] = (),
        listed: Collection[Optimization] = (),
        budget_bytes: int | None = None,
    ) -> None:
        """`live` exist already. `listed` are valued too, whether or not the search finds them."""
        self._job = job
        self._scouts = scouts
        self._evidence = evidence
        self._keepers = keepers(job.database)
        self._listed = list(listed)
        self._budget_bytes = budget_bytes
        self._busy = 0
        self._rough = False  # the queries are too slow to measure every candidate in full
        self._confirming = False  # then: the trying has stopped, and the choice is measured
        self._glanced: set[EffectKey] = set()  # asked for roughly, and answered with a better estimate
        self._searched: list[object] = []
        self._examined: set[frozenset[str]] = set()  # choices whose real plans the scouts have looked at
        self.built = {each.name: each for each in live}
        self.build_seconds: dict[str, float] = {}  # of those built here
        self.put_off: dict[str, str] = {}  # why each could not be built just now

    @property
    def proven(self) -> frozenset[str]:
        """What exists, at a known cost."""
        return self.buildable.intersection(self.built, self._evidence.trials)

    @property
    def buildable(self) -> frozenset[str]:
        failed = {name for name, trial in self._evidence.trials.items() if trial.failure}
        return frozenset(self._evidence.optimizations.keys() - failed - self.put_off.keys())

    def search(self, kept: Collection[Optimization] = (), refused: Collection[str] = ()) -> None:
        self._job.progress("Searching for candidates")
        room = self._budget_bytes
        if room is not None:
            room -= sum(self._evidence.footprint(each.name).size_bytes for each in kept)
        listed = {*self._listed, *self.built.values()}
        self._evidence.estimate(self._scouts.propose(kept, listed, refused, room), self.built.keys())

    def run(self, choose: Choose) -> None:
        """After a first `search`, go on until the choice rests on measurements alone, or time is up."""
        schedule = Schedule(self._job.settings.trials.time_budget_seconds)
        while schedule.left > 0 and self._busy < _MAX_BUSY:
            savings = self._evidence.savings(self._scouts.queries)
            built = self.buildable.intersection(self.built)
            if self._rough and not self._confirming and schedule.is_late:
                self._confirming = not schedule.leaves_a_step(self._unmeasured(choose(savings, built)[1]))
            chosen, relied_on = choose(savings, built if self._confirming else self.buildable)
            self._rough = self._rough or schedule.takes_long(self._unmeasured(relied_on))
            # What exists is settled first, so that new builds cannot use up the time that a renewal needs.
            if self._measure(savings, chosen, relied_on, schedule.deadline):
                continue
            if self._confirming:
                if not schedule.can_try_again or not self._search_again(savings, chosen, schedule):
                    return
                self._confirming = False
            elif not chosen <= built:
                # What the last timings taught may spare the next builds.
                if not (self._rough and schedule.search_is_due and self._rethink(savings, chosen, schedule)):
                    self._try(savings, chosen, relied_on, schedule)
            elif not self._search_again(savings, chosen, schedule):
                if not self._rough:
                    return
                self._confirming = True

    def _unmeasured(self, relied_on: Reliance) -> list[Effect]:
        effects = {key_of(effect): effect for each in relied_on.values() for effect in each}
        return [
            effect
            for key, effect in effects.items()
            if key not in self._evidence.measurements and self._scouts.queries[effect.query].timeable
        ]

    def _search_again(self, savings: Savings, chosen: frozenset[str], schedule: Schedule) -> bool:
        """Return whether there was a reason: a disappointment, or room that the real sizes have left."""
        return self._rethink(savings, chosen, schedule) or self._add_to(chosen, schedule)

    def _rethink(self, savings: Savings, chosen: frozenset[str], schedule: Schedule) -> bool:
        """Under a budget, look for a set from scratch, as what is chosen may stand in a better one's way."""
        if self._budget_bytes is None:
            return self._add_to(chosen, schedule)
        tried = frozenset(self._evidence.trials)
        useless = {name for name in tried - chosen if savings.total({name}) <= 0}
        refused = frozenset({*useless, *(tried - self.buildable), *self.put_off})
        return bool(tried) and self._search_once((tried, refused, None), (), refused, schedule)

    def _add_to(self, chosen: frozenset[str], schedule: Schedule) -> bool:
        kept = chosen.intersection(self.built)
        refused = frozenset({*self._evidence.trials, *self.put_off} - chosen)
        state = (refused, kept if self._budget_bytes is not None else frozenset())
        return any(state) and self._search_once(state, kept, refused, schedule)

    def _search_once(
        self, state: object, kept: Collection[str], refused: Collection[str], schedule: Schedule
    ) -> bool:
        if state in self._searched or (len(self._searched) >= _MAX_SEARCHES and not self._rough):
            return False
        self._searched.append(state)
        with schedule.searching():
            self.search([self.built[name] for name in kept], refused)
        return True

    def _try(self, savings: Savings, chosen: frozenset[str], relied_on: Reliance, schedule: Schedule) -> None:
        """Build the best of the chosen, and time them."""
        names = sorted(chosen - self.built.keys(), key=lambda name: (-savings.total({name}), name))
        started = time.monotonic()
        halfway = (started + schedule.deadline) / 2
        optimizations = self._evidence.optimizations
        # Timing can take longer than building, so the best are timed before many more are built.
        batch = max(_LEAST_BATCH, len(self.build_seconds) // 2)
        to_time: dict[str, list[Effect]] = {}
        for name in names if len(names) < 2 * batch else names[:batch]:
            self._build_one(optimizations[name])
            to_time[name] = relied_on.get(name, [])
            enough = time.monotonic() >= halfway or schedule.takes_long(self._unmeasured(to_time))
            if enough or self._busy >= _MAX_BUSY:
                break
        until = schedule.grace_after(time.monotonic() - started, always=not self._rough)
        self._confirming = self._rough and until > schedule.deadline
        self._measure(savings, chosen, relied_on, until)

    def _build_one(self, optimization: Optimization) -> None:
        database, keeper, name = self._job.database, self._keepers[optimization.kind], optimization.name
        self._listed.append(optimization)  # so that a failure stays in the evidence
        self._job.progress(f"Building {optimization.description}")
        try:
            self.build_seconds[name] = database.converge(lambda: keeper.build(optimization))
        except BusyError as error:
            self._busy += 1
            self.put_off[name] = str(error)
        except psycopg.Error as error:
            if database.connection.broken or database.connection.closed:
                raise
            if is_lasting(error):
                # The server's own message can quote a row.
                failure = f"it could not be built ({type(error).__name__})"
                self._evidence.record_trial(name, Footprint(0, 0, 0), failure)
            else:
                self.put_off[name] = first_line(error)
        else:
            self.built[name] = optimization

    def _measure(
        self, savings: Savings, chosen: frozenset[str], relied_on: Reliance, deadline: float
    ) -> bool:
        """Measure what is built and still unknown. Return whether there was anything."""
        evidence, rough = self._evidence, self._rough and not self._confirming
        built = self.buildable.intersection(self.built)
        wanted = {
            key_of(effect): effect
            for effect in self._unmeasured({name: relied_on.get(name, []) for name in built})
            if effect.uses <= built and not (rough and key_of(effect) in self._glanced)
        }
        if self._confirming:  # time is short, so first what the whole choice saves, and then each part
            whole = {key_of(e) for user in savings.users(chosen) for e in savings.gain(user, chosen).effects}
            wanted = {key: effect for key, effect in wanted.items() if key in whole} or wanted
        unsized = (built - evidence.trials.keys()) | (built & self.build_seconds.keys() - evidence.new_trials)
        # The real planner may combine the chosen in a way that no estimate foresaw.
        unseen = (
            len(chosen) > 1 and chosen <= built and bool(self.build_seconds) and chosen not in self._examined
        )
        if not wanted and not unsized and not unseen:
            return False
        in_play = (chosen & built) | unsized | {name for effect in wanted.values() for name in effect.uses}
        self._examined.add(chosen & built)
        if wanted:
            self._job.progress(f"Timing {counted(len(wanted), 'query', 'queries')}, before and after")
        ordered = sorted(
            wanted.values(),
            key=lambda each: (not each.uses <= chosen, -abs(savings.saved_per_day(each)), each.query),
        )
        scouts = list(self._scouts.by_kind.items())
        for position, (kind, scout) in enumerate(scouts):
            mine = of_kind(kind, [self.built[name] for name in in_play])
            names = {each.name for each in mine}
            effects = [effect for effect in ordered if effect.uses <= names]
            ordered = [effect for effect in ordered if not effect.uses <= names]
            if not effects and not unsized & names and not (unseen and len(names) > 1):
                continue
            # Leave the later kinds their part of the time.
            now = time.monotonic()
            until = now + (deadline - now) / (len(scouts) - position if ordered else 1)
            result = scout.measure(mine, effects, until, rough=rough)
            self._take(effects, result.effects, rough=rough, in_time=time.monotonic() < until)
            evidence.passed_over.update(dict.fromkeys(result.passed_over))
            real = {each.optimization.name: each.footprint for each in result.candidates}
            reasons = {each.subject: each.reason for each in result.passed_over}
            for name in unsized & names:
                self._record(name, real.get(name), reasons.get(self.built[name].description))
        for effect in ordered:  # no one kind can time these
            evidence.record_measurement(effect)
        return True

    def _take(
        self, asked: Collection[Effect], found: Collection[Effect], *, rough: bool, in_time: bool
    ) -> None:
        estimates = {key_of(effect): effect for effect in found if not effect.measured}
        self._evidence.refine(estimates.values())
        for effect in asked:
            if rough and key_of(effect) in estimates:
                self._glanced.add(key_of(effect))
            elif in_time:
                self._evidence.record_measurement(effect)  # stands only where the scout could not time it
        for effect in found:
            if effect.measured and self._evidence.measurements.get(key_of(effect)) != effect:
                self._evidence.record_measurement(effect)

    def _record(self, name: str, real: Footprint | None, objection: str | None) -> None:
        if real is None:
            self._evidence.record_trial(name, Footprint(0, 0, 0), objection or "it could not be measured")
        else:
            seconds = self.build_seconds.get(name, real.build_seconds)
            self._evidence.record_trial(name, replace(real, build_seconds=seconds))
