"""The views that would answer a query, drawn by restating it over a view that has whatever it asks for."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from advisor.postgres.names import TableName
from advisor.views.assembly import MAX_KEYS, assemble
from advisor.views.body import Body
from advisor.views.canonical import Speller, column_text
from advisor.views.definition import ViewDefinition, table_alias
from advisor.views.grammar.nodes import Call, Case, Node
from advisor.views.lookups import Probe, indexed_lookups, probed_columns, probes
from advisor.views.matching import is_joined
from advisor.views.restating import can_cover, restate
from advisor.views.rewriter import Reading
from advisor.views.sizes import distinct_values
from advisor.views.statement import Relation
from advisor.views.storable import Storable
from advisor.views.translation import Mismatch, Translation
from advisor.views.value_types import COMPARISONS, EXACT, GROUPABLE, PATTERNS, family_of, is_groupable

_MAX_LABELLINGS = 24
_MAX_INDEX_COLUMNS = 4
_LITERALS = ("string", "number")


@dataclass(frozen=True)
class _Habits:
    """What is known of a block beyond one statement's text."""

    steady: Collection[str | None]  # the spellings that every sample has
    groupable_types: Collection[int]
    keeps_values: bool  # a value that a column is compared with may stay in the view

    def allow(self, body: Body, node: Node) -> bool:
        parts = body.identity.parts(node)
        if not self.keeps_values and any(map(_compares_with_value, parts)):
            return False
        return body.identity(node) in self.steady or not any(part.kind in _LITERALS for part in parts)


def _compares_with_value(node: Node) -> bool:
    if isinstance(node, Case):
        sides = [part for part in node.args if part not in node.results] if node.name else []
    elif node.kind == "operator":
        sides = node.args if node.name in (*COMPARISONS, *PATTERNS) else []
    else:
        sides = node.args if node.kind in ("between", "in", "distinct", "quantified") else []
    kinds = ({part.kind for part in side.walk()} for side in sides)
    return any("column" not in each and not each.isdisjoint(_LITERALS) for each in kinds)


def sketch(
    samples: Sequence[Reading], groupable_types: Collection[int] = (), *, keep_values: bool = False
) -> set[ViewDefinition]:
    """Views for the first of a shape's samples. A value that differs among the samples is never kept."""
    first = samples[0]
    views: set[ViewDefinition] = set()
    for at, body in enumerate(first.bodies):
        if not body.merged:
            views.update(view for each in body.scope.relations for view in _projections(body, each))
        if first.projections_only or not body.tables:
            continue
        spellings = (
            set(map(each.bodies[at].identity, each.statement.root.walk()))
            for each in samples
            if len(each.bodies) == len(first.bodies)
        )
        habits = _Habits(set.intersection(*spellings), groupable_types, keep_values)
        for covered in _covers(body):
            view = _best(body, covered, habits, grouped=True) or _best(body, covered, habits, grouped=False)
            views.update([view] if view and not view.is_projection else [])
    return views


def _projections(body: Body, relation: Relation) -> Iterator[ViewDefinition]:
    table = relation.table
    if table is None or relation.starred or not relation.used or len(relation.used) == len(table.columns):
        return
    keys = {name: column_text(table_alias(0), name) for name in relation.used}
    needed = sorted(indexed_lookups(body, relation))
    probed = probed_columns(body, relation)
    helpful = sorted(name for name in probed if "equal" in probed[name] and is_groupable(table.columns[name]))
    for columns in (needed, needed or helpful):
        best = sorted(columns, key=lambda name: -distinct_values(table, name))[:1]
        indexes = [(keys[name],) for name in best]
        yield assemble([table.name], {table.name: keys}, keys.values(), indexes=indexes)


def _covers(body: Body) -> list[frozenset[Relation]]:
    """Each set of tables that equalities connect; and the one table that is aggregated, alone."""
    groups = {relation: frozenset([relation]) for relation in body.tables}
    links = [{relation for relation, _ in members} for members in body.classes.values()]
    for fact in body.facts:
        if fact.kind == "operator" and fact.name == "=" and Storable(body)(fact):
            links.append({field[0] for field in map(body.field, fact.args) if field})
    for link in links:
        joined = frozenset(member for relation in link for member in groups[relation])
        groups.update(dict.fromkeys(joined, joined))
    arguments = (part for call in body.scope.aggregates for part in call.walk())
    summed = frozenset(field[0] for field in map(body.field, arguments) if field)
    return list(dict.fromkeys([*groups.values(), *([summed] if len(summed) == 1 else [])]))


def _best(
    body: Body, covered: Collection[Relation], habits: _Habits, *, grouped: bool
) -> ViewDefinition | None:
    """Where a table stands twice, each order gives another spelling. The least is that of all queries."""
    if not can_cover(body, covered, grouped):
        return None
    by_table: dict[TableName, list[Relation]] = defaultdict(list)
    for relation, table in body.tables.items():
        if relation in covered:
            by_table[table.name].append(relation)
    choices = (
        itertools.islice(itertools.permutations(by_table[name]), _MAX_LABELLINGS) for name in sorted(by_table)
    )
    views = []
    for choice in itertools.islice(itertools.product(*choices), _MAX_LABELLINGS):
        labels = {relation: table_alias(at) for at, relation in enumerate(itertools.chain(*choice))}
        try:
            views.append(_Draft(body, labels, habits, grouped).definition())
        except Mismatch:
            return None
    return min(views, key=lambda view: view.select)


class _Draft:
    """The `Supply` that agrees to whatever can be stored, and takes note of it."""

    def __init__(self, body: Body, labels: Mapping[Relation, str], habits: _Habits, grouped: bool) -> None:
        self._body, self._habits, self._grouped = body, habits, grouped
        self._storable = Storable(body)
        self._reads: dict[TableName, set[str]] = {body.tables[each].name: set() for each in labels}
        self._joins: set[tuple[str, str]] = set()
        for members in set(body.classes.values()):
            inside = {
                column_text(labels[each], name): (each, name) for each, name in members if each in labels
            }
            self._joins |= {(min(inside), text) for text in inside if text != min(inside)}
            for relation, name in inside.values() if len(inside) > 1 else ():
                self._reads[body.tables[relation].name].add(name)
        self._spell = Speller(body.statement, labels, body.merged, {b: a for a, b in self._joins})
        self._facts = set(map(self._spell, body.facts))
        self._keys: dict[str, Node] = {}
        self._measures: set[tuple[str, str]] = {("count", "*")} if grouped else set()
        self._conditions: set[str] = set()

    def definition(self) -> ViewDefinition:
        leftover = restate(Translation(self._body, self._spell, self), self._grouped).leftover
        if (self._grouped and len(self._keys) > MAX_KEYS) or not (self._keys or self._grouped):
            raise Mismatch
        tables = [self._body.tables[relation].name for relation in self._spell.labels]
        index = self._index([probe for conjunct in leftover for probe in probes(self._body, conjunct)])
        return assemble(
            tables, self._reads, self._keys, self._measures, self._joins, self._conditions, [index]
        )

    def _index(self, found: Sequence[Probe]) -> tuple[str, ...]:
        """The keys that are looked up by equality, then one that is bounded, at best on both sides."""
        kinds: dict[str, set[str]] = defaultdict(set)
        for probe in found:
            text = self._spell(probe.subject)
            if text is not None and text in self._keys and self._is_sortable(probe.subject):
                kinds[text].add(probe.kind)
        equal = sorted(text for text in kinds if "equal" in kinds[text])
        bounded = sorted(
            kinds.keys() - equal, key=lambda text: (-len(kinds[text]), -self._spread(text), text)
        )
        return (*equal, *bounded[:1])[:_MAX_INDEX_COLUMNS]

    def _is_sortable(self, node: Node) -> bool:
        """A type that a B-tree certainly takes."""
        return self._grouped or family_of(self._body.statement, node) is not None

    def _spread(self, key: str) -> float:
        field = self._body.field(self._keys[key])
        return distinct_values(self._body.tables[field[0]], field[1]) if field else 0

    def key(self, node: Node, text: str) -> str | None:
        if node.kind == "column":
            agreed = not self._grouped or self._is_groupable(node)
        else:
            kinds = {part.kind for part in node.walk()}
            plain = self._grouped and "column" in kinds and "select" not in kinds
            agreed = plain and self._is_groupable(node) and self._can_keep(node)
        if agreed:
            self._keys[text] = node
        return self._noted(node, text) if agreed else None

    def measure(self, function: str, node: Node | None, text: str) -> str | None:
        if node is None:
            return text
        family = family_of(self._body.statement, node)
        value = self._body.identity.unfold(node)
        kinds = {part.kind for part in value.walk()}
        if function == "sum":
            suits = family in EXACT
        else:
            suits = function == "count" or family in ("numeric", "float") or self._is_groupable(value)
        if not suits or "column" not in kinds or "select" in kinds:
            return None
        if not self._can_keep(node, as_number=function in ("sum", "count")):
            return None
        self._measures.add((function, text))
        return self._noted(node, text)

    def guarantees(self, node: Node, text: str) -> bool:
        if is_joined(self._body, self._spell, node):
            return True
        if text not in self._facts or not self._can_keep(node):
            return False
        self._conditions.add(self._noted(node, text))
        return True

    def _is_groupable(self, node: Node) -> bool:
        if column := self._body.statement.column(node):
            return is_groupable(column) or column.type_oid in self._habits.groupable_types
        whole_number = isinstance(node, Call) and node.name == "extract"
        return whole_number or family_of(self._body.statement, node) in GROUPABLE

    def _can_keep(self, node: Node, *, as_number: bool = False) -> bool:
        return self._storable(node, as_number=as_number) and self._habits.allow(self._body, node)

    def _noted(self, node: Node, text: str) -> str:
        statement = self._body.statement
        for relation in (each for scope in statement.scopes_in(node) for each in scope.relations):
            if relation.table:
                self._reads.setdefault(relation.table.name, set())
        for part in self._body.identity.parts(node):
            owner = statement.owner.get(part)
            if owner and owner.table:
                self._reads[owner.table.name].add(part.name)
        return text
