"""Every name in a text that could be a function, an operator, a relation or a type. It errs towards more."""

from dataclasses import dataclass
from functools import lru_cache

from advisor.workload.lexer import Kind, Token, tokens

Name = tuple[str | None, str]  # the schema, if one is written

_LONGEST_NAME_BYTES = 63
# The grammar looks these operators up on the search path.
_IMPLIED_OPERATORS = {
    "in": ("=", "<>"),
    "case": ("=",),
    "nullif": ("=",),
    "using": ("=",),
    "natural": ("=",),
    "distinct": ("=",),
    "cycle": ("=", "<>"),
    "between": ("<", "<=", ">", ">="),
    "like": ("~~", "!~~"),
    "ilike": ("~~*", "!~~*"),
    "similar": ("~", "!~"),
}
# Reserved words that an expression follows, never a relation or a bare type.
_BEFORE_EXPRESSION = frozenset({"select", "where", "and", "or", "on", "having", "when"})
_VALUES = ("string", "number", "parameter")
_NOTHING = Token("punctuation", "", 0, 0)


@dataclass(frozen=True)
class Mentions:
    calls: frozenset[Name]
    # `x.f` and `(x).f` can call a function f. The first form passes a whole row.
    fields: frozenset[tuple[str, bool]]
    operators: frozenset[Name]
    objects: frozenset[Name]  # relations and types
    words: frozenset[str]
    has_star: bool
    readable: bool  # False if the server could see names in it that are missed here
    needs_utf8: bool  # in another encoding, the server folds or shortens some name differently


def mentions(sql: str) -> Mentions:
    # Without its values, each sample of a shape is the same text.
    names = ((kind, "" if kind in _VALUES else text) for kind, text, _, _ in tokens(sql, comments=False))
    return _mentions(tuple(names))


@lru_cache(maxsize=256)
def _mentions(spelled: tuple[tuple[Kind, str], ...]) -> Mentions:
    found = [_NOTHING, _NOTHING, *(Token(kind, text or "0", 0, 0) for kind, text in spelled), _NOTHING]
    calls: set[Name] = set()
    fields: set[tuple[str, bool]] = set()
    operators: set[Name] = set()
    objects: set[Name] = set()
    words: set[str] = set()
    has_star, readable, needs_utf8 = False, True, False
    for earlier, before, token, after in zip(found, found[1:], found[2:], found[3:], strict=False):
        if token.kind not in ("word", "quoted", "operator"):
            readable &= token.kind != "error"
            continue
        schema = truncated(earlier.name) if before.text == "." and earlier.name else None
        if token.kind == "operator":
            has_star |= token.text == "*" and _is_star(before, after)
            if token.text != "*" or not (
                after.keyword == "from" or (earlier.keyword, before.text) == ("count", "(")
            ):
                operators.add((schema, "<>" if token.text == "!=" else token.text))
            continue
        # U&"..." spells a name in escapes.
        readable &= token.kind == "word" or token.text[0] == '"'
        name = truncated(token.name)
        words.add(name)
        if not token.name.isascii():
            needs_utf8 |= name != token.name or token.keyword != token.keyword.lower()
        operators.update((None, implied) for implied in _IMPLIED_OPERATORS.get(token.keyword, ()))
        if after.text == "(":
            calls.add((schema, name))
        elif before.text == ".":
            fields.add((name, schema is not None))
        if before.text == "." and schema is None:
            objects.add((None, name))  # `(x).t` casts to a type t
        plain_column = after.kind == "operator" or after.text in (",", ")") or after.keyword == "from"
        if not (plain_column and (before.keyword in _BEFORE_EXPRESSION or before.kind == "operator")):
            objects.add((schema, name))
    parts = (frozenset(calls), frozenset(fields), frozenset(operators), frozenset(objects), frozenset(words))
    return Mentions(*parts, has_star or "table" in words, readable, needs_utf8)


def truncated(name: str) -> str:
    """A name as the server shortens it."""
    if len(name) * 4 <= _LONGEST_NAME_BYTES:
        return name
    return name.encode(errors="replace")[:_LONGEST_NAME_BYTES].decode(errors="ignore")


def _is_star(before: Token, after: Token) -> bool:
    return before.text != "(" and (after.text in ("", ",", ")", ";") or after.keyword in ("from", "into"))
