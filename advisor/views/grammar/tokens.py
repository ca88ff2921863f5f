"""Steps through the tokens of a statement."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from advisor.views.grammar.nodes import Unsupported
from advisor.workload.lexer import tokens

T = TypeVar("T")

_MAX_NAME_BYTES = 63
_PLAIN = {
    "string": re.compile(r"[eE]?'.*|\$.*", re.DOTALL),
    "quoted": re.compile(r'".+"', re.DOTALL),
    "number": re.compile(r"[0-9.]+([eE][-+]?[0-9]+)?"),
}

# The words that cannot name a column without quotes.
RESERVED = frozenset(
    """all analyse analyze and any array as asc asymmetric authorization binary both case cast check collate
    collation column concurrently constraint create cross current_catalog current_date current_role
    current_schema current_time current_timestamp current_user default deferrable desc distinct do else end
    except false fetch for foreign freeze from full grant group having ilike in initially inner intersect into
    is isnull join lateral leading left like limit localtime localtimestamp natural not notnull null offset on
    only or order outer overlaps placing primary references returning right select session_user similar some
    symmetric system_user table tablesample then to trailing true union unique user using variadic verbose
    when where window with""".split()  # noqa: SIM905
)


class Token(NamedTuple):
    kind: str
    value: str  # a name as the server takes it; else the text
    start: int
    end: int

    @property
    def symbol(self) -> str:
        """The keyword or sign that it may be."""
        return self.value if self.kind in ("word", "punctuation", "operator") else ""

    @property
    def is_name(self) -> bool:
        return self.kind == "quoted" or (self.kind == "word" and self.value not in RESERVED)


def tokenize(text: str) -> Iterator[Token]:
    for token in tokens(text, comments=False):
        plain = _PLAIN.get(token.kind)
        if token.kind == "error" or (plain and not plain.fullmatch(token.text)):
            raise Unsupported("a token that is not understood")
        if len(token.name.encode(errors="replace")) > _MAX_NAME_BYTES:
            raise Unsupported("a name that the server would cut short")
        yield Token(token.kind, token.name or token.text, token.start, token.end)


class Cursor:
    def __init__(self, text: str) -> None:
        self.tokens = [*tokenize(text), Token("end", "", len(text), len(text))]
        self.position = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    @property
    def start(self) -> int:
        """Where the next token begins."""
        return self.peek().start

    @property
    def end(self) -> int:
        """Where the last token that was taken ends."""
        return self.tokens[self.position - 1].end

    def take(self) -> Token:
        token = self.peek()
        if token.kind == "end":
            raise self.stuck()
        self.position += 1
        return token

    def at(self, *symbols: str) -> bool:
        return all(self.peek(ahead).symbol == symbol for ahead, symbol in enumerate(symbols))

    def accept(self, *symbols: str) -> bool:
        """Take these symbols if they come next, in this order."""
        found = self.at(*symbols)
        self.position += len(symbols) if found else 0
        return found

    def accept_any(self, *symbols: str) -> str | None:
        return self.take().value if self.peek().symbol in symbols else None

    def expect(self, *symbols: str) -> None:
        if not self.accept(*symbols):
            raise self.stuck()

    def name(self, *, after_keyword: bool = False) -> str:
        """A name; after AS or a dot, a reserved word is one too."""
        if not (self.peek().is_name or (after_keyword and self.peek().kind == "word")):
            raise self.stuck()
        return self.take().value

    def several(self, read: Callable[[], T]) -> list[T]:
        found = [read()]
        while self.accept(","):
            found.append(read())
        return found

    def bracketed(self, read: Callable[[], T]) -> T:
        self.expect("(")
        found = read()
        self.expect(")")
        return found

    def stuck(self) -> Unsupported:
        symbol = self.peek().symbol
        return Unsupported(f"{symbol.upper()} in this place" if symbol in RESERVED else "this syntax")
