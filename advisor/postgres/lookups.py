"""The part of an UPDATE, a DELETE or a locking read that finds its rows, as a SELECT that can be timed."""

from advisor.workload.lexer import Token, edited, tokens

_STRENGTHS = (["update"], ["share"], ["no", "key", "update"], ["key", "share"])
_AFTER_LOCKS = (")", ";", "", "for", "limit", "offset", "fetch")


def lookup(statement: str) -> str | None:
    """None for any other statement. What a WITH clause does is kept, so the result needs vetting."""
    outer = _outside_parentheses(statement)
    words = [token.keyword for token in outer]
    verbs = ("select", "insert", "update", "delete", "merge")
    verb = next((place for place, word in enumerate(words) if word in verbs), None)
    if verb is None or words[verb] not in ("update", "delete"):
        return None

    def first(wanted: tuple[str, ...], start: int) -> int:
        places = (place for place in range(start, len(outer)) if words[place] in wanted)
        # FROM also ends IS DISTINCT FROM, and any word can follow a dot.
        return next(
            (p for p in places if words[p - 1] != "distinct" and outer[p - 1].text != "."), len(outer)
        )

    def text(start: int, end: int) -> str:
        return statement[outer[start].start : outer[end - 1].end] if start < end else ""

    updates = words[verb] == "update"
    target = verb + (1 if updates else 2)
    end = first(("returning",), target)
    where = min(first(("where",), target), end)
    others = min(first(("from",) if updates else ("using",), target), where)
    target_end = min(first(("set",), target), others) if updates else others
    alias = next((token for token in reversed(outer[target:target_end]) if token.name), None)
    if alias is None:
        return None
    sources = ", ".join(filter(None, [text(target, target_end), text(others + 1, where)]))
    # Every column, since a write always visits the table and never makes do with an index alone.
    return f"{text(0, verb)} SELECT {alias.text}.* FROM {sources} {text(where, end)}".strip()


def without_locks(statement: str) -> str:
    """Without any FOR UPDATE or FOR SHARE clause. The result needs vetting."""
    found = list(tokens(statement, comments=False))
    words = [*(token.keyword or token.text for token in found), ""]
    clauses = []
    for place, word in enumerate(words):
        if word == "for" and any(words[place + 1 : place + 1 + len(each)] == each for each in _STRENGTHS):
            end = next(end for end in range(place + 1, len(words)) if words[end] in _AFTER_LOCKS)
            clauses.append((found[place].start, found[end - 1].end, ""))
    return edited(statement, clauses).strip()


def _outside_parentheses(statement: str) -> list[Token]:
    outer = []
    depth = 0
    for token in tokens(statement, comments=False):
        depth -= token.text == ")"
        if depth == 0 and token.text != ";":
            outer.append(token)
        depth += token.text == "("
    return outer
