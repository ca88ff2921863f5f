"""A parsed statement in which every name has been traced to what it means."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from advisor.postgres.catalog import Column, Table
from advisor.views.grammar.nodes import Block, Call, Case, Join, Name, Node, Select, Source, Unsupported

NAMELESS = "?column?"
Use = Literal["rows", "exists", "members"]  # how a SELECT's result is read; "members" by IN, ANY or ALL


@dataclass(eq=False)
class Relation:
    """An item of FROM."""

    alias: str
    columns: list[str]
    join: Join
    table: Table | None = None  # only of a table that a view may stand for
    select: Select | None = None  # of a subquery, or of a CTE that is not recursive
    used: set[str] = field(default_factory=set)
    starred: bool = False

    @property
    def source(self) -> Source:
        return self.join.source


@dataclass(eq=False)
class Scope:
    """A block with its relations."""

    block: Block
    use: Use
    select: Select | None  # whose ORDER BY and LIMIT are the block's; None within a set operation
    relations: list[Relation] = field(default_factory=list)
    # Its FROM can be written as a list of inner and left joins, with the inner conditions in WHERE.
    flat: bool = True
    inner_conditions: list[Node] = field(default_factory=list)
    using: list[tuple[Relation, Relation, str]] = field(default_factory=list)
    aggregates: list[Call] = field(default_factory=list)
    windowed: bool = False

    @property
    def aggregated(self) -> bool:
        return bool(self.aggregates or self.block.group or self.block.having)

    @property
    def limited(self) -> bool:
        return self.select is not None and self.select.limited

    @property
    def conjuncts(self) -> list[Node]:
        where = self.block.where.args if self.block.where else []
        return [part for condition in (*self.inner_conditions, *where) for part in operands(condition, "and")]

    @property
    def results(self) -> list[Node]:
        """What is computed after any grouping."""
        block = self.block
        late = [part for clause in (block.having, block.window_clause) if clause for part in clause.args]
        order = self.select.order if self.select else []
        return [*block.distinct_on, *(item.args[0] for item in block.items), *late, *order]


@dataclass(eq=False)
class Statement:
    text: str
    root: Select
    words: set[str]  # every name in the text
    scopes: dict[Block, Scope] = field(default_factory=dict)  # an enclosing block before those in it
    owner: dict[Node, Relation] = field(default_factory=dict)  # of each reference to a column
    # In ORDER BY, GROUP BY and DISTINCT ON: the expression that a position or an output's name stands for.
    output: dict[Node, Node] = field(default_factory=dict)
    families: dict[Node, str | None] = field(default_factory=dict)  # as far as they are worked out
    scales: dict[Node, int | None] = field(default_factory=dict)  # likewise

    @property
    def relations(self) -> list[Relation]:
        return [relation for scope in self.scopes.values() for relation in scope.relations]

    def column(self, node: Node) -> Column | None:
        """The column of a table that `node` is, if it is one."""
        relation = self.owner.get(node)
        return relation.table.columns[node.name] if relation and relation.table else None

    def definition(self, node: Node) -> Node | None:
        """The expression behind a column of a subquery."""
        relation = self.owner.get(node)
        block = relation.select.block if relation and relation.select else None
        if relation is None or block is None or any(item.args[0].kind == "star" for item in block.items):
            return None
        return block.items[relation.columns.index(node.name)].args[0]

    def scopes_in(self, node: Node) -> list[Scope]:
        return [self.scopes[each] for each in node.walk() if isinstance(each, Block)]


def operands(node: Node, connective: str) -> Iterator[Node]:
    """The terms of a chain of ANDs or of ORs, whatever its brackets."""
    if node.kind != connective:
        yield node
        return
    for part in node.args:
        yield from operands(part, connective)


def output_name(item: Node) -> str:
    """What the server calls an item of a select list."""
    return item.name or _implied_name(item.args[0])[0]


def _implied_name(node: Node) -> tuple[str, bool]:
    """The name, and whether it holds against that of a cast around it."""
    if isinstance(node, Name | Call) or node.kind in ("session", "zone", "exists", "array", "row"):
        return node.name, True
    if node.kind in ("collate", "subscript"):
        return _implied_name(node.args[0])
    if node.kind == "cast":
        name, firm = _implied_name(node.args[0])
        return (name, True) if firm else (node.name, False)
    if isinstance(node, Case):
        name, firm = _implied_name(node.results[-1]) if node.has_else else ("", False)
        return (name, True) if firm else ("case", False)
    if node.kind == "scalar":
        first = node.args[0]
        while isinstance(first, Select):
            first = first.branches[0]
        if not isinstance(first, Block) or not first.items or first.items[0].args[0].kind == "star":
            raise Unsupported("a subquery whose column has no name of its own")
        return output_name(first.items[0]), True
    return NAMELESS, False
