"""Reads expressions as the server writes them in plans and in the catalog.

That dialect puts every operation in parentheses and every keyword in capitals, so it needs no grammar.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

Kind = Literal["column", "constant", "cast", "call", "operator", "other"]
Reference = tuple[str | None, str]  # the alias, if one is written, and the column

_NAME = r'(?:"(?:[^"]|"")*"|[a-z_][a-z0-9_$]*)'
_TOKEN = re.compile(
    rf"""(?P<space>\s*)(?:
      (?P<constant>'(?:[^']|'')*'|\d[\d.]*(?:e[+-]?\d+)?|(?:true|false|NULL)\b)
    | (?P<cast>::(?:{_NAME}|\.|\ (?=[a-z])|\([\d,]+\)|\[\])+)
    | OPERATOR\({_NAME}\.(?P<qualified>[^)]+)\)
    | (?P<function>(?:{_NAME}\.)?{_NAME}|[A-Z_]+)(?=\()
    | (?:(?P<alias>{_NAME})\.)?(?P<column>{_NAME})
    | (?P<operator>[-+*/<>=~!@\#%^&|`?]+)
    | (?P<parameter>\$\d+|\.col\d+)
    | (?P<word>[\w$]+|\S))""",
    re.VERBOSE,
)
_ARGUMENT_SEPARATORS = (",", "FROM", "FOR", "BOTH", "LEADING", "TRAILING")
_DEEPEST = 100


@dataclass(frozen=True)
class Node:
    kind: Kind
    name: str  # of the column, function, operator or type; a constant's value
    arguments: tuple["Node", ...]
    sql: str  # without aliases
    references: frozenset[Reference]

    @property
    def aliases(self) -> set[str | None]:
        return {alias for alias, _ in self.references}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(sorted({column for _, column in self.references}))

    @property
    def value(self) -> str | None:
        """The text of a constant, under whatever casts."""
        if self.kind == "cast":
            return self.arguments[0].value
        return self.name if self.kind == "constant" else None

    def operands(self, operator: str) -> Iterator["Node"]:
        """The parts that a chain of AND or OR joins; itself if it is no such chain."""
        if self.kind == "operator" and self.name == operator:
            for argument in self.arguments:
                yield from argument.operands(operator)
        else:
            yield self


class Ordered(NamedTuple):
    """A sort key or an index key."""

    node: Node
    descending: bool
    nulls_first: bool
    options: str  # a collation, an operator class or a USING


class _Token(NamedTuple):
    kind: str
    name: str
    sql: str
    references: frozenset[Reference] = frozenset()
    inside: tuple["_Token", ...] = ()


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    return _node(_tokens(text))


def sort_key(text: str) -> Ordered:
    return _ordered(_tokens(text))


def index_keys(definition: str) -> list[Ordered]:
    """The keys in the text of `pg_get_indexdef`."""
    keys = next(token for token in _tokens(definition) if token.kind == "group")
    return [_ordered(part) for part in _split(keys.inside, (",",))]


def _tokens(text: str) -> tuple[_Token, ...]:
    levels: list[list[_Token]] = [[]]
    openers: list[str] = []
    for found in _TOKEN.finditer(text):
        kind = found.lastgroup or "word"
        name = found[kind]
        if kind == "column":
            reference = (found["alias"] and _unquoted(found["alias"]), _unquoted(name))
            levels[-1].append(_Token(kind, reference[1], found["space"] + name, frozenset([reference])))
        elif name in ("(", "["):
            if len(levels) > _DEEPEST:
                return ()
            openers.append(found[0])
            levels.append([])
        elif name in (")", "]") and openers:
            inside = tuple(levels.pop())
            sql = openers.pop() + "".join(token.sql for token in inside) + name
            levels[-1].append(_Token("group" if name == ")" else "list", "", sql, _all(inside), inside))
        else:
            levels[-1].append(_Token("operator" if kind == "qualified" else kind, name, found[0]))
    return tuple(levels[0])


def _unquoted(name: str) -> str:
    return name[1:-1].replace(name[0] * 2, name[0]) if name[0] in "\"'" else name


def _all(tokens: Sequence[_Token]) -> frozenset[Reference]:
    return frozenset().union(*(token.references for token in tokens))


def _split(tokens: Sequence[_Token], words: Sequence[str]) -> list[list[_Token]]:
    parts: list[list[_Token]] = [[]]
    for token in tokens:
        if token.kind == "word" and token.name in words:
            parts.append([])
        else:
            parts[-1].append(token)
    return [part for part in parts if part]


def _node(tokens: Sequence[_Token]) -> Node:
    if len(tokens) == 1 and tokens[0].kind == "group":
        return _node(tokens[0].inside)

    def made(kind: Kind, name: str, *parts: Sequence[_Token]) -> Node:
        sql = "".join(token.sql for token in tokens).strip()
        return Node(kind, name, tuple(map(_node, parts)), sql, _all(tokens))

    kinds = [token.kind for token in tokens]
    words = " ".join(token.name for token in tokens if token.kind == "word")
    if kinds in (["column"], ["constant"]):
        name = tokens[0].name
        return made("column", name) if kinds == ["column"] else made("constant", _unquoted(name))
    for joiner in ("OR", "AND"):
        if set(words.split()) == {joiner}:
            return made("operator", joiner, *_split(tokens, (joiner,)))
    if kinds.count("operator") == 1 and words in ("", "ANY") and (at := kinds.index("operator")):
        name = f"{tokens[at].name} {words}".strip()
        return made("operator", name, tokens[:at], tokens[at + 1 + bool(words) :])
    if words in ("IS", "IS NOT") and tokens[-1].name == "NULL":
        return made("operator", f"{words} NULL", tokens[: kinds.index("word")])
    if words in ("NOT", "IS TRUE", "IS FALSE", "IS NOT TRUE", "IS NOT FALSE", "AT TIME ZONE"):
        return made("operator", words, *_split(tokens, words.split()))
    if kinds[-1:] == ["cast"]:
        return made("cast", tokens[-1].name[2:], tokens[:-1])
    if kinds == ["function", "group"] or (kinds == ["word", "list"] and words == "ARRAY"):
        inside = tokens[1].inside
        if tokens[0].name == "EXTRACT":  # its first argument is a bare word that names no column
            inside = (inside[0]._replace(kind="constant", references=frozenset()), *inside[1:])
            tokens = [tokens[0], tokens[1]._replace(references=_all(inside))]
        return made("call", _unquoted(tokens[0].name).lower(), *_split(inside, _ARGUMENT_SEPARATORS))
    return made("other", "")


def _ordered(tokens: Sequence[_Token]) -> Ordered:
    length = 2 if tokens and tokens[0].kind == "function" else 1
    while length < len(tokens) and tokens[length].kind == "cast":
        length += 1
    rest = [token.name for token in tokens[length:]]
    descending = "DESC" in rest
    options = " ".join(word for word in rest if word not in ("DESC", "NULLS", "FIRST", "LAST"))
    return Ordered(
        _node(tokens[:length]), descending, "FIRST" in rest if "NULLS" in rest else descending, options
    )
