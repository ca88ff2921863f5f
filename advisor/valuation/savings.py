"""What a user saves by holding some optimizations on top of others."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass, replace
from statistics import median_low

from advisor.optimizations import Effect
from advisor.postgres.query import Query, QueryKey

NOTHING: frozenset[str] = frozenset()

_NOISE = 0.1  # between two ways that were timed apart, as a share of the slower one's time


@dataclass(frozen=True)
class Gain:
    """Seconds a day."""

    seconds: float = 0
    proven: float = 0  # without the savings that are in doubt; every slowdown counts
    measured: bool = True  # `proven` rests on measurements alone
    effects: tuple[Effect, ...] = ()  # all that it rests on


class Savings:
    def __init__(
        self,
        effects: Iterable[Effect],
        queries: Mapping[QueryKey, Query],
        in_doubt: Callable[[Effect], bool] = lambda _: False,
    ) -> None:
        self._queries = queries
        self._in_doubt = in_doubt
        self._ways: dict[QueryKey, list[Effect]] = defaultdict(list)
        self._touched: dict[str, dict[str, set[QueryKey]]] = defaultdict(lambda: defaultdict(set))
        for effect in sorted(effects, key=lambda each: (each.rank, -len(each.uses), sorted(each.uses))):
            self._ways[effect.query].append(effect)
            for name in effect.uses:
                self._touched[name][effect.query[0]].add(effect.query)
        self._baselines: dict[QueryKey, float] = {}

    def only(self, keep: Callable[[Effect], bool]) -> "Savings":
        effects = (effect for ways in self._ways.values() for effect in ways)
        return Savings(filter(keep, effects), self._queries, self._in_doubt)

    def discounted(self) -> "Savings":
        """With each saving in doubt set to nothing, so that a set is worth what its own ways have proven."""
        effects = (effect for ways in self._ways.values() for effect in ways)
        return Savings(
            (replace(e, seconds_saved=min(0, e.seconds_saved)) if self._in_doubt(e) else e for e in effects),
            self._queries,
        )

    def users(self, names: Iterable[str]) -> list[str]:
        """Those with a query that any of `names` could change."""
        return sorted({user for name in names for user in self._touched[name]})

    def rivals(self, name: str) -> set[str]:
        """The others that could change a query that this one could."""
        keys = (key for keys in self._touched[name].values() for key in keys)
        return {other for key in keys for effect in self._ways[key] for other in effect.uses} - {name}

    def combinations(self) -> list[frozenset[str]]:
        """The sets of two or more that some query uses together."""
        found = {effect.uses for ways in self._ways.values() for effect in ways if len(effect.uses) > 1}
        return sorted(found, key=sorted)

    def saved_per_day(self, effect: Effect | None) -> float:
        if effect is None:
            return 0
        saved = effect.seconds_saved
        if effect.measured and saved > 0:
            saved *= self._baseline(effect) / effect.seconds_before
        return saved * self._queries[effect.query].per_day

    def _baseline(self, effect: Effect) -> float:
        """One for all of a query's ways, or a change of load between their trials would pass for a saving."""
        key = effect.query
        if key not in self._baselines:
            timed = [
                way.seconds_before for way in self._ways.get(key, ()) if way.measured and way.seconds_saved
            ]
            demand = self._queries[key].demand
            # A trial on a busy server must not claim more time than her own log says that she spends.
            logged = None if demand.sped_up else demand.logged_seconds
            seconds = median_low(timed or [effect.seconds_before])
            self._baselines[key] = seconds if logged is None else min(seconds, logged)
        return self._baselines[key]

    def _change(self, before: Effect | None, after: Effect | None) -> float:
        old, new = self.saved_per_day(before), self.saved_per_day(after)
        if before and after and before.measured and after.measured:
            slower = self._baseline(after) * self._queries[after.query].per_day - min(old, new)
            if abs(new - old) < _NOISE * slower:
                return 0
        return new - old

    def gain(self, user: str, added: Set[str], held: Set[str] = NOTHING) -> Gain:
        seconds = proven = 0.0
        measured = True
        effects: list[Effect] = []
        for key in sorted({key for name in added for key in self._touched[name].get(user, ())}):
            ways = self._ways[key]
            before = next((way for way in ways if way.uses <= held), None)
            after = next((way for way in ways if all(n in added or n in held for n in way.uses)), None)
            if after is before:
                continue
            involved = [way for way in (after, before) if way]
            effects += involved
            change = self._change(before, after)
            seconds += change
            if change <= 0:
                proven += change
            elif not any(map(self._in_doubt, involved)):
                proven += change
                measured &= all(way.measured for way in involved)
        return Gain(seconds, proven, measured, tuple(effects))

    def total(self, added: Set[str], held: Set[str] = NOTHING) -> float:
        """The proven seconds a day of all users, if each of them held all this."""
        return sum(self.gain(user, added, held).proven for user in self.users(added))
