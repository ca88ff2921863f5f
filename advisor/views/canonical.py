"""One spelling for an expression, whatever its aliases, spacing and order of terms. It is valid SQL.

Definitions are stored in this spelling and matched by it, so it must never change.
"""

from collections.abc import Mapping
from typing import Self

from advisor.postgres.names import identifier
from advisor.views.grammar.nodes import Call, Node, Select
from advisor.views.statement import Relation, Statement, operands
from advisor.views.value_types import INTEGERS, family_of

_SYMMETRIC = ("=", "<>", "+", "*")
_MIRRORED = {">": "<", ">=": "<="}
_SELF_CONTAINED = ("number", "string", "parameter", "constant", "session", "cast", "call", "case", "exists")


def column_text(label: str, name: str) -> str:
    return f"{label}.{identifier(name)}"


class Speller:
    """Spells what refers to the relations in `labels` alone, and gives None for the rest."""

    def __init__(
        self,
        statement: Statement,
        labels: Mapping[Relation, str],
        merged: Relation | None = None,
        twins: Mapping[str, str] | None = None,
    ) -> None:
        self.statement = statement
        self.labels = labels
        self._merged = merged  # a subquery whose columns are spelled as their expressions
        self._twins = twins or {}  # for a column, the one that stands for it
        self._known: dict[Node, str | None] = {}

    @classmethod
    def of_everything(cls, statement: Statement, merged: Relation | None = None) -> Self:
        """For comparing parts of one statement."""
        return cls(statement, {each: f"r{at}" for at, each in enumerate(statement.relations)}, merged)

    def unfold(self, node: Node) -> Node:
        """The expression that a column of the merged subquery stands for; else `node`."""
        merged = self._merged is not None and self.statement.owner.get(node) is self._merged
        return (self.statement.definition(node) if merged else None) or node

    def parts(self, node: Node) -> list[Node]:
        """`node` and all within it, with the merged subquery's columns unfolded."""
        return [part for each in node.walk() for part in self.unfold(each).walk()]

    def __call__(self, node: Node) -> str | None:
        if node not in self._known:
            self._known[node] = self._spell(self.unfold(node))
        return self._known[node]

    def _spell(self, node: Node) -> str | None:
        if node.kind == "column":
            relation = self.statement.owner.get(node)
            if relation is None or relation not in self.labels:
                return None
            text = column_text(self.labels[relation], node.name)
            return self._twins.get(text, text)
        if isinstance(node, Select):
            return self._subquery(node)
        if node.kind == "star" or (isinstance(node, Call) and (node.windowed or node.ordered)):
            return None
        connective = node.kind in ("and", "or")
        children = list(operands(node, node.kind)) if connective else node.args
        parts = [part for child in children if (part := self(child)) is not None]
        if len(parts) < len(children):
            return None
        if connective:
            return "(" + f" {node.kind.upper()} ".join(sorted(parts)) + ")"
        if self._may_overflow(node):
            # A view computes this for rows that the query's filter would have kept it from.
            parts = [f"{part}::numeric" for part in parts]
        if node.kind == "operator" and node.name in _MIRRORED:
            return f"({parts[1]} {_MIRRORED[node.name]} {parts[0]})"
        text = node.form.format(
            *(sorted(parts) if node.kind == "operator" and node.name in _SYMMETRIC else parts)
        )
        return text if node.kind in _SELF_CONTAINED else f"({text})"

    def _may_overflow(self, node: Node) -> bool:
        return is_sum_or_product(node) and family_of(self.statement, node) in INTEGERS

    def _subquery(self, select: Select) -> str | None:
        """Only of the plainest kind: inner joins of tables, and a filter."""
        scope = self.statement.scopes[select.block] if select.block else None
        if scope is None or scope.use == "rows" or not scope.relations or not scope.flat or scope.using:
            return None
        if select.ctes or select.limited or scope.aggregated or scope.windowed or scope.block.distinct_on:
            return None
        tables = {each: each.table.name for each in scope.relations if each.table and each.join.how != "left"}
        if len(tables) < len(scope.relations):
            return None
        ordered = sorted(tables, key=tables.__getitem__)
        labels = {each: f"s{len(self.labels) + at}" for at, each in enumerate(ordered)}
        inner = Speller(self.statement, {**self.labels, **labels}, self._merged, self._twins)
        outputs = [inner(item.args[0]) for item in scope.block.items] if scope.use == "members" else []
        conditions = [inner(conjunct) for conjunct in scope.conjuncts]
        if None in (*outputs, *conditions):
            return None
        sources = ", ".join(f"{tables[each].quoted} AS {label}" for each, label in labels.items())
        where = f" WHERE {' AND '.join(sorted(map(str, conditions)))}" if conditions else ""
        return f"SELECT {', '.join(map(str, outputs))} FROM {sources}{where}"


def is_sum_or_product(node: Node) -> bool:
    negative_number = node.kind == "sign" and node.args[0].kind == "number"
    return node.kind in ("operator", "sign") and node.name in ("+", "-", "*") and not negative_number
