"""Makes the texts of pg_stat_statements plannable: with `$n` for each constant, they are not always SQL."""

from collections.abc import Iterator, Sequence

from advisor.workload.lexer import Token, parameter_number, tokens, with_values

_TYPE_NAMES = frozenset(
    ["date", "time", "timetz", "timestamp", "timestamptz", "interval", "uuid", "json", "jsonb", "numeric"]
)
_TYPE_WORDS = frozenset(["with", "without", "time", "zone"])
_INTERVAL_FIELDS = frozenset(["year", "month", "day", "hour", "minute", "second", "to"])
_ARITHMETIC = frozenset("+-*/%")
_TAKE_ANY_TYPE = frozenset(
    {"count", "concat", "concat_ws", "format", "json_build_object", "jsonb_build_object"}
)
_EDGE = Token("punctuation", "", 0, 0)


def plannable(statement: str) -> str:
    """Respell the places where `$n` stands for a constant but a parameter would be refused."""
    if "$" not in statement:
        return statement
    statement = _with_groups_matched(statement)
    found = [*[_EDGE] * 4, *tokens(statement, comments=False), *[_EDGE] * 4]
    words = [token.keyword or token.text for token in found]
    callers = list(_callers(words))
    for place in reversed([place for place, token in enumerate(found) if token.kind == "parameter"]):
        first = last = place
        while words[first - 1] in _TYPE_WORDS | _TYPE_NAMES:
            first -= 1
        # The words before it are also those of AT TIME ZONE.
        if first < place and words[first] in _TYPE_NAMES and words[first - 1] != "at":
            while words[first] == "interval" and words[last + 1] in _INTERVAL_FIELDS:
                last += 1
            text = f" CAST({words[place]} AS {' '.join(words[first:place] + words[place + 1 : last + 1])})"
        elif words[place - 2 : place] == ["extract", "("] and words[place + 1] == "from":
            first, last, text = place - 2, place + 1, f" pg_catalog.extract({words[place]},"
        elif type_name := _lost_type(words, place, callers[place]):
            first, text = place, f"{words[place]}::{type_name}"
        else:
            continue
        statement = statement[: found[first].start] + text + statement[found[last].end :]
    return statement


def _with_groups_matched(statement: str) -> str:
    """`date_trunc($1, t)` and `GROUP BY date_trunc($2, t)` were one expression, and must be one again."""
    found = list(tokens(statement, comments=False))
    words = ["$" if token.kind == "parameter" else token.keyword or token.text for token in found]
    if "group" not in words:
        return statement
    same = {number: number for number in (parameter_number(t) for t in found if t.kind == "parameter")}
    seen: dict[tuple[str, ...], list[int]] = {}
    opened = []
    grouping = False
    for place, word in enumerate(words):
        grouping = word == "group" or (grouping and word not in ("select", "where", "having"))
        if word == "(":
            opened.append(max(place - 1, 0))
        elif word == ")" and opened:
            start = opened.pop()
            numbers = [parameter_number(t) for t in found[start:place] if t.kind == "parameter"]
            earlier = seen.setdefault(tuple(words[start:place]), numbers)
            same.update(zip(numbers, earlier, strict=True) if grouping else ())
    if len(set(same.values())) == len(same):
        return statement
    # The server wants the numbers without a gap.
    compact = {old: new for new, old in enumerate(sorted(set(same.values())), 1)}
    return with_values(statement, {number: f"${compact[old]}" for number, old in same.items()})


def _lost_type(words: Sequence[str], place: int, caller: str) -> str | None:
    """The likely type of a constant, where nothing around a parameter would tell the server."""
    before, after, beyond = words[place - 1], words[place + 1], words[place + 2]
    if caller in _TAKE_ANY_TYPE and before in ("(", ",") and after in (")", ","):
        return "text"
    if after == "is" and beyond in ("null", "not") and words.count(words[place]) == 1:
        return None if before in _ARITHMETIC else "text"
    if after in _ARITHMETIC and beyond.startswith("$") and before not in _ARITHMETIC:
        return "int"
    if caller in ("sum", "avg") and before == "then":
        return "int" if after == "end" or (after == "else" and beyond.startswith("$")) else None
    ago = words[place - 4 : place] == ["now", "(", ")", "-"] or words[place - 2 : place] == [
        "current_timestamp",
        "-",
    ]
    return "interval" if ago and after not in ("::", "*") else None


def _callers(words: Sequence[str]) -> Iterator[str]:
    """For each word, the word before the innermost parenthesis that is open."""
    opened = [""]
    for before, word in zip(["", *words], words, strict=False):
        if word == "(":
            opened.append(before)
        elif word == ")" and len(opened) > 1:
            opened.pop()
        yield opened[-1]
