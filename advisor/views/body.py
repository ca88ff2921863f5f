"""What a view could stand for in one block: its inner joins, their conditions, and its grouping."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from advisor.postgres.catalog import Table
from advisor.views.canonical import Speller
from advisor.views.grammar.nodes import Node, Select
from advisor.views.statement import Relation, Scope, Statement, operands
from advisor.views.value_types import are_twins

Field = tuple[Relation, str]


class Body:
    """With `merged`, the block's only source, the joins and conditions are those inside that subquery."""

    def __init__(self, statement: Statement, scope: Scope, merged: Relation | None = None) -> None:
        self.statement = statement
        self.scope = scope
        self.merged = merged
        block = merged.select.block if merged and merged.select else None
        self.inner = statement.scopes[block] if block else scope
        self.identity = Speller.of_everything(statement, merged)
        self.conjuncts = [*self.inner.conjuncts, *scope.conjuncts] if merged else scope.conjuncts
        self.tables: dict[Relation, Table] = {
            each: each.table
            for each in self.inner.relations
            if each.table and each.join.how != "left" and not each.starred
        }

    @property
    def ignores_duplicates(self) -> bool:
        """Whether one row may stand for several that agree in all that the block reads."""
        scope = self.scope
        once = scope.block.distinct or (scope.use != "rows" and not scope.limited)
        return scope.aggregated or (once and not scope.windowed)

    @cached_property
    def facts(self) -> list[Node]:
        """What every row satisfies: the conjuncts, and what all the branches of an OR share."""
        facts = list(self.conjuncts)
        for conjunct in self.conjuncts:
            first, *others = [list(operands(branch, "and")) for branch in operands(conjunct, "or")]
            texts = [{self.identity(term) for term in branch} - {None} for branch in others]
            facts += [term for term in first if others and all(self.identity(term) in each for each in texts)]
        return facts

    def field(self, node: Node) -> Field | None:
        """The column of one of `tables` that `node` is, if it is one."""
        node = self.identity.unfold(node)
        relation = self.statement.owner.get(node)
        return (relation, node.name) if relation is not None and relation in self.tables else None

    def twin_pair(self, node: Node) -> tuple[Field, Field] | None:
        """The two sides of an equality that makes each stand for the other."""
        if node.kind != "operator" or node.name != "=":
            return None
        left, right = map(self.field, node.args)
        return (left, right) if left and right and self._are_twins(left, right) else None

    def _are_twins(self, left: Field, right: Field) -> bool:
        if left == right or left[0] not in self.tables or right[0] not in self.tables:
            return False
        return are_twins(*(self.tables[relation].columns[name] for relation, name in (left, right)))

    @cached_property
    def classes(self) -> dict[Field, frozenset[Field]]:
        """For each joined column, all that hold the same value."""
        using = [((one, name), (other, name)) for one, other, name in self.inner.using]
        pairs = [*filter(None, map(self.twin_pair, self.facts)), *(p for p in using if self._are_twins(*p))]
        classes: dict[Field, frozenset[Field]] = {}
        for pair in pairs:
            members = frozenset(member for side in pair for member in classes.get(side, [side]))
            classes.update(dict.fromkeys(members, members))
        return classes

    @cached_property
    def group_keys(self) -> list[Node]:
        group = self.scope.block.group
        return [self.statement.output.get(key, key) for key in group.args] if group else []

    @cached_property
    def _group_texts(self) -> set[str | None]:
        return {self.identity(key) for key in self.group_keys} - {None}

    def is_group_key(self, node: Node) -> bool:
        return node in self.group_keys or self.identity(node) in self._group_texts

    def late_parts(self) -> Iterator[Node]:
        """In the results of a grouped block: the group keys, the aggregates and any other own columns."""
        waiting = [(node, False) for node in self.scope.results if node not in self.statement.output]
        while waiting:
            node, in_subquery = waiting.pop()
            if node.kind == "column":
                yield from [node] if self.statement.owner.get(node) in self.scope.relations else []
            elif not in_subquery and (node in self.scope.aggregates or self.is_group_key(node)):
                yield node
            else:
                waiting += [(part, in_subquery or isinstance(node, Select)) for part in node.args]

    @cached_property
    def dependent_columns(self) -> list[Node]:
        """Those that need no GROUP BY only because their table's primary key is in it."""
        parts = self.late_parts() if self.scope.aggregated else ()
        return [node for node in parts if node.kind == "column" and not self.is_group_key(node)]


def bodies(statement: Statement) -> list[Body]:
    """Every block's, outer ones first; before a block's own, that merged with its only source."""
    readers = Counter(relation.select for relation in statement.relations)
    found = []
    for scope in statement.scopes.values():
        only = scope.relations[0] if len(scope.relations) == 1 else None
        if only and readers[only.select] == 1 and _can_merge(statement, scope, only):
            found.append(Body(statement, scope, only))
        found.append(Body(statement, scope))
    return sorted(found, key=lambda body: body.merged is None)


def _can_merge(statement: Statement, outer: Scope, source: Relation) -> bool:
    select = source.select
    if (
        select is None
        or select.block is None
        or select.ctes
        or select.order
        or select.limited
        or source.starred
    ):
        return False
    inner = statement.scopes[select.block]
    if inner.aggregated or inner.windowed or inner.block.distinct:
        return False
    for value in inner.results:
        kinds = {node.kind for node in value.walk()}
        if "column" not in kinds or kinds & {"select", "parameter", "collate"}:
            return False
    if any(isinstance(node, Select) for part in (*outer.results, *outer.conjuncts) for node in part.walk()):
        return False
    if outer.block.group and statement.scopes_in(outer.block.group):
        return False
    parameters = Counter(node.name for node in statement.root.walk() if node.kind == "parameter")
    inside = list(inner.block.walk())
    if any(parameters[node.name] > 1 for node in inside if node.kind == "parameter"):
        return False
    # A CTE's conditions move to where other names may be in reach.
    own = all(statement.owner[node] in inner.relations for node in inside if node.kind == "column")
    return source.source.kind == "derived" or (own and len(statement.scopes_in(select)) == 1)
