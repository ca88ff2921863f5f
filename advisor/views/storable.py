"""What a view may compute ahead of time: the same under any settings, and for any row without an error."""

import re
from collections.abc import Sequence

from advisor.views.body import Body
from advisor.views.canonical import is_sum_or_product
from advisor.views.grammar.nodes import Call, Case, Node, Select
from advisor.views.value_types import (
    CHOICES,
    COMPARISONS,
    EXACT,
    INTEGERS,
    PATTERNS,
    TEXT_FUNCTIONS,
    common_family,
    extracted_unit,
    family_of,
)

_DATE = r"\d{4}-\d\d-\d\d"
# A quoted value that no setting reads differently, by the type that it is given. No number is among them:
# in a log, a quoted one was a parameter, which no stored value matches.
_LITERALS = {
    "text": r"[^\\]*",
    "char": r"[^\\]*",
    "date": _DATE,
    "timestamp": _DATE + r"( \d\d:\d\d(:\d\d(\.\d+)?)?)?",
    "interval": r"\d{1,4}( (year|month|week|day|hour|minute|second)s?)?",
    "uuid": "[-0-9a-fA-F]+",
}
_UNITS = ("year", "isoyear", "quarter", "month", "week", "day", "dow", "isodow", "doy", "hour", "minute")
_LOCAL_TIMES = ("date", "timestamp")  # a timestamptz has its day and hour from TimeZone
_CASTS = {("timestamp", "date"), ("date", "date"), ("int", "bigint"), *((each, "numeric") for each in EXACT)}


class Storable:
    def __init__(self, body: Body) -> None:
        self._statement = body.statement
        self._unfold = body.identity.unfold

    def __call__(self, node: Node, *, as_number: bool = False) -> bool:
        """With `as_number` only its value matters, so integers may be computed as numerics."""
        node = self._unfold(node)
        if node.kind in ("column", "constant"):
            return True
        if node.kind == "number" or (node.kind == "sign" and node.args[0].kind == "number"):
            return self._family(node) is not None
        if node.kind in ("and", "or", "not", "is"):
            return all(map(self, node.args))
        if node.kind in ("exists", "quantified") and isinstance(node.args[-1], Select):
            return self._subquery(node, node.args[-1])
        if node.kind in ("between", "in", "distinct") or (
            node.kind == "operator" and node.name in COMPARISONS
        ):
            return self._alike(node.args, as_number=True)
        if node.kind == "operator" and node.name in PATTERNS:
            text = self._family(node.args[0]) in ("text", "char")
            return text and self(node.args[0]) and _is_literal(node.args[1], "text")
        if node.kind in ("operator", "sign"):
            return self._arithmetic(node, as_number)
        if isinstance(node, Case):
            tests = [part for part in node.args if part not in node.results]
            decided = self._alike(tests, as_number=True) if node.name else all(map(self, tests))
            return decided and self._alike(node.results, as_number)
        if node.kind == "cast":
            return self._cast(node)
        return isinstance(node, Call) and self._call(node, as_number)

    def _family(self, node: Node) -> str | None:
        return family_of(self._statement, node)

    def _alike(self, nodes: Sequence[Node], as_number: bool) -> bool:
        """Values that are brought to one type."""
        family = common_family(map(self._family, nodes))
        return family is not None and all(
            _is_literal(node, family) if node.kind == "string" else self(node, as_number=as_number)
            for node in nodes
        )

    def _subquery(self, node: Node, select: Select) -> bool:
        """Its shape has been judged by the speller."""
        if select.block is None:
            return False
        compared = [node.args[0], *(item.args[0] for item in select.block.items)]
        if node.kind == "quantified" and (node.name not in COMPARISONS or not self._alike(compared, True)):
            return False
        return all(map(self, self._statement.scopes[select.block].conjuncts))

    def _arithmetic(self, node: Node, as_number: bool) -> bool:
        family = self._family(node)
        if family == "timestamp":
            return self(node.args[0]) and node.args[1].kind == "cast" and self(node.args[1])
        if family not in EXACT or any(self._family(part) not in EXACT for part in node.args):
            return False
        if is_sum_or_product(node):
            return (as_number or family not in INTEGERS) and all(
                self(part, as_number=True) for part in node.args
            )
        divisor = node.args[-1]
        guarded = isinstance(divisor, Call) and divisor.name == "nullif" and divisor.args[1].form == "0"
        never_zero = guarded or (divisor.kind == "number" and float(divisor.name) > 0)
        return never_zero and all(map(self, node.args))

    def _cast(self, node: Node) -> bool:
        value, family = node.args[0], self._family(node)
        if value.kind == "string":
            return family is not None and _is_literal(value, family)
        fits_always = node.form.count("(") == 1  # numeric(5,2) can overflow
        return fits_always and (self._family(value), family) in _CASTS and self(value)

    def _call(self, call: Call, as_number: bool) -> bool:
        if not call.arguments or self._family(call) is None:
            return False
        first, *others = call.arguments
        if call.name in (*CHOICES, "nullif"):
            return self._alike(call.arguments, as_number)
        if call.name == "date_trunc":
            return first.kind == "string" and extracted_unit(call) in _UNITS and self(others[0])
        if not self(first) or not all(other.kind == "number" and len(other.name) < 4 for other in others):
            return False
        if call.name in ("extract", "date"):
            return self._family(first) in _LOCAL_TIMES and (
                call.name == "date" or extracted_unit(call) in _UNITS
            )
        if call.name == "length":
            return self._family(first) in ("text", "char")
        return call.name in TEXT_FUNCTIONS or (
            call.name in ("round", "abs") and self._family(first) == "numeric"
        )


def _is_literal(node: Node, family: str) -> bool:
    pattern = _LITERALS.get(family)
    return node.kind == "string" and pattern is not None and bool(re.fullmatch(f"'(?:{pattern})'", node.name))
