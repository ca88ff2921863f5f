"""The set that is best for all users together: within a budget, or by money gained. No I/O."""

import heapq
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from advisor.valuation.savings import Savings

Move = frozenset[str]

_LEADS = 5


@dataclass(frozen=True)
class Selection:
    savings: Savings
    sizes: Mapping[str, int]
    burdens: Mapping[str, float]  # the seconds a day that each must save to be worth having
    budget_bytes: int | None

    def best(self, hints: Iterable[frozenset[str]] = ()) -> frozenset[str]:
        """`hints` are sets to start from too, such as those whose plans have been timed."""
        # Pruning keeps what only helps together; growing finds small sets that pruning overlooks.
        starts = [set(self.sizes), set(), *self._leads(), *(self.sizes.keys() & hint for hint in hints)]
        return max((self._improved(start) for start in starts), key=lambda names: self._worth(names, set()))

    def _leads(self) -> list[set[str]]:
        """Those that save most. Many small ones that save more for their size could leave them no room."""
        if self.budget_bytes is None:
            return []
        fitting = (move for move in self._moves if self._size(move) <= self.budget_bytes)
        return [
            set(move) for move in heapq.nlargest(_LEADS, fitting, key=lambda move: self._worth(move, set()))
        ]

    def _improved(self, chosen: set[str]) -> frozenset[str]:
        self._prune(chosen)
        self._grow(chosen)
        self._prune(chosen)
        return frozenset(chosen)

    @cached_property
    def _moves(self) -> list[Move]:
        together = [uses for uses in self.savings.combinations() if uses <= self.sizes.keys()]
        return [frozenset({name}) for name in sorted(self.sizes)] + together

    @cached_property
    def _moves_of(self) -> dict[str, list[Move]]:
        moves: dict[str, list[Move]] = {name: [] for name in self.sizes}
        for move in self._moves:
            for name in move:
                moves[name].append(move)
        return moves

    def _affected_by(self, changed: Move) -> set[Move]:
        names = changed.union(*map(self.savings.rivals, changed))
        return {move for name in names for move in self._moves_of.get(name, ())}

    def _size(self, names: Move | set[str]) -> int:
        return sum(self.sizes[name] for name in names)

    def _worth(self, names: Move, others: set[str]) -> float:
        return self.savings.total(names, others) - sum(self.burdens[name] for name in names)

    def _score(self, names: Move, others: set[str]) -> float:
        worth = self._worth(names, others)
        return worth if self.budget_bytes is None or worth <= 0 else worth / max(1, self._size(names))

    def _prune(self, chosen: set[str]) -> None:
        """Drop what adds nothing, then what adds least for its size, until the rest fits."""
        scores: dict[Move, float] = {}
        stale = set(self._moves)
        while chosen:
            for move in stale:
                scores.pop(move, None)
                if move <= chosen:
                    chosen -= move
                    scores[move] = self._score(move, chosen)
                    chosen |= move
            worst = min(scores, key=lambda move: (scores[move], -self._size(move), sorted(move)))
            if scores[worst] > 0 and (self.budget_bytes is None or self._size(chosen) <= self.budget_bytes):
                return
            chosen -= worst
            stale = self._affected_by(worst)

    def _grow(self, chosen: set[str]) -> None:
        scores: dict[Move, float] = {}
        stale = set(self._moves)
        while True:
            for move in stale:
                scores.pop(move, None)
                if (new := move - chosen) and (score := self._score(new, chosen)) > 0:
                    scores[move] = score
            if self.budget_bytes is not None:
                room = self.budget_bytes - self._size(chosen)
                scores = {move: score for move, score in scores.items() if self._size(move - chosen) <= room}
            if not scores:
                return
            best = max(scores, key=lambda move: (scores[move], sorted(move)))
            chosen |= best
            stale = self._affected_by(best)
