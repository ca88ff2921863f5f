"""Writes out the single statement that one execution ran, with its values in place."""

import re
from collections.abc import Iterator, Sequence

from advisor.workload.lexer import Token, parameter_number, statement_tokens, tokens, with_values
from advisor.workload.messages import query_start

MAX_VALUE_LENGTH = 16 * 1024  # a longer value stays a parameter

_FIRST_PARAMETER = re.compile(r"[^$]{0,40}(?=\$1 = )")
_PARAMETER = re.compile(r"\$([0-9]{1,6}) = (NULL|'(?>[^']*+(?:''[^']*+)*)')(?:, |\s*\Z)")
_UNTYPED = ("", "text", "varchar", "unknown")
_TYPE_NAMES = frozenset(
    {"date", "time", "timetz", "timestamp", "timestamptz", "interval", "uuid", "json", "jsonb", "numeric"}
)
_INTERVAL_FIELDS = frozenset({"year", "month", "day", "hour", "minute", "second", "to"})
_ZONE_CLAUSES = (["with", "time", "zone"], ["without", "time", "zone"])


def sample_of(message: str, detail: str = "", prepared: str | None = None) -> str:
    """The query of the message's first statement. `prepared` is the PREPARE that it executes, if any."""
    statement = next(statement_tokens(message))
    values = logged_parameters(detail)
    if prepared is not None:
        definition = next(statement_tokens(prepared))
        start = query_start(definition)
        arguments = _arguments(message, statement[2:], _items(prepared, definition[2 : max(start - 1, 0)]))
        values = {number: with_values(argument, values) for number, argument in enumerate(arguments, 1)}
        message, statement = prepared, definition
    query = statement[query_start(statement) :]
    sql = _without_long_values(message, query)
    values = {number: value for number, value in values.items() if len(value) <= MAX_VALUE_LENGTH}
    return with_values(sql, values) if values else sql


def logged_parameters(detail: str) -> dict[int, str]:
    """The values of `parameters: $1 = 'a', $2 = NULL`, without those that the server has shortened."""
    values = {}
    label = _FIRST_PARAMETER.match(detail)
    position = label.end() if label else len(detail)
    while parameter := _PARAMETER.match(detail, position):
        if not parameter[2].endswith("...'"):
            values[int(parameter[1])] = parameter[2]
        position = parameter.end()
    return values


def _items(sql: str, bracketed: Sequence[Token]) -> list[str]:
    """The text of each item in `(a, b, c)`."""
    items, depth, start = [], 0, 0
    for token in bracketed:
        depth -= token.text in (")", "]")
        if (depth == 1 and token.text == ",") or (depth == 0 and token.text == ")"):
            items.append(sql[start : token.start].strip(" "))
        if (depth == 1 and token.text == ",") or (depth == 0 and token.text == "("):
            start = token.end
        depth += token.text in ("(", "[")
    return items


def _arguments(sql: str, bracketed: Sequence[Token], types: list[str]) -> Iterator[str]:
    for position, argument in enumerate(_items(sql, bracketed)):
        parts = list(tokens(argument, comments=False))
        type_name = types[position].strip() if position < len(types) else ""
        if len(parts) != 1:
            yield f"({argument})"
        elif parts[0].kind == "string" and type_name.lower() not in _UNTYPED:
            yield f"CAST({parts[0].text} AS {type_name})"
        else:
            yield parts[0].text


def _without_long_values(sql: str, query: Sequence[Token]) -> str:
    number = max((parameter_number(token) for token in query if token.kind == "parameter"), default=0)
    pieces, position = [], query[0].start
    for token in query:
        if token.kind == "string" and len(token.text) > MAX_VALUE_LENGTH:
            number += 1
            pieces += [sql[position : token.start], f" ${number}"]
            position = token.end
    return "".join(pieces) + sql[position : query[-1].end]


def typed_parameters(statement: Sequence[Token]) -> Iterator[tuple[int, int, str]]:
    """Start, end and valid SQL for each `interval $1`, which pg_stat_statements makes of `interval '1h'`."""
    words = [token.keyword or token.text for token in statement] + [""]
    for position, word in enumerate(words):
        if word not in _TYPE_NAMES:
            continue
        value = position + (4 if words[position + 1 : position + 4] in _ZONE_CLAUSES else 1)
        if value < len(statement) and statement[value].kind == "parameter":
            last = value
            while word == "interval" and words[last + 1] in _INTERVAL_FIELDS:
                last += 1
            type_name = " ".join(words[position:value] + words[value + 1 : last + 1])
            yield statement[position].start, statement[last].end, f"CAST({words[value]} AS {type_name})"
