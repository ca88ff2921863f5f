"""A set of indexes, with how each probe runs under it, and what a change to it would bring."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from math import inf, log
from statistics import fmean

from advisor.indexes.oracle import BASELINE, NOTHING, Case, Names, Oracle, Way
from advisor.indexes.redundancy import serves
from advisor.postgres.names import TableName

_CLEAR_GAIN = 0.05  # of the time that the workload still takes
_LEAST_SECONDS = 1e-9
_SLIGHT = 0.02  # slowing of the typical query

Source = Callable[[Sequence[Case]], list[Way]]  # `Oracle.ask` or `Oracle.recall`


@dataclass(frozen=True)
class Goal:
    """Prices are bytes within `room`. Without room they are the seconds a day that an index must save."""

    worth: Callable[[int, Way], float]  # the seconds a day that a probe saves when it runs this way
    price: Callable[[str], float]
    burden: Callable[[str], float]  # seconds a day lost to an index that its price leaves out
    settle: Callable[[str], None]  # makes a rough price exact
    room: float | None


@dataclass(frozen=True)
class Change:
    added: Names
    dropped: Names
    ways: Mapping[int, Way]
    gain: float
    price: float

    @property
    def ratio(self) -> float:
        return 0 if self.gain <= 0 else self.gain / self.price if self.price > 0 else inf

    def less(self, price: float) -> "Change":
        return replace(self, price=self.price - price)


NO_CHANGE = Change(NOTHING, NOTHING, {}, 0, 0)


class Choice:
    def __init__(self, oracle: Oracle, goal: Goal, kept: Names) -> None:
        self.oracle, self.goal, self.kept = oracle, goal, kept
        self.added: set[str] = set()
        self.ways = [BASELINE] * len(oracle.probes)
        self._users: dict[str, frozenset[int]] = defaultdict(frozenset)
        self._on_table: dict[TableName, Names] = defaultdict(frozenset)
        self._place(kept, frozenset())

    def copy(self) -> "Choice":
        twin = copy(self)
        twin.added, twin.ways = set(self.added), list(self.ways)
        twin._users, twin._on_table = copy(self._users), copy(self._on_table)
        return twin

    @property
    def spent(self) -> float:
        return self.price(self.added)

    @property
    def total(self) -> float:
        saved = sum(self.goal.worth(position, way) for position, way in enumerate(self.ways))
        return saved - sum(map(self.goal.burden, sorted(self.added)))

    def beats(self, other: "Choice", start: "Choice") -> bool:
        """A gain within the planner's error does not justify slowing many queries down for a few.

        The slowing is taken since `start`, so that small steps cannot add up to it.
        """
        left = sum(probe.seconds_per_day for probe in self.oracle.probes) - start.total
        slowing = fmean(log(self._still_takes(at) / start._still_takes(at)) for at in range(len(self.ways)))
        total = self.total
        return total > other.total and (slowing <= _SLIGHT or total - start.total > _CLEAR_GAIN * left)

    def _still_takes(self, position: int) -> float:
        seconds = self.oracle.probes[position].seconds_per_day
        return max(_LEAST_SECONDS, seconds - self.goal.worth(position, self.ways[position]))

    def price(self, names: Iterable[str]) -> float:
        return sum(map(self.goal.price, sorted(names)))

    def lacks(self, names: Names) -> Names:
        return names - self.added - self.kept

    def shown(self, position: int) -> Names:
        tables = self.oracle.probes[position].readings
        return self.oracle.usable(position, (name for table in tables for name in self._on_table[table]))

    def replaced_by(self, names: Names) -> Names:
        indexes = self.oracle.indexes
        return frozenset(
            old
            for name in names
            for old in self._on_table[indexes[name].table]
            if old not in names and old not in self.kept and serves(indexes[name], indexes[old])
        )

    def cases(self, adding: Names, dropping: Names, probes: Iterable[int]) -> list[Case]:
        """A probe that loses nothing is shown only what it uses, so that its answer stays good for longer."""
        losers = {position for name in dropping for position in self._users[name]}
        return [
            (
                at,
                (self.shown(at) - dropping if at in losers else self.ways[at].uses)
                | self.oracle.usable(at, adding),
            )
            for at in sorted(losers.union(probes))
        ]

    def consider(self, adding: Names, dropping: Names, probes: Iterable[int], source: Source) -> Change:
        cases = self.cases(adding, dropping, probes)
        ways = {
            at: way
            for (at, shown), way in zip(cases, source(cases), strict=True)
            if way.uses != self.ways[at].uses
            and (way.rank < self.ways[at].rank or not self.ways[at].uses <= shown)
        }
        used = frozenset().union(*(way.uses for way in ways.values()))
        left = {name for at in ways for name in self.ways[at].uses} - used - self.kept
        dropped = dropping | {name for name in left if ways.keys() >= self._users[name]}
        added = self.lacks(adding & used)

        def net(amount: Callable[[str], float]) -> float:
            return sum(map(amount, sorted(added))) - sum(map(amount, sorted(dropped)))

        gain = sum(self.goal.worth(at, way) - self.goal.worth(at, self.ways[at]) for at, way in ways.items())
        return Change(added, dropped, ways, gain - net(self.goal.burden), net(self.goal.price))

    def apply(self, change: Change) -> None:
        self.added = (self.added | change.added) - change.dropped
        self._place(change.added, change.dropped)
        for position, way in change.ways.items():
            self._run(position, way)

    def refresh(self) -> None:
        """Show every probe the whole set: an index may serve some that never asked for it."""
        cases = [(position, self.shown(position)) for position in range(len(self.ways))]
        for position, way in enumerate(self.oracle.ask(cases)):
            self._run(position, way)

    def _place(self, added: Names, dropped: Names) -> None:
        for name in added:
            self._on_table[self.oracle.indexes[name].table] |= {name}
        for name in dropped:
            self._on_table[self.oracle.indexes[name].table] -= {name}

    def _run(self, position: int, way: Way) -> None:
        before = self.ways[position].uses
        for name in before - way.uses:
            self._users[name] -= {position}
        for name in way.uses - before:
            self._users[name] |= {position}
        self.ways[position] = way
