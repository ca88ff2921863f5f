"""The kinds of optimization. A new kind is one more entry here."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from advisor.indexes.keeper import IndexKeeper
from advisor.indexes.scout import IndexScout
from advisor.optimizations import Keeper, Optimization, Scout, Survey
from advisor.postgres.database import Database
from advisor.postgres.query import Demand
from advisor.views.keeper import ViewKeeper
from advisor.views.scout import ViewScout
from advisor.views.unfolding import on_tables


@dataclass(frozen=True)
class Kind:
    scout: Callable[[Survey], Scout]
    keeper: Callable[[Database], Keeper]
    # For a kind that its holders must rewrite their queries for: gives logged queries back as they were.
    undo_rewriting: Callable[[Sequence[Demand], Collection[Optimization]], Sequence[Demand]] | None = None

    @property
    def needs_rewriter(self) -> bool:
        return self.undo_rewriting is not None


KINDS = {
    "index": Kind(IndexScout, IndexKeeper),
    "view": Kind(ViewScout, ViewKeeper, undo_rewriting=on_tables),
}


def keepers(database: Database) -> dict[str, Keeper]:
    return {name: kind.keeper(database) for name, kind in KINDS.items()}


def as_written(demands: Sequence[Demand], optimizations: Collection[Optimization]) -> Sequence[Demand]:
    """So that a query that was rewritten onto one of these still counts toward its renewal."""
    for kind in KINDS.values():
        if kind.undo_rewriting:
            demands = kind.undo_rewriting(demands, optimizations)
    return demands
