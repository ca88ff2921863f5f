"""What each statement of a logged message does, worked out once for all that differ only in their values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter
from typing import Any, Literal, NamedTuple

from advisor.logs.records import decoded
from advisor.workload.lexer import Token, edited, statement_tokens, tokens, word_set
from advisor.workload.model import Shape
from advisor.workload.shapes import MAX_NESTING, command_of, nesting, shape_of_tokens, structural_numbers

MAX_STATEMENT_BYTES = 1024 * 1024  # not counting what stands in quotes

NOT_A_QUERY = "not a query (transaction control, SET, DDL and the like)"
CUT_SHORT = "cut short or malformed"
TOO_LONG = "longer than 1 MB"
TOO_DEEP = f"nested more than {MAX_NESTING} deep"

_CACHE_BYTES = 4 * 1024 * 1024
_ENTRY_BYTES = 200
_ZEROES = bytes.maketrans(b"123456789", b"000000000")
_DIGIT_RUN = re.compile(rb"[0-9]+")
# Values and comments, as far as a pattern can tell. The lexer confirms it for each new skeleton.
_MASKED = re.compile(
    rb"""(?=[-/'"$0-9eEnN])(?:
      '(?>[^']*+(?:''[^']*+)*)'
    | (?<![\w$\x80-\xff])(?:
        \$?[0-9]++(?:\.[0-9]++|)(?![\w.])
      | [eE]'(?>[^'\\]*+(?:(?:\\.|'')[^'\\]*+)*)'
      | [nN]'(?>[^']*+(?:''[^']*+)*)')
    | (?:(?<=[(,])|(?<=[(,][ ]))(?:-[0-9]++(?:\.[0-9]++|)|NULL|null)(?=[,)])
    | (?P<name>(?:"[^"]*+")+)
    | (--)[^\n\r]*+
    | (/\*)(?>[^*/]*+(?:(?:\*(?!/)|/(?!\*))[^*/]*+)*)\*/)""",
    re.DOTALL | re.VERBOSE,
)
_BEGINS = frozenset({"begin", "start"})
_ENDS = frozenset({"commit", "end", "rollback", "abort"})
_INSTANT = frozenset({"set", "reset", "savepoint", "release", "close", "deallocate", "show"})
_COMMANDS = (
    _BEGINS
    | _ENDS
    | _INSTANT
    | word_set(
        "alter analyse analyze call checkpoint cluster comment copy create declare discard do drop execute "
        "explain fetch grant import listen load lock move notify prepare reassign refresh reindex revoke "
        "security truncate unlisten vacuum"
    )
)


class Action(NamedTuple):
    kind: Literal["query", "prepare", "execute", "declare", "fetch", "begin", "end", "instant", "other"]
    shape: Shape | None = None
    name: str = ""  # of a prepared statement or a cursor
    reason: str = NOT_A_QUERY  # why it does not count, if it does not


@dataclass(frozen=True, eq=False, slots=True)
class Message:
    actions: tuple[Action, ...]
    # The duration of a message belongs to a statement only if nothing else in it takes time.
    is_timeable: bool
    needs_session: bool


def query_start(statement: Sequence[Token]) -> int:
    """Where the query begins in PREPARE and DECLARE; 0 in any other statement."""
    before = {"prepare": "as", "declare": "for"}.get(statement[0].keyword)
    after = (
        position + 1 for position, token in enumerate(statement) if position > 1 and token.keyword == before
    )
    return next(after, 0) if before else 0


def action_of(statement: Sequence[Token]) -> Action:
    first = statement[0].keyword
    name = statement[1].name if len(statement) > 1 else ""
    start = query_start(statement)
    query = statement[start:]
    if command := command_of(query):
        depth = sum((token.text == "(") - (token.text == ")") for token in query)
        if depth or any(token.kind == "error" for token in query):
            return Action("other", reason=CUT_SHORT)
        if nesting(query) > MAX_NESTING:
            return Action("other", reason=TOO_DEEP)
        shape = shape_of_tokens(query, command)
        return (
            Action("prepare" if first == "prepare" else "declare", shape, name)
            if start
            else Action("query", shape)
        )
    if first not in _COMMANDS:
        return Action("other", reason=CUT_SHORT)
    if first == "execute":
        return Action("execute", name=name)
    if first in ("fetch", "move"):
        return Action("fetch", name=statement[-1].name)
    if first in _ENDS and not any(token.keyword in ("to", "chain") for token in statement):
        return Action("end")
    return Action("begin" if first in _BEGINS else "instant" if first in _INSTANT | _ENDS else "other")


def _message(actions: tuple[Action, ...]) -> Message:
    working = sum(action.kind not in ("begin", "end", "instant", "prepare") for action in actions)
    needs_session = any(action.kind in ("prepare", "execute", "declare", "fetch") for action in actions)
    return Message(actions, working == 1, needs_session)


_TOO_LONG = _message((Action("other", reason=TOO_LONG),))


class _Skeleton(NamedTuple):
    """What is known of all texts that differ only in what `_MASKED` finds."""

    structural: tuple[int, ...]  # the masked pieces that matter all the same, as in `ORDER BY 2`
    messages: dict[tuple[bytes, ...], Message]


class MessageCache:
    """Three ways to a message, each some ten times dearer than the one before.

    1. The text without its strings and with every digit made 0. Digits that matter are then compared.
    2. The text with values and comments masked by one regular expression.
    3. The lexer.
    """

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._zeroed: dict[bytes, Message | tuple[Callable[[bytes], Any], dict[Any, Message]]] = {}
        self._skeletons: dict[tuple[bytes | None, ...], _Skeleton] = {}
        self._exact: dict[bytes, Message] = {}
        self._messages: dict[tuple[Action, ...], Message] = {}
        self._bytes = 0

    def message(self, text: bytes) -> Message:
        bare = text
        if 39 in text:
            bare = b"''".join(parts[::2]) if len(parts := text.split(b"'")) & 1 else text
        known = self._zeroed.get(bare.translate(_ZEROES))
        if type(known) is Message:
            return known
        if type(known) is tuple and (message := known[1].get(known[0](bare))):
            return message
        return self._exact.get(text) or self._learn(text, bare)

    def _learn(self, text: bytes, bare: bytes) -> Message:
        if len(bare) > MAX_STATEMENT_BYTES and len(_without_dollar_quotes(bare)) > MAX_STATEMENT_BYTES:
            return _TOO_LONG
        if self._bytes > _CACHE_BYTES:
            for cache in (self._zeroed, self._skeletons, self._exact, self._messages):
                cache.clear()
            self._bytes = 0
        self._bytes += len(bare) + _ENTRY_BYTES
        # Splitting at quotes is right only if each begins or ends a plain string.
        splits = bare.count(b"'") % 2 == 0 and not _has_other_quoting(bare)
        subject = bare if splits else text
        key = tuple(_MASKED.split(subject))
        skeleton = self._skeletons.get(key)
        if skeleton is None:
            self._bytes += 2 * len(subject) + 20 * len(key)
            structural = _structural_pieces(subject)
            if structural is None:
                self._bytes += len(text)
                return self._exact.setdefault(text, self._analysed(text))
            skeleton = self._skeletons[key] = _Skeleton(structural, {})
        pieces = list(_MASKED.finditer(subject)) if skeleton.structural or splits else []
        kept = tuple(pieces[number][0] for number in skeleton.structural)
        message = skeleton.messages.get(kept) or skeleton.messages.setdefault(kept, self._analysed(subject))
        if splits:
            ignored = [
                piece.span()
                for number, piece in enumerate(pieces)
                if number not in skeleton.structural and not piece["name"]
            ]
            self._remember(bare, ignored, message)
        return message

    def _remember(self, bare: bytes, ignored: list[tuple[int, int]], message: Message) -> None:
        edges = [0, *(edge for span in ignored for edge in span), len(bare)]
        digits = [
            slice(*run.span())
            for start, end in zip(edges[::2], edges[1::2], strict=True)
            for run in _DIGIT_RUN.finditer(bare, start, end)
        ]
        key = bare.translate(_ZEROES)
        if not digits:
            self._zeroed[key] = message
        elif isinstance(known := self._zeroed.setdefault(key, (itemgetter(*digits), {})), tuple):
            known[1][known[0](bare)] = message

    def _analysed(self, text: bytes) -> Message:
        actions = tuple(map(action_of, statement_tokens(decoded(text, self._encoding))))
        return self._messages.get(actions) or self._messages.setdefault(actions, _message(actions))


_RISKY_QUOTING = re.compile(rb"--|/\*|\"|\$[^0-9]|[eE]'")
_COMMENT_OR_NAME = re.compile(
    rb"\"[^\"']*+\"|--[^\n\r']*+(?!')|/\*(?>[^*/']*+(?:(?:\*(?!/)|/(?!\*))[^*/']*+)*)\*/"
)
_DOLLAR_QUOTED = re.compile(rb"(\$[A-Za-z_]{0,63}\$).*?(?:\1|\Z)", re.DOTALL)


def _has_other_quoting(bare: bytes) -> bool:
    """Whether a quote may stand in a comment, a name, a dollar quote or a string with escapes."""
    return bool(_RISKY_QUOTING.search(bare) and _RISKY_QUOTING.search(_COMMENT_OR_NAME.sub(b" ", bare)))


def _without_dollar_quotes(bare: bytes) -> bytes:
    return _DOLLAR_QUOTED.sub(b"", bare)


def _structural_pieces(text: bytes) -> tuple[int, ...] | None:
    """Which masked pieces must be compared after all. None if one of them is not a whole token."""
    sql = text.decode("latin-1")  # keeps the offsets
    found = [token for token in tokens(sql) if token.kind != "error"]
    whole = {(token.start, token.end) for token in found}
    whole |= {(sign.start, number.end) for sign, number in pairwise(found) if sign.text == "-"}
    pieces = [piece.span() for piece in _MASKED.finditer(text)]
    if not whole.issuperset(pieces):
        return None
    # Another text may have a number where this one has NULL or a string.
    values = [
        (start, end) for start, end in pieces if sql[start : start + 2] != "--" and sql[start] not in '/"'
    ]
    sql = edited(sql, [(start, end, "1".ljust(end - start)) for start, end in values])
    structural = {start for statement in statement_tokens(sql) for start in structural_numbers(statement)}
    return tuple(number for number, (start, _) in enumerate(pieces) if start in structural)
