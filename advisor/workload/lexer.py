"""Splits SQL into tokens and statements as PostgreSQL does, with `standard_conforming_strings` on."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple, cast

Kind = Literal[
    "word",
    "quoted",  # an identifier in double quotes
    "string",
    "number",
    "parameter",
    "operator",
    "punctuation",
    "comment",
    "error",  # a quote or comment that never closes, or a character that SQL does not have
]


class Token(NamedTuple):
    kind: Kind
    text: str
    start: int
    end: int

    @property
    def keyword(self) -> str:
        """A word in lower case; empty for any other token."""
        return fold(self.text) if self.kind == "word" else ""

    @property
    def name(self) -> str:
        """The identifier that a word or a quoted identifier spells."""
        return (
            self.text[self.text.index('"') + 1 : -1].replace('""', '"')
            if self.kind == "quoted"
            else self.keyword
        )


# Negated classes, because a range up to the last code point is slow to compile.
_LETTER = r"[^\x00-@\[-^`{-\x7f]"
_TAG_PART = r"[^\x00-/:-@\[-^`{-\x7f]"
_WORD_PART = r"[^\x00-#%-/:-@\[-^`{-\x7f]"
# Groups are atomic, not possessive: before 3.11.5 Python matches a possessive group wrongly.
# Two strings with a line break between them are one.
_CONTINUED = r"'[ \t\f]*+(?:--[^\n\r]*+|)[\n\r](?>(?:[ \t\n\r\f\v]|--[^\n\r]*+)*)'"
_DIGITS = r"[0-9]++(?:_[0-9]++)*"
_TOKEN = re.compile(
    rf"""[ \t\n\r\f\v]*+(?:
      (?P<string>[eE]'(?>(?:[^'\\]++|\\.|''|{_CONTINUED})*)'
        |(?:[bBxXnN]|[uU]&)?'(?>(?:[^']++|''|{_CONTINUED})*)')
    | (?P<quoted>(?:[uU]&)?"(?>(?:[^"]++|"")*)")
    | (?P<unclosed>[eE]?'|")
    | (?P<word>{_LETTER}{_WORD_PART}*+)
    | (?P<number>0[xX](?:_?[0-9a-fA-F])+|0[oO](?:_?[0-7])+|0[bB](?:_?[01])+
        |(?:{_DIGITS}(?:\.(?!\.)(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?{_DIGITS})?)
    | (?P<punctuation>[(),;\[\]]|::|:=|:|\.\.?)
    | (?P<parameter>\$[0-9]++)
    | (?P<dollar>\$(?:{_LETTER}{_TAG_PART}*+)?\$)
    | (?P<comment>--[^\n\r]*+)
    | (?P<block>/\*)
    | (?P<operator>(?:[+*<>=~!@\#%^&|`?]|-(?!-)|/(?!\*)){{1,63}})
    | (?P<error>.)
    )""",
    re.VERBOSE | re.DOTALL,
)
_COMMENT_EDGE = re.compile(r"/\*|\*/")
_MAY_END_IN_SIGN = frozenset("~!@#%^&|`?")
_LOWER_CASE = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz")


def fold(word: str) -> str:
    """Lower case as the server applies it to a name without quotes: to ASCII letters only."""
    return word.lower() if word.isascii() else word.translate(_LOWER_CASE)


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


def tokens(sql: str, *, comments: bool = True, start: int = 0) -> Iterator[Token]:
    """Every token but white space. Never raises: what is malformed becomes an `error` token."""
    end = start
    while match := _TOKEN.match(sql, end):
        kind = match.lastgroup or "error"
        start, end = match.span(kind)
        if kind == "operator":
            text = match[kind]
            if text[-1] in "+-" and _MAY_END_IN_SIGN.isdisjoint(text):
                end = start + max(1, len(text.rstrip("+-")))
        elif kind == "dollar":
            closing = sql.find(match[kind], end)
            kind, end = ("error", len(sql)) if closing < 0 else ("string", closing + end - start)
        elif kind == "block":
            closing = _comment_end(sql, start)
            kind, end = ("error", len(sql)) if closing < 0 else ("comment", closing)
        elif kind == "unclosed":
            kind, end = "error", len(sql)
        if comments or kind != "comment":
            yield Token(cast(Kind, kind), sql[start:end], start, end)


def _comment_end(sql: str, start: int) -> int:
    depth = 0
    for edge in _COMMENT_EDGE.finditer(sql, start):
        depth += 1 if edge[0] == "/*" else -1
        if not depth:
            return edge.end()
    return -1


def statement_tokens(sql: str, start: int = 0) -> Iterator[list[Token]]:
    """The tokens of each statement, without comments and the closing semicolon."""
    statement: list[Token] = []
    parentheses = blocks = 0
    for token in tokens(sql, comments=False, start=start):
        if token.kind == "punctuation":
            if token.text == ";" and not parentheses and not blocks:
                if statement:
                    yield statement
                statement = []
                continue
            parentheses = max(0, parentheses + (token.text == "(") - (token.text == ")"))
        elif blocks:
            blocks += (token.keyword == "case") - (token.keyword == "end")
        elif len(token.text) == 6 and token.keyword == "atomic" and _opens_body(statement):
            blocks = 1
        statement.append(token)
    if statement:
        yield statement


def _opens_body(before: list[Token]) -> bool:
    return len(before) > 2 and before[0].keyword == "create" and before[-1].keyword == "begin"


def split_statements(sql: str) -> list[str]:
    """Each statement, from its first token to its last. Comments around it and empty statements go."""
    return [sql[statement[0].start : statement[-1].end] for statement in statement_tokens(sql)]


def parameter_number(token: Token) -> int:
    """The n of `$n`; 0, which no parameter has, if it is absurdly long."""
    return int(token.text[1:]) if len(token.text) < 10 else 0


def with_values(sql: str, values: Mapping[int, str]) -> str:
    """Write `values[n]`, which is SQL such as `'it''s'` or `NULL`, for each `$n` that has one."""
    edits = []
    for token in tokens(sql):
        if token.kind == "parameter" and (value := values.get(parameter_number(token))) is not None:
            before, after = sql[token.start - 1 : token.start], sql[token.end : token.end + 1]
            # `$1[2]` is valid, but `'{a,b}'[2]` is not; and a value must not fuse with its neighbours.
            if after == "[" or value.startswith(("-", "+")):
                value = f"({value})"
            edits.append((token.start, token.end, " " * _fuses(before) + value + " " * _fuses(after)))
    return edited(sql, edits)


def _fuses(neighbour: str) -> bool:
    return neighbour.isalnum() or neighbour in ("'", "_", "&", "$")


def edited(sql: str, edits: Iterable[tuple[int, int, str]]) -> str:
    """`sql` with each span, given by its start and end, replaced."""
    pieces, position = [], 0
    for start, end, replacement in sorted(edits):
        if start >= position:
            pieces += [sql[position:start], replacement]
            position = end
    return "".join(pieces) + sql[position:]


def string_literal(value: str) -> str:
    return "'" + value.replace("'", "''") + "'"
