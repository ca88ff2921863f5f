"""Where the rewriter would send one user's query, for any set of views that she might hold."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from advisor.postgres.catalog import Catalog
from advisor.postgres.query import Query
from advisor.views.definition import ViewDefinition
from advisor.views.grammar.nodes import Unsupported
from advisor.views.rewriter import Reading, Rewrite, rewritten_text
from advisor.views.shadows import Shadows
from advisor.views.unfolding import fold, unfold, written_out

Views = frozenset[ViewDefinition]
_MOST_SAMPLES = 8


@dataclass(frozen=True)
class Outcome:
    views: Views
    share: float  # of the executions; below 1 where a view holds a value that only some of them ask for
    pairs: tuple[tuple[str, str], ...]  # samples on the tables, and on the views
    rewrite: Rewrite | None  # of the first; None for a query that came already rewritten


class Route:
    def __init__(
        self, query: Query, catalog: Catalog, shadows: Shadows, known: Mapping[str, ViewDefinition]
    ) -> None:
        self.query = query
        self._context = catalog, query.search_path, shadows
        self._known = known
        self.statements = [unfold(text, known) for text in query.timeable or query.statements][:_MOST_SAMPLES]
        self.was_rewritten = self.statements[0] != (query.timeable or query.statements)[0]
        # What she sent through the rewriter is lost, so it can only go where it went.
        named = {view.select: view for view in known.values() if written_out(view) in self.statements[0]}
        logged = " ".join(query.demand.usage.samples[:1]) + query.demand.usage.shape.text
        self.pinned = frozenset(
            next((each for each in known.values() if each.select == select and each.name in logged), view)
            for select, view in named.items()
        )
        self.objection: str | None = None
        self._readings = [] if self.pinned else self._read(self.statements)
        self._outcomes: dict[Views, Outcome | None] = {}

    def _read(self, statements: Collection[str]) -> list[Reading]:
        readings = []
        for text in statements:
            try:
                readings.append(Reading(text, *self._context))
            except Unsupported as error:
                self.objection = str(error)
        return readings

    @property
    def is_open(self) -> bool:
        """Whether a new view could take it."""
        return bool(self._readings)

    def samples(self, most: int) -> list[Reading]:
        """Beyond those that may be run, as many as it takes to see which values vary."""
        others = dict.fromkeys(unfold(text, self._known) for text in self.query.demand.usage.samples)
        return [*self._readings, *self._read([text for text in others if text not in self.statements][:most])]

    def may_use(self, view: ViewDefinition) -> bool:
        if self.pinned:
            return view in self.pinned
        near = bool(self._readings) and self._readings[0].tables.issuperset(view.reads)
        return near and self.outcome(frozenset([view])) is not None

    def outcome(self, held: Views) -> Outcome | None:
        if held not in self._outcomes:
            self._outcomes[held] = self._repeat(held) if self.pinned else self._rewrite(held)
        return self._outcomes[held]

    def _repeat(self, held: Views) -> Outcome | None:
        used = self.pinned & held
        names = [(view, view.relation.quoted) for view in used]
        pairs = tuple((text, fold(text, names)) for text in self.statements)
        return Outcome(used, 1, pairs, None) if used else None

    def _rewrite(self, held: Views) -> Outcome | None:
        rewrites = [reading.onto(held) for reading in self._readings]
        done = [(rewrite, text) for rewrite in rewrites if (text := rewritten_text(rewrite))]
        if not done:
            return None
        ((views, _),) = Counter(rewrite.views for rewrite, _ in done).most_common(1)
        usual = [(rewrite, text) for rewrite, text in done if rewrite.views == views]
        pairs = tuple((rewrite.statement.text, text) for rewrite, text in usual)
        return Outcome(views, len(usual) / len(self.statements), pairs, usual[0][0])
