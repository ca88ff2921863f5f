"""Chooses a set of indexes: greedily by gain for the price, then pruning and exchanging.

A move's gain seldom grows as the set does. So it is worked out anew only when its old gain leads the queue.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from math import inf

from advisor.indexes.choice import Change, Choice, Goal, Source
from advisor.indexes.definition import IndexDefinition
from advisor.indexes.oracle import Names, Oracle

Merge = Callable[[IndexDefinition, IndexDefinition], IndexDefinition | None]

_NOTHING: Names = frozenset()
_BATCH = 4  # moves planned together
_PASSES = 2
_EXCHANGES = 40
_REFILLS = 150
_RUNNERS_UP = 5
_LEAST_SHARE = 0.005  # a move must save this much of the time of some query that it changes


class Search:
    def __init__(
        self,
        oracle: Oracle,
        goal: Goal,
        moves: Mapping[Names, Collection[int]],
        kept: Names,
        refused: Collection[str],
        merge: Merge,
    ) -> None:
        self._oracle, self._goal, self._merge, self._refused = oracle, goal, merge, frozenset(refused)
        self._choice = Choice(oracle, goal, kept)
        self._probes = {move: set(probes) for move, probes in moves.items() if move.isdisjoint(self._refused)}
        self._gains: dict[Names, float] = {}  # when last worked out
        self._kin: dict[Hashable, list[str]] = defaultdict(list)
        for name in sorted(name for move in self._probes if len(move) == 1 for name in move):
            self._kin[self._family(name)].append(name)
        self._ceilings = {move: self._ceiling(move) for move in self._probes}

    def run(self) -> Names:
        self._choice.refresh()
        for _ in range(_PASSES):
            before = set(self._choice.added)
            self._grow(self._choice, list(self._probes), self._oracle.ask)
            self._prune()
            if self._goal.room is not None:
                self._exchange(self._goal.room)
            if self._choice.added == before:
                break
        if self._goal.room is None:
            return frozenset(self._choice.added) | self._runners_up()
        return frozenset(self._choice.added)

    def _family(self, name: str) -> Hashable:
        index = self._oracle.indexes[name]
        return index.table, index.method, index.keys[0], index.predicate

    def _ceiling(self, move: Names) -> dict[int, float]:
        """For each probe, the most that it was seen to save with the move."""
        return {
            at: self._oracle.probes[at].seconds_per_day
            * (1 - min(rank for uses, rank in self._oracle.ways[at].ranks.items() if move <= uses))
            for at in sorted(self._probes[move])
        }

    def _hope(self, choice: Choice, move: Names) -> float:
        """A ratio that the move is unlikely to beat, found without planning."""
        new = move - choice.added - choice.kept
        if not new:
            return 0
        gain = self._gains.get(move)
        gain = sum(self._ceilings[move].values()) if gain is None else gain
        price = sum(map(self._goal.price, sorted(new))) - sum(
            map(self._goal.price, sorted(choice.replaced_by(new)))
        )
        return gain / price if price > 0 else inf

    def _consider(self, choice: Choice, move: Names, source: Source) -> Change:
        change = choice.consider(move, choice.replaced_by(move - choice.added), self._probes[move], source)
        if not any(
            way.rank < choice.ways[at].rank - _LEAST_SHARE * choice.ways[at].rank
            for at, way in change.ways.items()
        ):
            return Change(_NOTHING, _NOTHING, {}, 0, 0)
        return change

    def _grow(
        self,
        choice: Choice,
        moves: Iterable[Names],
        source: Source,
        most: float = inf,
        least: float | None = None,
    ) -> None:
        """Make the best move again and again. On remembered plans, `source` costs no EXPLAIN."""
        planning, room = source == self._oracle.ask, self._goal.room
        least = (1 if room is None else 0) if least is None else least
        queue = [(-self._hope(choice, move), sorted(move), -1) for move in moves]
        heapq.heapify(queue)
        made, refresh_at, left = 0, 1, inf if room is None else room - choice.spent
        while queue and -queue[0][0] > least and made < most:
            if queue[0][2] != made:
                stale = [frozenset(heapq.heappop(queue)[1])]
                while queue and len(stale) < _BATCH and queue[0][2] != made and -queue[0][0] > least:
                    stale.append(frozenset(heapq.heappop(queue)[1]))
                stale = [move for move in stale if not move <= choice.added | choice.kept]
                source(
                    [
                        case
                        for m in stale
                        for case in choice.cases(m, choice.replaced_by(m - choice.added), self._probes[m])
                    ]
                )
                for move in stale:
                    change = self._consider(choice, move, source)
                    if planning:
                        self._gains[move] = change.gain
                    heapq.heappush(queue, (-change.ratio, sorted(move), made))
                continue
            move = frozenset(heapq.heappop(queue)[1])
            change = self._consider(choice, move, source)
            if change.price <= 2 * left and sum(map(self._goal.settle, sorted(change.added))):
                heapq.heappush(queue, (-self._consider(choice, move, source).ratio, sorted(move), made))
            elif change.price <= left and change.ratio > least:
                choice.apply(change)
                made, left = made + 1, left - change.price
                for new in self._mergers(change.added) if planning else ():
                    heapq.heappush(queue, (-self._hope(choice, new), sorted(new), -1))
                if planning and made >= refresh_at:
                    choice.refresh()
                    refresh_at = made + 1 + made // 2
        if planning:
            choice.refresh()

    def _mergers(self, added: Names) -> list[Names]:
        """New moves: each index just chosen, widened to do the work of a relative too."""
        indexes, found = self._oracle.indexes, []
        for name in sorted(added):
            for other in self._kin[self._family(name)]:
                wide = self._merge(indexes[name], indexes[other])
                if wide is None or wide.name in (name, other) or wide.name in self._refused:
                    continue
                move, part = frozenset([indexes.setdefault(wide.name, wide).name]), frozenset([other])
                self._probes.setdefault(move, set()).update(self._probes[part])
                gain = self._gains.get(part, sum(self._ceilings[part].values()))
                self._gains[move] = self._gains.get(move, 0) + gain
                found.append(move)
        return list(dict.fromkeys(found))

    def _prune(self) -> None:
        """Drop what later choices have left worth less than its price."""
        choice = self._choice
        self._oracle.ask(
            [case for name in sorted(choice.added) for case in choice.cases(_NOTHING, frozenset([name]), ())]
        )
        for name in sorted(choice.added, key=lambda name: (-self._goal.price(name), name)):
            if name in choice.added:
                change = choice.consider(_NOTHING, frozenset([name]), (), self._oracle.ask)
                if change.gain >= (change.price if self._goal.room is None else 0):
                    choice.apply(change)

    def _exchange(self, room: float) -> None:
        """Force in a large move that came too late to fit, and see what the rest of the room can then do."""
        recall = self._oracle.recall
        hopeful = sorted(
            (m for m, gain in self._gains.items() if gain > 0), key=lambda m: (-self._gains[m], sorted(m))
        )
        hopeful = [move for move in hopeful if not move <= self._choice.added | self._choice.kept]
        for move in hopeful[:_EXCHANGES]:
            trial = self._choice.copy()
            change = self._consider(trial, move, self._oracle.ask)
            if change.gain <= 0 or change.price > room:
                continue
            trial.apply(change)
            self._make_room(trial, room, change.added)
            dropped = [frozenset([name]) for name in sorted(self._choice.added - trial.added)]
            self._grow(trial, [m for m in (*dropped, *hopeful[:_REFILLS]) if m in self._probes], recall)
            if trial.total > self._choice.total:
                for name in sorted(trial.added):
                    self._goal.settle(name)
                trial.refresh()
                if trial.total > self._choice.total and trial.spent <= room:
                    self._choice = trial

    def _make_room(self, trial: Choice, room: float, spared: Names) -> None:
        def without(name: str) -> Change:
            return trial.consider(_NOTHING, frozenset([name]), (), self._oracle.recall)

        def loss(change: Change) -> float:
            return change.gain / min(-1, change.price)

        queue = [(loss(without(name)), name) for name in sorted(trial.added - spared)]
        heapq.heapify(queue)
        while queue and trial.spent > room:
            known, name = heapq.heappop(queue)
            if name in trial.added:
                if loss(change := without(name)) > known:
                    heapq.heappush(queue, (loss(change), name))
                else:
                    trial.apply(change)

    def _runners_up(self) -> Names:
        """The next best, which do not pay for themselves: a user may value them above the estimate."""
        trial = self._choice.copy()
        self._grow(trial, list(self._probes), self._oracle.ask, most=_RUNNERS_UP, least=0)
        return frozenset(trial.added)
