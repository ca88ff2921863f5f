"""What is known of each candidate: tonight's estimates, overruled by measurements of any night."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field, replace

from advisor.optimizations import Candidate, Effect, Footprint, Optimization, PassedOver, Proposal
from advisor.postgres.query import Query, QueryKey
from advisor.valuation.savings import Savings

EffectKey = tuple[QueryKey, frozenset[str]]

# A table that has grown or shrunk by this much makes the old measurements worthless.
_CHANGED_SIZE = 1.5


def key_of(effect: Effect) -> EffectKey:
    return effect.query, effect.uses


@dataclass(frozen=True)
class Trial:
    real: Footprint
    estimated: Footprint  # at that time
    failure: str | None = None  # it could not be built


@dataclass
class Evidence:
    trials: dict[str, Trial] = field(default_factory=dict)
    # An effect here that is not `measured` was tried, and could not be timed.
    measurements: dict[EffectKey, Effect] = field(default_factory=dict)
    new_trials: set[str] = field(default_factory=set)
    new_measurements: set[EffectKey] = field(default_factory=set)
    forgotten: set[str] = field(default_factory=set)
    passed_over: dict[PassedOver, None] = field(default_factory=dict)
    _estimated: dict[str, Candidate] = field(default_factory=dict)
    _estimates: dict[EffectKey, Effect] = field(default_factory=dict)

    @property
    def optimizations(self) -> dict[str, Optimization]:
        return {name: candidate.optimization for name, candidate in self._estimated.items()}

    def estimate(self, proposals: list[Proposal], built: Set[str]) -> None:
        """Take these estimates in place of the earlier ones. What is built stays a candidate."""
        self._estimated = {name: each for name, each in self._estimated.items() if name in built}
        self._estimates = {key: each for key, each in self._estimates.items() if each.uses <= built}
        for proposal in proposals:
            self._estimated.update({each.optimization.name: each for each in proposal.candidates})
            self._estimates.update({key_of(effect): effect for effect in proposal.effects})
            self.passed_over.update(dict.fromkeys(proposal.passed_over))
        for name in self.trials.keys() & self._estimated.keys() - built:
            sizes = self.trials[name].estimated.size_bytes, self._estimated[name].footprint.size_bytes
            if max(sizes) > _CHANGED_SIZE * min(sizes):
                self._forget(name)

    def refine(self, effects: Iterable[Effect]) -> None:
        """Better estimates, from the real objects."""
        self._estimates.update({key_of(effect): effect for effect in effects})

    def _forget(self, name: str) -> None:
        del self.trials[name]
        self.measurements = {key: each for key, each in self.measurements.items() if name not in each.uses}
        self.forgotten.add(name)

    def footprint(self, name: str) -> Footprint:
        estimate = self._estimated[name].footprint
        trial = self.trials.get(name)
        if trial is None or trial.failure:
            return estimate
        if name in self.new_trials:
            return trial.real
        # Upkeep follows the writes, which may have changed since.
        then, now = trial.estimated.upkeep_seconds_per_day, estimate.upkeep_seconds_per_day
        real = trial.real.upkeep_seconds_per_day
        return replace(trial.real, upkeep_seconds_per_day=real * now / then if then else real + now)

    def record_trial(self, name: str, real: Footprint, failure: str | None = None) -> None:
        self.trials[name] = Trial(real, self._estimated[name].footprint, failure)
        self.new_trials.add(name)

    def record_measurement(self, effect: Effect) -> None:
        self.measurements[key_of(effect)] = effect
        self.new_measurements.add(key_of(effect))

    def effects(self, queries: Mapping[QueryKey, Query]) -> list[Effect]:
        known = self._estimates | {key: each for key, each in self.measurements.items() if each.measured}
        for key, estimate in self._estimates.items():
            if estimate.rank < 0:  # a view's rank is its place among tonight's views
                known[key] = replace(known[key], rank=estimate.rank)
            if known[key].fresh_share not in (0, estimate.fresh_share):  # the writes have changed since
                saved = known[key].seconds_saved * estimate.fresh_share / known[key].fresh_share
                known[key] = replace(known[key], seconds_saved=saved, fresh_share=estimate.fresh_share)
        names = self._estimated.keys()
        return [
            effect
            for effect in known.values()
            if effect.uses <= names and effect.query in queries and queries[effect.query].buyer
        ]

    def savings(self, queries: Mapping[QueryKey, Query], due: Set[str] = frozenset()) -> Savings:
        """An estimate counts only while a measurement can still replace it: not once `due` are its uses."""

        def in_doubt(effect: Effect) -> bool:
            return not effect.measured and (
                not queries[effect.query].timeable
                or key_of(effect) in self.measurements
                or effect.uses <= due
            )

        return Savings(self.effects(queries), queries, in_doubt)
