"""Which keys no write can trip over: expressions that cannot raise, and entries that always fit."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from advisor.indexes.definition import IndexKey
from advisor.indexes.deparsed import Node, index_keys
from advisor.indexes.facts import CHARACTER_BYTES, TEXT_TYPES, TableFacts, without_relabelling

MAY_RAISE = "the expression may raise an error, change over time or reveal a value from a query"
MAY_OUTGROW = (
    "a value may outgrow a B-tree entry, which would make a write fail; "
    "a length limit in the type or in a CHECK would allow it"
)

_ENTRY_BYTES = 2600  # of a B-tree entry's 2,704, less its header and padding
_TIMESTAMP = "timestamp without time zone"
_INTEGERS = ("smallint", "integer", "bigint")
_CALENDAR_UNITS = ("year", "quarter", "month", "week", "day")
_FIELDS = (*_CALENDAR_UNITS, "dow", "isodow", "doy", "isoyear", "epoch")
_CLOCK_UNITS = ("hour", "minute", "second")
# Everybody can read an index's definition, so a constant in one of these may be no more than a separator.
_TAKE_VALUES = ("coalesce", "||", "trim", "btrim", "ltrim", "rtrim")
_PLAIN_CONSTANT_LENGTH = 2
_CONSTANT_TYPES = (*TEXT_TYPES, *_INTEGERS, "bpchar", "text[]", "numeric", "jsonb", "regconfig")
_SAFE_CASTS = {
    **{(source, "text"): None for source in TEXT_TYPES},
    **{(source, "text"): 40 for source in (*_INTEGERS, "uuid")},
    **{(source, "numeric"): 20 for source in _INTEGERS},
    **{(source, "double precision"): 8 for source in (*_INTEGERS, "real")},
    ("smallint", "integer"): 4,
    ("smallint", "bigint"): 8,
    ("integer", "bigint"): 8,
    (_TIMESTAMP, "date"): 4,
}


@dataclass(frozen=True)
class Term:
    """A column, or a safe expression over one table's columns."""

    key: IndexKey
    type: str = field(compare=False)
    most_bytes: int | None = field(compare=False)
    columns: tuple[str, ...] = field(compare=False)


def column_term(name: str, facts: TableFacts) -> Term:
    return Term(IndexKey(name), facts.columns[name].type, facts.columns[name].most_bytes, (name,))


def term_of(node: Node, facts: TableFacts) -> Term | None:
    """None unless the expression gives a value, and always the same one, for every row."""
    if node.kind == "column":
        return column_term(node.name, facts) if node.name in facts.columns else None
    terms = [term_of(argument, facts) for argument in node.arguments if argument.value is None]
    known = [term for term in terms if term]
    if not known or len(known) < len(terms) or not _is_built_in(node):
        return None
    if without_relabelling(node) is not node and known[0].type in ("text", "character varying"):
        return known[0]
    result = _result(
        node, known, [argument.value for argument in node.arguments if argument.value is not None]
    )
    return result and Term(IndexKey(expression=node.sql), *result, node.columns)


def _is_built_in(node: Node) -> bool:
    """Another schema's operator, or a domain's check on a constant, could run any code."""
    casts = [each for each in node.arguments if each.kind == "cast" and each.value is not None]
    plain = all(each.name in _CONSTANT_TYPES and each.arguments[0].kind == "constant" for each in casts)
    return plain and "OPERATOR(" not in node.sql


def fits_btree(terms: Iterable[Term], facts: TableFacts) -> bool:
    """Whether every row that the table accepts today has an entry short enough."""
    terms = list(terms)
    if sum((term.most_bytes or _ENTRY_BYTES) + 8 for term in terms) <= _ENTRY_BYTES:
        return True
    keys = {term.key for term in terms}
    return any(
        keys <= {term.key for key in index_keys(index.definition) if (term := term_of(key.node, facts))}
        for index in facts.indexes
        if index.method == "btree" and not index.predicate
    )


def _result(node: Node, terms: list[Term], constants: list[str]) -> tuple[str, int | None] | None:
    """The type and the greatest size of an operation on safe terms, if it is safe itself."""
    name, first = node.name, terms[0]
    size = first.most_bytes
    texts = all(term.type in TEXT_TYPES for term in terms)
    if node.kind == "cast":
        return (name, _SAFE_CASTS[first.type, name] or size) if (first.type, name) in _SAFE_CASTS else None
    if name in _TAKE_VALUES and any(len(text) > _PLAIN_CONSTANT_LENGTH for text in constants):
        return None
    if name == "coalesce" or (name == "||" and texts):
        sizes = [term.most_bytes or 0 for term in terms]
        total = sum(sizes) + sum(len(text) * CHARACTER_BYTES for text in constants)
        return first.type, total if all(sizes) else None
    if len(terms) > 1:
        return None
    if name == "to_tsvector" and len(constants) == 1 and texts and node.arguments[0].name == "regconfig":
        return "tsvector", None
    if first.type in ("date", _TIMESTAMP, "timestamp with time zone"):
        return _time_result(name, first.type, constants)
    if node.arguments[0].value is not None:
        return None
    if first.type == "jsonb" and name in ("->", "#>", "->>", "#>>"):
        return "text" if name.endswith(">>") else "jsonb", None
    return _text_result(name, size, constants) if texts else None


def _text_result(name: str, size: int | None, constants: list[str]) -> tuple[str, int | None] | None:
    counts = [int(text) for text in constants if text.isdecimal()]
    if name in ("lower", "upper"):
        return "text", size and size * 3 // 2  # a letter may become several
    if name in ("trim", "btrim", "ltrim", "rtrim", "reverse"):
        return "text", size
    if name in ("length", "char_length"):
        return "integer", 4
    if name == "md5":
        return "text", 36
    if name in ("left", "right", "substr", "substring") and counts and len(counts) == len(constants):
        open_ended = name.startswith("sub") and len(counts) == 1
        return "text", size if open_ended else counts[-1] * CHARACTER_BYTES + 4
    return None


def _time_result(name: str, source: str, constants: list[str]) -> tuple[str, int] | None:
    if source.endswith("with time zone"):  # anything else about it depends on the session's zone
        return (_TIMESTAMP, 8) if name in ("AT TIME ZONE", "timezone") and constants == ["UTC"] else None
    unit = constants[0].lower() if len(constants) == 1 else None
    clock = _CLOCK_UNITS if source == _TIMESTAMP else ()
    if name == "date" and not constants:
        return "date", 4
    if name == "date_trunc" and clock and unit in (*_CALENDAR_UNITS, *clock):
        return _TIMESTAMP, 8
    if name == "extract" and unit in (*_FIELDS, *clock):
        return "numeric", 20
    return ("double precision", 8) if name == "date_part" and clock and unit in (*_FIELDS, *clock) else None
