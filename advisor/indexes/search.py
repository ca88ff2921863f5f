"""Chooses a set of indexes: greedily by gain for the price, then pruning and exchanging.

A move's gain seldom grows as the set does. So it is worked out anew only when its old gain leads the queue.
"""

import heapq
from collections.abc import Iterable, Iterator
from math import inf

from advisor.indexes.choice import NO_CHANGE, Change, Choice, Goal, Source
from advisor.indexes.moves import Moves
from advisor.indexes.oracle import NOTHING, Names, Oracle

_BATCH = 4  # moves planned together
_PASSES = 3
_EXCHANGES = 40
_REFILLS = 150
_RUNNERS_UP = 5
_LEAST_SHARE = 0.005  # a move must save this much of the time of some query
_ROUGHNESS = 2  # a price may fall by this factor when it is settled
_STALE = -1


class Search:
    def __init__(self, oracle: Oracle, goal: Goal, moves: Moves, kept: Names) -> None:
        self._oracle, self._goal, self._moves = oracle, goal, moves
        self._choice = Choice(oracle, goal, kept)

    def run(self) -> Names:
        self._choice.refresh()
        room = self._goal.room
        for _ in range(_PASSES):
            before = set(self._choice.added)
            self._grow(self._choice, self._moves.all(), least=1 if room is None else 0)
            self._prune()
            if room is not None:
                self._exchange(room)
            if self._choice.added == before:
                break
        chosen = frozenset(self._choice.added)
        if room is None:  # a user may value the next best above the estimate
            self._grow(self._choice, self._moves.all(), least=0, most=_RUNNERS_UP)
        return chosen | self._choice.added

    def _net_price(self, choice: Choice, move: Names) -> float:
        new = choice.lacks(move)
        return choice.price(new) - choice.price(choice.replaced_by(new))

    def _hope(self, choice: Choice, move: Names) -> float:
        """A ratio that the move is unlikely to beat, found without planning."""
        gain = self._moves.hoped_gain(move, choice.ways) if choice.lacks(move) else 0
        price = self._net_price(choice, move)
        return 0 if gain <= 0 else gain / price if price > 0 else inf

    def _consider(self, choice: Choice, move: Names, source: Source, *, fully: bool) -> Change:
        """Not `fully`, it takes on trust that those who use an index do as well with a wider one."""
        replaced = choice.replaced_by(choice.lacks(move))
        change = choice.consider(move, replaced if fully else NOTHING, self._moves.probes(move), source)
        if all(way.rank > choice.ways[at].rank * (1 - _LEAST_SHARE) for at, way in change.ways.items()):
            return NO_CHANGE
        return change if fully else change.less(choice.price(replaced - change.dropped))

    def _grow(
        self,
        choice: Choice,
        moves: Iterable[Names],
        least: float,
        most: float = inf,
        *,
        planning: bool = True,
    ) -> None:
        """Make the best move again and again, while its ratio is above `least`."""
        source = self._oracle.ask if planning else self._oracle.recall
        left = inf if self._goal.room is None else self._goal.room - choice.spent
        # The negative ratio, the move, and how many moves had been made when that ratio was worked out.
        queue = [(-self._hope(choice, move), sorted(move), _STALE) for move in moves]
        heapq.heapify(queue)
        made, refresh_at = 0, 1
        while queue and -queue[0][0] > least and made < most:
            if queue[0][2] != made:
                stale = self._take_stale(queue, choice, made, least, left)
                source(
                    [case for each in stale for case in choice.cases(each, NOTHING, self._moves.probes(each))]
                )
                for move in stale:
                    change = self._consider(choice, move, source, fully=False)
                    self._moves.note_gain(move, change.gain if planning else None)
                    heapq.heappush(queue, (-change.ratio, sorted(move), made))
                continue
            ratio, names, _ = heapq.heappop(queue)
            for name in names:
                self._goal.settle(name)
            change = self._consider(choice, frozenset(names), source, fully=True)
            if change.price > left or change.ratio <= least:
                continue
            if queue and change.ratio < min(-ratio, -queue[0][0]):
                heapq.heappush(queue, (-change.ratio, names, made))
                continue
            choice.apply(change)
            made, left = made + 1, left - change.price
            for new in self._moves.widenings(change.added) if planning else ():
                heapq.heappush(queue, (-self._hope(choice, new), sorted(new), _STALE))
            if planning and made >= refresh_at:
                choice.refresh()
                refresh_at = made + 1 + made // 2
        if planning:
            choice.refresh()

    def _take_stale(
        self, queue: list[tuple[float, list[str], int]], choice: Choice, made: int, least: float, left: float
    ) -> list[Names]:
        """The leading moves that are worth planning again."""
        stale: list[Names] = []
        while queue and len(stale) < _BATCH and queue[0][2] != made and -queue[0][0] > least:
            ratio, names, _ = heapq.heappop(queue)
            move = frozenset(names)
            if self._net_price(choice, move) > left * _ROUGHNESS:
                continue
            hope = self._hope(choice, move)
            if hope < -ratio:
                heapq.heappush(queue, (-hope, names, _STALE))
            else:
                stale.append(move)
        return stale

    def _prune(self) -> None:
        """Drop what later choices have left worth less than its price."""
        choice, ask = self._choice, self._oracle.ask
        ask([case for name in sorted(choice.added) for case in choice.cases(NOTHING, frozenset([name]), ())])
        for name in sorted(choice.added, key=lambda name: (-self._goal.price(name), name)):
            if name in choice.added:
                change = choice.consider(NOTHING, frozenset([name]), (), ask)
                if change.gain >= (change.price if self._goal.room is None else 0):
                    choice.apply(change)

    def _exchange(self, room: float) -> None:
        """Force in each good move that came too late to fit, and refill the room from the plans seen."""
        choice = self._choice
        self._moves.add_unions()
        gains = {move: self._moves.hoped_gain(move, choice.ways) for move in self._moves.all()}
        hopeful = [
            m for m in gains if gains[m] > 0 and choice.lacks(m) and self._net_price(choice, m) <= room
        ]
        by_gain = sorted(hopeful, key=lambda move: -gains[move])
        by_ratio = sorted(hopeful, key=lambda move: -self._hope(choice, move))
        for move in dict.fromkeys([*by_gain[:_EXCHANGES], *by_ratio[:_EXCHANGES]]):
            change = self._consider(self._choice, move, self._oracle.ask, fully=True)
            self._moves.note_gain(move, change.gain)
            if change.gain <= 0:
                continue
            trials = [self._forced(change, room, by_ratio[:_REFILLS], sparing) for sparing in (False, True)]
            trial = max(trials, key=lambda each: (each.beats(self._choice, choice), each.total))
            if trial.beats(self._choice, choice):
                for name in sorted(trial.added):
                    self._goal.settle(name)
                trial.refresh()
                if trial.beats(self._choice, choice) and trial.spent <= room:
                    self._choice = trial

    def _forced(self, change: Change, room: float, refills: list[Names], sparing: bool) -> Choice:
        """`change`, with room made by dropping or narrowing what loses least for the size that it frees.

        If `sparing`, only the size that is needed counts.
        """
        trial = self._choice.copy()
        trial.apply(change)

        def cuts(name: str) -> Iterator[Change]:
            for smaller in (NOTHING, *self._moves.narrowings(name)):
                yield trial.consider(smaller, frozenset([name]), (), self._oracle.recall)

        def loss(cut: Change) -> float:
            return -cut.gain / max(1, min(-cut.price, trial.spent - room if sparing else inf))

        while trial.spent > room and (others := sorted(trial.added - change.added)):
            trial.apply(min((cut for name in others for cut in cuts(name) if cut.price <= 0), key=loss))
        dropped = [frozenset([name]) for name in sorted(self._choice.added - trial.added)]
        self._grow(trial, [*dropped, *refills], least=0, planning=False)
        return trial
