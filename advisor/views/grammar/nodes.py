"""The syntax tree. Every node knows its extent in the text, and is equal only to itself."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal


class Unsupported(Exception):
    """The statement holds something whose meaning is in doubt. The message says what."""


@dataclass(eq=False)
class Node:
    kind: str
    start: int
    end: int
    args: list["Node"] = field(default_factory=list)  # in the order of the text
    name: str = ""  # of the function, the operator, the column, the type or the alias
    form: str = ""  # the standard spelling, with {} for each of `args`

    def walk(self) -> Iterator["Node"]:
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += reversed(node.args)


@dataclass(eq=False)
class Name(Node):
    """A reference to a column, or a star."""

    qualifier: str | None = None


@dataclass(eq=False)
class Call(Node):
    """A function, an aggregate or a window function. `args` also holds what its clauses refer to."""

    arguments: list[Node] = field(default_factory=list)  # none for count(*)
    distinct: bool = False
    ordered: bool = False  # by an ORDER BY of its own or of its window
    filter: Node | None = None
    windowed: bool = False
    window: str | None = None  # the named window that it builds on


@dataclass(eq=False)
class Case(Node):
    results: list[Node] = field(default_factory=list)  # after each THEN and the ELSE
    has_else: bool = False


@dataclass(eq=False)
class Source(Node):
    """An item of FROM: of the kind "table", "derived" or "function", or "nested" for joins in brackets."""

    schema: str | None = None
    alias: str | None = None
    column_aliases: list[str] = field(default_factory=list)
    lateral: bool = False
    joins: list["Join"] = field(default_factory=list)


@dataclass(eq=False)
class Join:
    """A source, and how it is attached to those before it."""

    how: Literal["comma", "inner", "left", "right", "full"]
    source: Source
    on: Node | None = None
    using: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Block(Node):
    """One SELECT. A clause is a node that includes its keyword."""

    items: list[Node] = field(default_factory=list)  # each of the kind "item", around its expression
    distinct: bool = False
    distinct_on: list[Node] = field(default_factory=list)
    joins: list[Join] = field(default_factory=list)
    from_clause: Node | None = None
    where: Node | None = None
    group: Node | None = None
    grouping_sets: bool = False  # then `group` holds every expression of every set
    having: Node | None = None
    window_clause: Node | None = None
    ordered_windows: set[str] = field(default_factory=set)


@dataclass(eq=False)
class Cte:
    name: str
    columns: list[str]
    select: "Select"
    materialized: bool


@dataclass(eq=False)
class Select(Node):
    """A whole query: WITH, one branch or a set operation, ORDER BY and LIMIT."""

    ctes: list[Cte] = field(default_factory=list)
    recursive: bool = False
    branches: list[Node] = field(default_factory=list)  # each a Block, a Select, or "values" of "row"s
    merges_duplicates: bool = False  # by any set operation but UNION ALL
    order: list[Node] = field(default_factory=list)
    limits: list[Node] = field(default_factory=list)
    limited: bool = False

    @property
    def block(self) -> Block | None:
        only = self.branches[0]
        return only if len(self.branches) == 1 and isinstance(only, Block) else None
