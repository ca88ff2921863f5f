"""Reads the name of a type, into the spelling of pg_type."""

from advisor.views.grammar.nodes import Unsupported
from advisor.views.grammar.tokens import Cursor

_SYNONYMS = {
    "smallint": "int2",
    "int": "int4",
    "integer": "int4",
    "bigint": "int8",
    "real": "float4",
    "float": "float8",
    "decimal": "numeric",
    "dec": "numeric",
    "boolean": "bool",
    "char": "bpchar",
    "character": "bpchar",
}
_KNOWN = frozenset(
    {*_SYNONYMS.values(), "text", "varchar", "name", "bytea", "uuid", "json", "jsonb", "inet", "cidr"}
    | {"date", "time", "timetz", "timestamp", "timestamptz", "interval", "money"}
)
_INTERVAL_FIELDS = ("year", "month", "day", "hour", "minute", "second")


def read_type(cursor: Cursor) -> tuple[str, str]:
    """The type's bare name, and the whole type as it may be written in a cast. Built-in types only."""
    word = cursor.take().symbol
    if word == "double" and cursor.accept("precision"):
        word = "float8"
    elif word in ("char", "character") and cursor.accept("varying"):
        word = "varchar"
    name = _SYNONYMS.get(word, word)
    if name not in _KNOWN:
        raise Unsupported("a cast to a type that is not built in")
    modifier = "(1)" if word in ("char", "character") else ""
    if cursor.at("("):
        numbers = cursor.bracketed(lambda: cursor.several(cursor.take))
        if word == "float" or any(number.kind != "number" for number in numbers):
            raise cursor.stuck()
        modifier = f"({','.join(number.value for number in numbers)})"
    if name in ("time", "timestamp"):
        name += "tz" if cursor.accept("with", "time", "zone") else ""
        cursor.accept("without", "time", "zone")
    if name == "interval" and cursor.peek().symbol in _INTERVAL_FIELDS:
        raise cursor.stuck()
    while cursor.accept("[", "]"):
        modifier += "[]"
    return name, name + modifier


def read_interval_fields(cursor: Cursor) -> str:
    """What follows the string in `interval '3' month`, with a space before it."""
    first = cursor.accept_any(*_INTERVAL_FIELDS)
    if first and cursor.accept("to"):
        return f" {first} to {cursor.take().symbol}"
    return f" {first}" if first else ""
