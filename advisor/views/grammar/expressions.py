"""Reads expressions, with the precedence of PostgreSQL's own grammar."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from advisor.postgres.names import identifier
from advisor.views.grammar.nodes import Call, Case, Name, Node, Select, Unsupported
from advisor.views.grammar.tokens import Cursor
from advisor.views.grammar.type_names import read_interval_fields, read_type

_OR, _AND, _NOT, _IS, _COMPARE, _LIKE, _OTHER, _ADD, _MULTIPLY, _POWER, _ZONE, _COLLATE, _SIGN, _CAST = range(
    1, 15
)
_BINDING = {
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(("is", "isnull", "notnull"), _IS),
    **dict.fromkeys(("=", "<>", "!=", "<", "<=", ">", ">="), _COMPARE),
    **dict.fromkeys(("not", "between", "in", "like", "ilike"), _LIKE),
    **dict.fromkeys("+-", _ADD),
    **dict.fromkeys("*/%", _MULTIPLY),
    "^": _POWER,
    "at": _ZONE,
    "collate": _COLLATE,
    **dict.fromkeys(("::", "["), _CAST),
}
_PATTERN_OPERATORS = {"like": "~~", "ilike": "~~*", "not like": "!~~", "not ilike": "!~~*"}
_CLOCKS = ("current_date", "current_time", "current_timestamp", "localtime", "localtimestamp")
_IDENTITIES = ("current_user", "session_user", "current_role", "user")
_FRAME_WORDS = ("rows", "range", "groups")
_TRIMS = {"both": "btrim", "leading": "ltrim", "trailing": "rtrim"}


def holes(count: int, separator: str = ", ") -> str:
    return separator.join(["{}"] * count)


def _fixed(text: str) -> str:
    """Text as a part of a form."""
    return text.replace("{", "{{").replace("}", "}}")


class ExpressionParser(Cursor, ABC):
    @abstractmethod
    def select(self) -> Select: ...

    def node(self, kind: str, start: int, args: Sequence[Node] = (), name: str = "", form: str = "") -> Node:
        return Node(kind, start, self.end, list(args), name, form)

    def at_select(self, ahead: int = 0) -> bool:
        return self.peek(ahead).symbol in ("select", "with") or (
            self.peek(ahead).symbol == "values" and self.peek(ahead + 1).symbol == "("
        )

    def expression(self, above: int = 0) -> Node:
        left = self._prefixed()
        while (binding := self._binding()) > above:
            left = self._continued(left, binding)
        return left

    def sort_key(self) -> Node:
        key = self.expression()
        self.accept_any("asc", "desc")
        if self.accept("nulls") and not self.accept_any("first", "last"):
            raise self.stuck()
        return key

    def _binding(self) -> int:
        token = self.peek()
        if token.symbol == "at" and not self.at("at", "time", "zone"):
            return 0
        return _BINDING.get(token.symbol, _OTHER if token.kind == "operator" else 0)

    def _prefixed(self) -> Node:
        start = self.start
        if self.accept("not"):
            return self.node("not", start, [self.expression(_NOT)], form="NOT {}")
        if sign := self.accept_any("-", "+", "~", "@"):
            operand = self.expression(_SIGN if sign in "+-" else _OTHER)
            return self.node("sign", start, [operand], sign, f"{sign} {{}}")
        return self._primary()

    def _continued(self, left: Node, binding: int) -> Node:
        start, symbol = left.start, self.take().symbol
        if binding in (_OR, _AND):
            operands = [left, self.expression(binding)]
            while self.accept(symbol):
                operands.append(self.expression(binding))
            return self.node(symbol, start, operands)
        if binding == _IS:
            return self._test(left, symbol)
        if binding == _LIKE:
            return self._membership(left, f"not {self.take().symbol}" if symbol == "not" else symbol)
        if symbol == "::":
            return self._cast(start, left, *read_type(self))
        if symbol == "[":
            subscript = self.expression()
            self.expect("]")
            return self.node("subscript", start, [left, subscript], form="{}[{}]")
        if symbol == "collate":
            collation = _fixed(identifier(self.name()))
            return self.node("collate", start, [left], form=f"{{}} COLLATE {collation}")
        if symbol == "at":
            self.expect("time", "zone")
            return self.node("zone", start, [left, self.expression(_ZONE)], "timezone", "{} AT TIME ZONE {}")
        if symbol == "=>":
            raise Unsupported("a named argument")
        return self._operation(left, "<>" if symbol == "!=" else symbol, binding)

    def _operation(self, left: Node, operator: str, binding: int) -> Node:
        if quantifier := self.accept_any("any", "some", "all"):
            right = self.bracketed(self.select if self.at_select(1) else self.expression)
            form = f"{{}} {operator} {'ALL' if quantifier == 'all' else 'ANY'} ({{}})"
            return self.node("quantified", left.start, [left, right], operator, form)
        right = self.expression(binding)
        return self.node("operator", left.start, [left, right], operator, f"{{}} {operator} {{}}")

    def _test(self, left: Node, symbol: str) -> Node:
        negated = symbol == "notnull" or (symbol == "is" and self.accept("not"))
        verb = "IS NOT" if negated else "IS"
        if symbol == "is" and self.accept("distinct", "from"):
            operands = [left, self.expression(_IS)]
            return self.node("distinct", left.start, operands, "=", f"{{}} {verb} DISTINCT FROM {{}}")
        what = self.accept_any("null", "true", "false", "unknown") if symbol == "is" else "null"
        if what is None:
            raise self.stuck()
        return self.node("is", left.start, [left], form=f"{{}} {verb} {what.upper()}")

    def _membership(self, left: Node, words: str) -> Node:
        if words in _PATTERN_OPERATORS:
            match = self._operation(left, _PATTERN_OPERATORS[words], _LIKE)
            if not self.accept("escape"):
                return match
            operands = [*match.args, self.expression(_LIKE)]
            return self.node("escaped", left.start, operands, match.name, f"{{}} {words} {{}} ESCAPE {{}}")
        if words in ("between", "not between"):
            low = self.expression(_LIKE)
            self.expect("and")
            operands = [left, low, self.expression(_LIKE)]
            return self.node("between", left.start, operands, form=f"{{}} {words.upper()} {{}} AND {{}}")
        if words not in ("in", "not in"):
            raise self.stuck()
        if self.at_select(1):
            form = "{} = ANY ({})" if words == "in" else "{} <> ALL ({})"
            operator = "=" if words == "in" else "<>"
            return self.node("quantified", left.start, [left, self.bracketed(self.select)], operator, form)
        values = self.bracketed(lambda: self.several(self.expression))
        form = f"{{}} {words.upper()} ({holes(len(values))})"
        return self.node("in", left.start, [left, *values], "=" if words == "in" else "<>", form)

    def _cast(self, start: int, value: Node, name: str, whole: str) -> Node:
        return self.node("cast", start, [value], name, f"CAST({{}} AS {whole})")

    def _primary(self) -> Node:
        start, token = self.start, self.peek()
        if token.kind in ("number", "string", "parameter"):
            return self._value()
        if word := self.accept_any("null", "true", "false"):
            return self.node("constant", start, name=word, form=word.upper())
        if word := self.accept_any(*_CLOCKS, *_IDENTITIES):
            return self.node("session", start, name=word, form=word.upper())
        if token.symbol == "(":
            return self._bracket()
        if self.accept("case"):
            return self._case(start)
        if self.accept("cast", "("):
            value = self.expression()
            self.expect("as")
            name, whole = read_type(self)
            self.expect(")")
            return self._cast(start, value, name, whole)
        if self.at("exists", "(") or self.at("array", "("):
            word = self.take().value
            return self.node(word, start, [self.bracketed(self.select)], word, f"{word.upper()} ({{}})")
        if self.accept("array", "["):
            values = self.several(self.expression)
            self.expect("]")
            return self.node("array", start, values, "array", f"ARRAY[{holes(len(values))}]")
        if token.kind == "word" and (self.peek(1).kind == "string" or self.at("timestamp", "with", "time")):
            return self._typed_literal()
        if self.at("pg_catalog", ".") and self.peek(3).symbol == "(":
            self.position += 2
        if self.peek().kind == "word" and self.peek(1).symbol == "(":
            return self.call(start)
        return self._reference()

    def _value(self) -> Node:
        token = self.take()
        return self.node(token.kind, token.start, name=token.value, form=_fixed(token.value))

    def _typed_literal(self) -> Node:
        start = self.start
        name, whole = read_type(self)
        if self.peek().kind != "string" or name == "bpchar":  # char 'ab' is not 'ab'::char
            raise self.stuck()
        value = self._value()
        whole += read_interval_fields(self) if name == "interval" else ""
        return self._cast(start, value, name, whole)

    def _reference(self) -> Node:
        start, name = self.start, self.name()
        if not self.accept("."):
            return Name("column", start, self.end, name=name)
        qualifier, name = name, self.name(after_keyword=True)
        if self.at(".") or self.at("("):
            raise Unsupported("a function or a column that is named with its schema")
        return Name("column", start, self.end, name=name, qualifier=qualifier)

    def _bracket(self) -> Node:
        start = self.start
        if self.at_select(1):
            return self.node("scalar", start, [self.bracketed(self.select)], form="({})")
        values = self.bracketed(lambda: self.several(self.expression))
        if len(values) > 1:
            return self.node("row", start, values, "row", f"ROW({holes(len(values))})")
        values[0].start, values[0].end = start, self.end
        return values[0]

    def _case(self, start: int) -> Node:
        args = [] if self.at("when") else [self.expression()]
        operator, form = ("=", "CASE {}") if args else ("", "CASE")
        results = []
        while self.accept("when"):
            args.append(self.expression())
            self.expect("then")
            results.append(self.expression())
            args.append(results[-1])
            form += " WHEN {} THEN {}"
        if has_else := self.accept("else"):
            results.append(self.expression())
            args.append(results[-1])
            form += " ELSE {}"
        self.expect("end")
        return Case("case", start, self.end, args, operator, f"{form} END", results, has_else)

    def call(self, start: int) -> Call:
        call = Call("call", start, start, name=self.take().value)
        self.expect("(")
        inside = self._arguments(call)
        call.args = list(call.arguments)
        if self.at("order", "by"):
            inside += self._own_order(call)
        self.expect(")")
        call.form = f"{call.form or call.name}({inside})"
        if self.accept("within", "group"):
            call.form += f" WITHIN GROUP ({self.bracketed(lambda: self._own_order(call))})"
        if self.accept("filter", "(", "where"):
            call.filter = self.expression()
            call.args.append(call.filter)
            call.form += " FILTER (WHERE {})"
            self.expect(")")
        if self.accept("over"):
            call.windowed = True
            if self.at("("):
                call.window, call.ordered, parts = self.bracketed(self.window)
                call.args += parts
            else:
                call.window = self.name()
        call.end = self.end
        return call

    def _arguments(self, call: Call) -> str:
        """Read them into `call`, and return their form."""
        if self.at(")") or self.accept("*"):
            return "*" if call.name == "count" else ""
        if call.name == "extract":
            unit = self.take().value.strip("'").lower()
            if not unit.isalpha():
                raise self.stuck()
            self.expect("from")
            call.arguments = [self.expression()]
            return f"{unit} FROM {{}}"
        form = ""
        if call.name == "trim":
            side = self.accept_any(*_TRIMS) or "both"
            call.name, call.form, form = _TRIMS[side], "trim", f"{side} "
            self.accept("from")
        call.distinct = self.accept_any("distinct", "all") == "distinct"
        form += "DISTINCT {}" if call.distinct else "{}"
        call.arguments = [self.expression(_LIKE if call.name == "position" else 0)]
        while separator := self.accept_any(",", "from", "for", "in"):
            call.arguments.append(self.expression())
            form += ", {}" if separator == "," else f" {separator.upper()} {{}}"
        return form

    def _own_order(self, call: Call) -> str:
        self.expect("order", "by")
        keys = self.several(self.sort_key)
        call.ordered = True
        call.args += keys
        return f" ORDER BY {holes(len(keys))}"

    def window(self) -> tuple[str | None, bool, list[Node]]:
        """The window that it builds on, whether it sorts, and its expressions."""
        named = self.peek().is_name and self.peek().symbol not in ("partition", *_FRAME_WORDS)
        base = self.name() if named else None
        parts = self.several(self.expression) if self.accept("partition", "by") else []
        if ordered := self.accept("order", "by"):
            parts += self.several(self.sort_key)
        if frame := self.accept_any(*_FRAME_WORDS):
            if frame == "rows" and not ordered and base is None:
                raise Unsupported("a frame of rows without ORDER BY")
            self.accept("between")
            parts += self._frame_edge()
            parts += self._frame_edge() if self.accept("and") else []
        return base, ordered, parts

    def _frame_edge(self) -> list[Node]:
        if self.accept("current", "row"):
            return []
        offset = [] if self.accept("unbounded") else [self.expression(_AND)]
        if not self.accept_any("preceding", "following"):
            raise self.stuck()
        return offset
