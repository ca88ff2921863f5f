"""Restates a block's expressions over the columns of a view."""

from collections.abc import Sequence
from typing import Protocol

from advisor.views.body import Body
from advisor.views.canonical import Speller
from advisor.views.grammar.nodes import Node, Select

Parts = Sequence[str | Node]  # new text, and parts of the statement, which may have edits of their own
Edits = dict[Node, Parts]


class Mismatch(Exception):
    """The view lacks something that the block needs."""


class Supply(Protocol):
    """What a view has. `text` is the canonical spelling of `node`, and a result is SQL."""

    def key(self, node: Node, text: str) -> str | None: ...

    def measure(self, function: str, node: Node | None, text: str) -> str | None:
        """`node` is None for count(*)."""

    def guarantees(self, node: Node, text: str) -> bool:
        """Whether every row of the view satisfies this condition."""


class Translation:
    def __init__(self, body: Body, spell: Speller, supply: Supply) -> None:
        self.body = body
        self.spell = spell
        self.supply = supply
        self.edits: Edits = {}
        self.absorbed: list[Node] = []  # conditions that the view has applied

    def is_covered(self, node: Node) -> bool:
        return self.body.statement.owner.get(node) in self.spell.labels

    def filters(self) -> list[Node]:
        """Restate the conditions, and return the conjuncts that remain to be applied."""
        left = [conjunct for conjunct in self.body.conjuncts if not self._absorb(conjunct)]
        for conjunct in left:
            self._condition(conjunct)
        for relation in self.body.inner.relations:
            if relation not in self.spell.labels:
                self.row(relation.source)
                if relation.join.how == "left" and relation.join.on:
                    self.row(relation.join.on)
        return left

    def _absorb(self, condition: Node) -> bool:
        text = self.spell(condition)
        if text is None or not self.supply.guarantees(condition, text):
            return False
        self.absorbed.append(condition)
        return True

    def _condition(self, node: Node) -> None:
        if node.kind not in ("and", "or"):
            self.row(node)
            return
        for part in node.args:
            if self._absorb(part):
                self.edits[part] = ["TRUE"]
            else:
                self._condition(part)

    def row(self, node: Node) -> None:
        """Restate something that is computed for each row, in the largest pieces that the view has."""
        if (behind := self.spell.unfold(node)) is not node:
            self.row(behind)
            self.edits[node] = [behind] if behind.kind == "column" else ["(", behind, ")"]
        elif isinstance(node, Select):
            for column in filter(self.is_covered, node.walk()):
                self.row(column)
        elif node.form == "" and node.kind not in ("column", "and", "or"):
            for part in node.args:
                self.row(part)
        elif (text := self.spell(node)) is not None and (key := self.supply.key(node, text)):
            self.edits[node] = [key]
        elif self.is_covered(node):
            raise Mismatch
        else:
            for part in node.args:
                self.row(part)
