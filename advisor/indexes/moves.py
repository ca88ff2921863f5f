"""What a search may add in one step: an index, or a few that help together, with the probes it may help."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.oracle import Names, Oracle, Way
from advisor.indexes.redundancy import serves

Merge = Callable[[IndexDefinition, IndexDefinition], IndexDefinition | None]


class Moves:
    def __init__(
        self, oracle: Oracle, probes: Mapping[Names, Collection[int]], refused: Collection[str], merge: Merge
    ) -> None:
        self._oracle, self._merge, self._refused = oracle, merge, frozenset(refused)
        self._probes = {move: set(some) for move, some in probes.items() if move.isdisjoint(self._refused)}
        self._gains: dict[Names, float] = {}  # when last planned
        self._kin: dict[Hashable, list[str]] = defaultdict(list)
        for name in sorted(name for move in self._probes if len(move) == 1 for name in move):
            self._kin[self._family(name)].append(name)
        self._floors = [min(ways.ranks.values(), default=1) for ways in oracle.ways]

    def all(self) -> list[Names]:
        return sorted(self._probes, key=sorted)

    def probes(self, move: Names) -> Collection[int]:
        return self._probes.get(move, ())

    def note_gain(self, move: Names, gain: float | None) -> None:
        if gain is not None:
            self._gains[move] = gain

    def hoped_gain(self, move: Names, ways: Sequence[Way]) -> float:
        """No more than it gained before, nor than its probes are from the best plans that they have had."""
        probes = self._oracle.probes
        left = sum(
            probes[at].seconds_per_day * max(0, ways[at].rank - self._floors[at]) for at in self.probes(move)
        )
        return min(left, self._gains.get(move, left))

    def widenings(self, added: Names) -> list[Names]:
        """New moves: each index just chosen, widened to do the work of a relative too."""
        indexes, found = self._oracle.indexes, []
        for name in sorted(added):
            for other in self._kin[self._family(name)]:
                wide = self._merge(indexes[name], indexes[other])
                if wide is None or wide.name == name or wide.name in self._refused:
                    continue
                move, part = frozenset([indexes.setdefault(wide.name, wide).name]), frozenset([other])
                if move not in self._probes and part in self._gains:
                    self._gains[move] = self._gains[part]
                self._probes.setdefault(move, set()).update(self._probes[part])
                found.append(move)
        return list(dict.fromkeys(found))

    def add_unions(self) -> None:
        """New moves: the covering indexes with one first key as one, the most useful first while they fit.

        Each may be too large for what it saves, so that none is ever chosen and widened.
        """
        indexes = self._oracle.indexes
        for kin in self._kin.values():
            best: dict[int, tuple[float, str]] = {}  # for each probe, what the best covering one saves
            for name in (name for name in kin if indexes[name].include):
                for at in self._probes[frozenset([name])]:
                    if rank := self._oracle.ways[at].ranks.get(frozenset([name])):
                        saved = self._oracle.probes[at].seconds_per_day * (1 - rank)
                        best[at] = max(best.get(at, (0, name)), (saved, name))
            names = list(dict.fromkeys(name for _, name in sorted(best.values(), reverse=True)))
            union = indexes[names[0]] if names else None
            for count, name in enumerate(names[1:], 2):
                wide = union and self._merge(union, indexes[name])
                if wide and wide != union:
                    union = indexes.setdefault(wide.name, wide)
                    if union.name not in self._refused:
                        probes = self._probes.setdefault(frozenset([union.name]), set())
                        probes.update(*(self._probes[frozenset([part])] for part in names[:count]))

    def narrowings(self, name: str) -> list[Names]:
        """The relatives that do a part of its work."""
        indexes = self._oracle.indexes
        return [
            frozenset([other])
            for other in self._kin[self._family(name)]
            if serves(indexes[name], indexes[other]) and not serves(indexes[other], indexes[name])
        ]

    def _family(self, name: str) -> Hashable:
        index = self._oracle.indexes[name]
        return index.table, index.method, index.keys[0], index.predicate
