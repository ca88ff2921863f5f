"""Builds the winners behind shut gates and measures them. What disappoints makes room for the next."""

import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import psycopg

from advisor.errors import BusyError
from advisor.market.evidence import EffectKey, Evidence, key_of
from advisor.market.kinds import keepers
from advisor.market.survey import Job, Scouts, of_kind
from advisor.optimizations import Effect, Footprint, Optimization
from advisor.postgres.database import first_line
from advisor.text import counted
from advisor.valuation.savings import Savings

# Takes the savings and what may be chosen. Gives the choice, and by optimization the effects it rests on.
Choose = Callable[[Savings, frozenset[str]], tuple[frozenset[str], Mapping[str, list[Effect]]]]

_MAX_SEARCHES = 8
_EXPLORING = (0.45, 0.7)  # of the time budget, with rough timings: the last search, and the last build
_WORTH_A_SEARCH = 0.2  # of the time budget
_LEAST_BATCH = 12
_MAX_BUSY = 2  # one old transaction holds up every concurrent build
_LAST_MEASUREMENT = 0.25  # of the time budget, granted beyond it: an object built but not timed is wasted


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
        self._glanced: set[EffectKey] = set()  # asked for once, and answered with a better estimate
        self._confirming = False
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
        # With rough timings, trying is cheap enough to look for what would displace the kept.
        if room is not None and not self._glanced:
            room -= sum(self._evidence.footprint(each.name).size_bytes for each in kept)
        listed = {*self._listed, *self.built.values()}
        self._evidence.estimate(self._scouts.propose(kept, listed, refused, room), self.built.keys())

    def run(self, choose: Choose) -> None:
        """After a first `search`, go on until the choice rests on measurements alone, or time is up."""
        deadline = time.monotonic() + self._job.settings.trials.time_budget_seconds
        budget = self._job.settings.trials.time_budget_seconds
        last_search, explore_until = (deadline - budget * (1 - share) for share in _EXPLORING)
        searched: list[object] = [self._search_state(frozenset(), frozenset())]
        while time.monotonic() < deadline and self._busy < _MAX_BUSY:
            savings = self._evidence.savings(self._scouts.queries)
            # Rough timings steer the search at first. The rest of the time goes to measuring what it found.
            self._confirming = bool(self._glanced) and time.monotonic() >= explore_until
            allowed = self.buildable.intersection(self.built) if self._confirming else self.buildable
            chosen, relied_on = choose(savings, allowed)
            unbuilt = sorted(chosen - self.built.keys(), key=lambda name: (-savings.total({name}), name))
            # What exists is settled first, so that new builds cannot use up the time that a renewal needs.
            if self._measure(savings, chosen, relied_on, deadline):
                continue
            if unbuilt:
                self._build(unbuilt, deadline)
                if self._glanced:  # then the next turn glances at them
                    continue
                grace = self._job.settings.trials.time_budget_seconds * _LAST_MEASUREMENT
                self._measure(savings, chosen, relied_on, max(deadline, time.monotonic() + grace))
                continue
            refused = frozenset({*self._evidence.trials, *self.put_off} - chosen)
            state = self._search_state(chosen, refused)
            late = self._confirming or (bool(self._glanced) and time.monotonic() >= last_search)
            exhausted = state in searched or len(searched) >= _MAX_SEARCHES
            left = deadline - time.monotonic()
            if self._confirming and not exhausted and left >= _WORTH_A_SEARCH * budget:
                # The choice is safe now, so what is left can go to looking for a better one.
                last_search, explore_until = (deadline - left * (1 - share) for share in _EXPLORING)
            elif exhausted or late:
                if self._confirming or not self._glanced:
                    return
                explore_until = 0
                continue
            searched.append(state)
            self.search([self.built[name] for name in chosen], refused)

    def _search_state(self, chosen: frozenset[str], refused: frozenset[str]) -> object:
        """Searching again is worth it after a disappointment, or when real sizes have left room."""
        return refused, chosen if self._budget_bytes is not None else None

    def _build(self, names: list[str], deadline: float) -> None:
        halfway = (time.monotonic() + deadline) / 2
        optimizations = self._evidence.optimizations
        # Timing can take longer than building, so the best are timed before many more are built.
        batch = max(_LEAST_BATCH, len(self.build_seconds) // 2)
        for name in names if len(names) < 2 * batch else names[:batch]:
            self._build_one(optimizations[name])
            if time.monotonic() >= halfway or self._busy >= _MAX_BUSY:
                return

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
        self, savings: Savings, chosen: frozenset[str], relied_on: Mapping[str, list[Effect]], deadline: float
    ) -> bool:
        """Measure what is built and still unknown. Return whether there was anything."""
        evidence, queries = self._evidence, self._scouts.queries
        built = self.buildable.intersection(self.built)
        wanted = {
            key_of(effect): effect
            for name in built
            for effect in relied_on.get(name, ())
            if effect.uses <= built
            and key_of(effect) not in evidence.measurements
            and (self._confirming or key_of(effect) not in self._glanced)
            and queries[effect.query].timeable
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
            result = scout.measure(mine, effects, until)
            self._take(effects, result.effects, in_time=time.monotonic() < until)
            evidence.passed_over.update(dict.fromkeys(result.passed_over))
            real = {each.optimization.name: each.footprint for each in result.candidates}
            reasons = {each.subject: each.reason for each in result.passed_over}
            for name in unsized & names:
                self._record(name, real.get(name), reasons.get(self.built[name].description))
        for effect in ordered:  # no one kind can time these
            evidence.record_measurement(effect)
        return True

    def _take(self, asked: Collection[Effect], found: Collection[Effect], *, in_time: bool) -> None:
        estimates = {key_of(effect): effect for effect in found if not effect.measured}
        self._evidence.refine(estimates.values())
        for effect in asked:
            if key_of(effect) in estimates and key_of(effect) not in self._glanced:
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
