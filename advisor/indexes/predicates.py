"""Which of a query's conditions may become the predicate of a partial index.

Everybody can read a predicate in the catalog, so its constants are only frequent values of a column
that has few.
"""

import csv
from dataclasses import dataclass, field

from advisor.indexes.deparsed import Node
from advisor.indexes.facts import TableFacts, without_relabelling
from advisor.postgres.names import identifier, literal

MOST_SHARE = 0.7  # of the rows; beyond it a complete index is hardly larger
_MOST_DISTINCT = 50
_FEWEST_ROWS = 20
_TRUTH_TESTS = {"NOT": "f", "IS FALSE": "f", "IS NOT TRUE": "f", "IS TRUE": "t", "IS NOT FALSE": "t"}
_COMPARISONS = ("<", "<=", ">", ">=", "=", "<>")
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_COMPARABLE = ("smallint", "integer", "bigint", "numeric", "date", "timestamp")
_UNKNOWN_SHARE = 0.5


@dataclass(frozen=True, order=True)
class Predicate:
    sql: str
    columns: tuple[str, ...] = field(compare=False)
    share: float = field(compare=False)
    # Its constant is one of several as common, so the next execution may well name another.
    arbitrary: bool = field(default=False, compare=False)


def predicate_of(condition: Node, facts: TableFacts) -> Predicate | None:
    found = _read(condition, facts)
    return found if found and found.share <= MOST_SHARE else None


def _read(condition: Node, facts: TableFacts) -> Predicate | None:
    operator, columns = condition.name, condition.columns
    if condition.kind == "column":
        return Predicate(identifier(operator), columns, facts.columns[operator].frequent.get("t", 0))
    subject = without_relabelling(condition.arguments[0]) if condition.kind == "operator" else condition
    if subject.kind != "column":
        return None
    name, column = identifier(subject.name), facts.columns[subject.name]
    if operator in ("IS NULL", "IS NOT NULL"):
        share = column.null_share if operator == "IS NULL" else 1 - column.null_share
        return Predicate(f"{name} {operator}", columns, share)
    if operator in _TRUTH_TESTS:
        sql = f"NOT {name}" if operator == "NOT" else f"{name} {operator}"
        return Predicate(sql, columns, column.frequent.get(_TRUTH_TESTS[operator], 0))
    other = condition.arguments[-1]
    if other.kind == "column" and operator in _COMPARISONS:
        alike = column.type == facts.columns[other.name].type and column.type.startswith(_COMPARABLE)
        # One spelling, so that queries which write it either way round share an index.
        first, second = sorted((name, identifier(other.name)))
        sql = f"{first} {operator if first == name else _MIRRORED.get(operator, operator)} {second}"
        return Predicate(sql, columns, _UNKNOWN_SHARE) if alike else None
    if other.value is None or operator not in ("=", "<>", "= ANY") or column.distinct > _MOST_DISTINCT:
        return None
    values = sorted(set(_elements(other.value))) if operator == "= ANY" else [other.value]
    frequent = {
        value.rstrip(" ") if column.type == "character" else value: share
        for value, share in column.frequent.items()
    }
    shares = [frequent.get(value, 0) for value in values]
    if not values or min(shares) * facts.rows < _FEWEST_ROWS:
        return None
    listed = ", ".join(map(literal, values))
    sql = f"{name} IN ({listed})" if operator == "= ANY" else f"{name} {operator} {listed}"
    share = 1 - sum(shares) if operator == "<>" else sum(shares)
    return Predicate(
        sql, columns, share, arbitrary=operator != "<>" and 2 * max(shares) > max(frequent.values())
    )


def _elements(array: str) -> list[str]:
    plain = array[1:-1].isprintable() and len(array) < 2000
    return next(csv.reader([array[1:-1]], escapechar="\\", doublequote=False), []) if plain else []
