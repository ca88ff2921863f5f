"""Puts a statement onto the views that its user holds, or leaves it exactly as it came."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from advisor.postgres.catalog import Catalog
from advisor.postgres.names import VIEWS_SCHEMA, identifier
from advisor.views import doubts
from advisor.views.binding import bind
from advisor.views.body import Body, bodies
from advisor.views.definition import ViewDefinition
from advisor.views.grammar.nodes import Unsupported
from advisor.views.grammar.tokens import tokenize
from advisor.views.lookups import indexed_lookups, starts_from_one_row
from advisor.views.matching import Match, matches
from advisor.views.shadows import Shadows
from advisor.views.splicing import splice
from advisor.views.statement import Relation, Scope, Statement
from advisor.views.translation import Edits

_ROLL_UP_ROUTINES = frozenset({"sum", "num_nonnulls", "*", "/"})


def preference(view: ViewDefinition) -> tuple[object, ...]:
    """Views are tried in the order of this key: first those that leave the least to do."""
    return (
        not view.grouped,
        -len(view.tables),
        -len(view.conditions),
        len(view.keys),
        -len(view.indexes),
        view.name,
    )


@dataclass
class Rewrite:
    """A statement with the views that stand in it."""

    statement: Statement
    matches: list[Match] = field(default_factory=list)
    projections: dict[Relation, ViewDefinition] = field(default_factory=dict)
    _taken: set[Scope] = field(default_factory=set)
    _gone: set[Relation] = field(default_factory=set)

    @property
    def views(self) -> frozenset[ViewDefinition]:
        return frozenset([*(match.view for match in self.matches), *self.projections.values()])

    def add(self, match: Match) -> bool:
        """Take it, unless another view stands where it would."""
        body = match.body
        inside = [scope for node in match.absorbed for scope in self.statement.scopes_in(node)]
        scopes = {body.scope, body.inner, *inside}
        relations = {*match.spell.labels, *(each for scope in inside for each in scope.relations)}
        if scopes & self._taken or not relations.isdisjoint(self.projections):
            return False
        self.matches.append(match)
        self._taken |= scopes
        self._gone |= relations
        return True

    def narrow(self, relation: Relation, view: ViewDefinition) -> None:
        if relation not in self._gone:
            self.projections.setdefault(relation, view)

    def text(self, stand_in: Callable[[Match], str] | None = None) -> str:
        """With `stand_in`, which names what to read for each match, the projections are left out."""
        edits: Edits = {}
        for match in self.matches:
            edits |= {**match.edits, match.place: [stand_in(match) if stand_in else _name(match.view)]}
        for relation, view in () if stand_in else self.projections.items():
            edits[relation.source] = [f"{_name(view)} AS {identifier(relation.alias)}"]
        return splice(self.statement, edits)


def _name(view: ViewDefinition) -> str:
    return f"{VIEWS_SCHEMA}.{view.name}"


class Reading:
    """A statement that may be rewritten, read once for any number of views. Raises `Unsupported`."""

    def __init__(self, text: str, catalog: Catalog, search_path: Sequence[str], shadows: Shadows) -> None:
        try:
            self.statement = bind(text, catalog, search_path, shadows)
            doubts.check(self.statement, shadows)
            self.bodies = bodies(self.statement)
            # A projection keeps the order of its table. A join has its own.
            self.projections_only = doubts.sums_floats(self.statement)
        except RecursionError:
            raise Unsupported("too many levels of nesting") from None
        self._can_roll_up = shadows.routines.isdisjoint(_ROLL_UP_ROUTINES)
        columns = (name for each in self.statement.relations for name in each.columns)
        self._prefixes = {name.partition("_")[0] for name in (*self.statement.words, *columns)}
        self.tables = {each.table.name for each in self.statement.relations if each.table}

    def onto(self, views: Iterable[ViewDefinition]) -> Rewrite:
        """Each view in turn takes every place that it can, so a subset that includes them ends the same."""
        rewrite = Rewrite(self.statement)
        for view in sorted((view for view in views if self.tables.issuperset(view.reads)), key=preference):
            for body in self.bodies:
                if view.is_projection:
                    self._narrow(rewrite, body, view)
                elif not self.projections_only and (self._can_roll_up or not view.grouped):
                    found = matches(body, view, self._alias(len(rewrite.matches)))
                    any(rewrite.add(match) for match in found if _keeps_lookups(match))
        return rewrite

    def _alias(self, taken: int) -> str:
        """A renamed column takes it as its prefix, so no name in reach may begin with it."""
        aliases = (f"v{number}" for number in itertools.count(1))
        return next(
            itertools.islice((alias for alias in aliases if alias not in self._prefixes), taken, None)
        )

    def _narrow(self, rewrite: Rewrite, body: Body, view: ViewDefinition) -> None:
        for relation in () if body.merged else body.scope.relations:
            if relation.table is None or relation.table.name != view.tables[0] or relation.starred:
                continue
            if not relation.used.issubset(view.columns) or starts_from_one_row(body):
                continue
            # Without the table's primary key, these would have to be in GROUP BY.
            dependent = any(self.statement.owner[node] is relation for node in body.dependent_columns)
            lookups = indexed_lookups(body, relation)
            if not dependent and (not lookups or any(index[0] in lookups for index in view.indexes)):
                rewrite.narrow(relation, view)


def _keeps_lookups(match: Match) -> bool:
    """A view of single rows is of no use to a block that finds its few rows through an index."""
    if match.view.grouped:
        return True
    body = match.body
    indexed = {
        key.expression for key in match.view.keys for index in match.view.indexes if key.name == index[0]
    }
    lookups = {(each, name) for each in match.spell.labels for name in indexed_lookups(body, each)}
    columns = (node for conjunct in match.leftover for node in conjunct.walk() if body.field(node) in lookups)
    needed = set(map(match.spell, columns))
    return not starts_from_one_row(body) and (not needed or not needed.isdisjoint(indexed))


class Rewriter:
    """`search_path` holds the schemas of `current_schemas(false)`; `shadows` is from the same session."""

    def __init__(
        self,
        definitions: Iterable[ViewDefinition],
        catalog: Catalog,
        search_path: Sequence[str],
        shadows: Shadows = Shadows(),  # noqa: B008
    ) -> None:
        self._views = tuple(definitions)
        self._context = catalog, tuple(search_path), shadows
        # As such a name would stand in a statement, quoted or not.
        self._table_names = {table.name.lower().replace('"', '""') for v in self._views for table in v.tables}

    def rewrite(self, sql: str) -> str | None:
        """One statement on the views, with the same `$n` parameters; None to leave it as it is."""
        lowered = sql.lower()
        if not any(name in lowered for name in self._table_names):
            return None
        try:
            return rewritten_text(Reading(sql, *self._context).onto(self._views))
        except (Unsupported, RecursionError):
            return None


def rewritten_text(rewrite: Rewrite) -> str | None:
    if not rewrite.views:
        return None
    text = rewrite.text()
    return text if _parameters(text) == _parameters(rewrite.statement.text) else None


def _parameters(text: str) -> set[str]:
    return {token.value for token in tokenize(text) if token.kind == "parameter"} if "$" in text else set()
