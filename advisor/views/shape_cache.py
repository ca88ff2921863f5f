"""Remembers rewrites, so that statements which differ only in their literals are read once or twice."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from advisor.views.definition import ViewDefinition
from advisor.workload.lexer import parameter_number, tokens
from advisor.workload.shapes import structural_numbers

MAX_SHAPES = 1000

# Quick and rough: the real lexer confirms each literal before it is allowed to vary.
_LITERAL = re.compile(r"""('[^']*(?:''[^']*)*'|[0-9](?<![\w$."].)[0-9]*(?:\.[0-9]+)?(?![\w.]))""")
_TYPED = ("date", "time", "timestamp", "timestamptz")


@dataclass
class _Template:
    """A rewrite that holds for any values of the literals that are not `fixed`."""

    fixed: dict[int, str]
    pieces: Sequence[str | int] | None  # text, and the positions of literals; None if it is not rewritten
    hopeless: set[frozenset[int]] = field(default_factory=set)  # positions that were found unable to vary

    def fill(self, values: Sequence[str]) -> str | None:
        return None if self.pieces is None else _filled(self.pieces, values)


class ShapeCache:
    """A literal may vary only where the rewriter gives the same result for a parameter in its place."""

    def __init__(self, rewrite: Callable[[str], str | None], views: Iterable[ViewDefinition]) -> None:
        self._rewrite = lru_cache(MAX_SHAPES)(rewrite)
        # One of these may be what makes a statement match a view, so they are part of the shape.
        self._telling = frozenset(value for view in views for value in _LITERAL.findall(_expressions(view)))
        self._templates: dict[tuple[object, ...], _Template] = {}

    def rewrite(self, sql: str) -> str | None:
        parts = _LITERAL.split(sql)
        values = parts[1::2]
        shape = (*parts[::2], *[value if value in self._telling else value[0] == "'" for value in values])
        known = self._templates.get(shape)
        if known is None:
            if len(self._templates) >= MAX_SHAPES:
                self._templates.clear()
            result = self._rewrite(sql)
            self._templates[shape] = _Template(dict(enumerate(values)), None if result is None else [result])
            return result
        differing = frozenset(at for at, value in known.fixed.items() if values[at] != value)
        if not differing:
            return known.fill(values)
        if differing not in known.hopeless:
            fixed = {at: value for at, value in known.fixed.items() if at not in differing}
            if wider := self._generalize(sql, fixed):
                self._templates[shape] = wider
                return wider.fill(values)
            if len(known.hopeless) < MAX_SHAPES:
                known.hopeless.add(differing)
        return self._rewrite(sql)

    def _generalize(self, sql: str, fixed: dict[int, str]) -> _Template | None:
        literals = list(_LITERAL.finditer(sql))
        values = [literal[0] for literal in literals]
        lexed = list(tokens(sql, comments=False))
        structural = structural_numbers(lexed)
        places = {(token.start, token.end): at for at, token in enumerate(lexed)}
        first = 1 + max((parameter_number(token) for token in lexed if token.kind == "parameter"), default=0)
        general, end = "", 0
        for at, literal in enumerate(literals):
            if at in fixed:
                continue
            if literal.span() not in places or literal.start() in structural:
                return None
            before = lexed[max(0, places[literal.span()] - 1)]
            if before.keyword in _TYPED and literal[0][0] == "'":
                general += f"{sql[end : before.start]}CAST(${first + at} AS {before.text})"
            else:
                general += f"{sql[end : literal.start()]}${first + at}"
            end = literal.end()
        general += sql[end:]
        result = self._rewrite(general)
        template = _Template(fixed, None if result is None else _pieces(result, first))
        checked = sql if result is None else _filled(_pieces(general, first), values)
        return template if template.fill(values) == self._rewrite(checked) else None


def _expressions(view: ViewDefinition) -> str:
    keys = (key.expression for key in view.keys)
    return " ".join([*keys, *(measure.argument for measure in view.measures), *view.conditions])


def _pieces(sql: str, first: int) -> list[str | int]:
    pieces: list[str | int] = []
    end = 0
    for token in tokens(sql):
        if token.kind == "parameter" and parameter_number(token) >= first:
            pieces += [sql[end : token.start], parameter_number(token) - first]
            end = token.end
    return [*pieces, sql[end:]]


def _filled(pieces: Sequence[str | int], values: Sequence[str]) -> str:
    return "".join([piece if isinstance(piece, str) else values[piece] for piece in pieces])
