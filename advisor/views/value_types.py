"""The type of an expression, as far as a rewrite must know it. None stands for any other, or for doubt."""

import re
from collections.abc import Iterable

from advisor.postgres.catalog import Column
from advisor.views.grammar.nodes import Call, Case, Node
from advisor.views.statement import Statement

INTEGERS = ("int", "bigint")  # "int" is smallint too: both sum to a bigint
EXACT = (*INTEGERS, "numeric")
UNTYPED = ("string", "null")

_BY_OID = {
    16: "bool",
    20: "bigint",
    21: "int",
    23: "int",
    25: "text",
    700: "float",
    701: "float",
    1042: "char",
    1043: "text",
    1082: "date",
    1083: "time",
    1114: "timestamp",
    1184: "timestamptz",
    1186: "interval",
    1700: "numeric",
    2950: "uuid",
}
_BY_NAME = {
    **{name: name for name in ("bool", "text", "date", "timestamp", "timestamptz", "interval", "numeric")},
    "int2": "int",
    "int4": "int",
    "int8": "bigint",
    "float4": "float",
    "float8": "float",
}
_LADDERS = ((*EXACT, "float"), ("date", "timestamp"))
_TESTS = ("and", "or", "not", "is", "distinct", "between", "in", "escaped", "quantified", "exists")
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
PATTERNS = ("~~", "~~*", "!~~", "!~~*")
TEXT_FUNCTIONS = ("lower", "upper", "btrim", "ltrim", "rtrim", "left", "right", "substring", "substr")
CHOICES = ("coalesce", "greatest", "least")
# Equal values of these are the same value. Not so 1.0 and 1.00, 0 and -0, or 1 day and 24 hours.
GROUPABLE = ("bool", *INTEGERS, "text", "date", "time", "timestamp", "timestamptz", "uuid")


def has_builtin_collation(column: Column) -> bool:
    """Only a collation of one's own making can call two different texts equal."""
    return column.collation is None or column.collation.startswith("pg_catalog.")


def column_family(column: Column) -> str | None:
    return _BY_OID.get(column.type_oid) if has_builtin_collation(column) else None


def is_groupable(column: Column) -> bool:
    family = column_family(column)
    return family in GROUPABLE or (family in ("numeric", "char") and "(" in column.type)


def are_twins(one: Column, other: Column) -> bool:
    """Whether, where the two are equal, each can stand for the other."""
    return is_groupable(one) and (one.type, one.collation) == (other.type, other.collation)


def common_family(families: Iterable[str | None]) -> str | None:
    """As CASE and COALESCE choose it."""
    typed = set(families) - set(UNTYPED)
    if len(typed) <= 1:
        return typed.pop() if typed else "text"
    ladder = next((ladder for ladder in _LADDERS if typed <= set(ladder)), ())
    return next((family for family in reversed(ladder) if family in typed), None)


def family_of(statement: Statement, node: Node) -> str | None:
    if node not in statement.families:
        statement.families[node] = _family(statement, node)
    return statement.families[node]


def _family(statement: Statement, node: Node) -> str | None:
    if node.kind == "column":
        if column := statement.column(node):
            return column_family(column)
        behind = statement.definition(node)
        return common_family([family_of(statement, behind)]) if behind else None
    if node.kind == "number":
        if not node.name.isdigit():
            return "numeric"
        # At the edges, a minus sign before the number changes its type.
        return "int" if len(node.name) < 10 else "bigint" if 10 < len(node.name) < 19 else None
    if node.kind in ("string", "constant"):
        return node.kind if node.kind == "string" else "null" if node.name == "null" else "bool"
    if node.kind == "cast":
        return None if "[" in node.form else _BY_NAME.get(node.name)
    if node.kind in _TESTS or (node.kind == "operator" and node.name in (*COMPARISONS, *PATTERNS)):
        return "bool"
    if isinstance(node, Case):
        return common_family(family_of(statement, result) for result in node.results)
    if isinstance(node, Call):
        return _result(node, [family_of(statement, argument) for argument in node.arguments])
    if node.kind in ("operator", "sign") and node.name in ("+", "-", "*", "/", "%"):
        return _arithmetic(node.name, [family_of(statement, part) for part in node.args])
    return None


def _arithmetic(operator: str, families: list[str | None]) -> str | None:
    if all(family in _LADDERS[0] for family in families):
        return common_family(families)
    if operator in "+-" and families[0] in ("date", "timestamp") and families[1:] == ["interval"]:
        return "timestamp"
    return "int" if operator == "-" and families == ["date", "date"] else None


def _result(call: Call, families: list[str | None]) -> str | None:
    name, first = call.name, families[0] if families else None
    if name in CHOICES:
        return common_family(families)
    if name in TEXT_FUNCTIONS:
        return "text" if first in ("text", "char") else None
    if name in ("min", "max", "abs"):
        return first if first in _LADDERS[0] else None
    if name in ("sum", "avg") and first in EXACT:
        return "bigint" if (name, first) == ("sum", "int") else "numeric"
    if name == "nullif":
        return first if first in EXACT and common_family(families) == first else None
    if name == "date_trunc":
        return "timestamp" if families[1:] == ["timestamp"] else None
    if name == "round":
        return "numeric" if first == "numeric" else None
    return {"extract": "numeric", "count": "bigint", "length": "int", "date": "date"}.get(name)


def scale_of(statement: Statement, node: Node) -> int | None:
    """The number of decimal places of an exact number, if it is the same in every row."""
    if node not in statement.scales:
        statement.scales[node] = _scale(statement, node)
    return statement.scales[node]


def _scale(statement: Statement, node: Node) -> int | None:
    if family_of(statement, node) in INTEGERS or (isinstance(node, Call) and node.name == "extract"):
        return 0
    column = statement.column(node)
    if column or node.kind == "cast":
        found = re.search(r"numeric\(\d+(?:,(\d+))?\)", column.type if column else node.form)
        return int(found[1] or 0) if found else None if column else scale_of(statement, node.args[0])
    if behind := statement.definition(node):
        return scale_of(statement, behind)
    if node.kind == "number":
        return None if "e" in node.name.lower() else len(node.name.partition(".")[2])
    if isinstance(node, Call) and node.name == "round":
        places = node.arguments[1].name if node.arguments[1:] else "0"
        return int(places) if places.isdigit() else None
    parts = (
        node.results if isinstance(node, Case) else node.arguments if isinstance(node, Call) else node.args
    )
    found_scales = [scale_of(statement, part) for part in parts if part.form != "NULL"]
    scales = [scale for scale in found_scales if scale is not None]
    if not scales or len(scales) < len(found_scales):
        return None
    if node.kind in ("operator", "sign"):
        return sum(scales) if node.name == "*" else None if node.name == "/" else max(scales)
    if node.name in ("sum", "min", "max", "abs", "nullif"):
        return scales[0]
    return scales[0] if (isinstance(node, Case) or node.name in CHOICES) and len(set(scales)) == 1 else None


def extracted_unit(call: Node) -> str:
    """The "year" of extract(year FROM …) or date_trunc('year', …)."""
    found = re.match(r"extract\((\w+)", call.form)
    return found[1] if found else call.args[0].name.strip("'").lower()
