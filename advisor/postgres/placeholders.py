"""Statements with `$n`, as pg_stat_statements has them, given values so that they can run."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import psycopg

from advisor.postgres.catalog import Table
from advisor.postgres.database import Connection
from advisor.postgres.names import TableName, identifier
from advisor.workload.lexer import Token, parameter_number, string_literal, tokens, with_values

_VARIANTS = 5
_SAMPLED_ROWS = 40
_SAMPLED_PAGES = 40
_LONGEST_VALUE = 500

_CONDITIONS = frozenset({"where", "on", "having"})
_CLAUSES = _CONDITIONS | {"select", "from", "join", "group", "order", "limit", "offset", "fetch", "window"}
_RELATIONS = {"=": "equal", "<>": "equal", "!=": "equal", ">": "low", ">=": "low", "<": "high", "<=": "high"}
_MIRRORED = {"equal": "equal", "low": "high", "high": "low"}
# Outside a condition, a value has little bearing on the rows that are read.
_STAND_INS = {"limit": "20", "first": "20", "next": "20", "offset": "0"}
_UNIT_TAKERS = frozenset({"date_trunc", "date_part", "extract"})
_CASE_FOLDERS = ("lower", "upper")
_PLAIN_KEY = re.compile(r"'[\w .-]+'")
_EDGE = Token("punctuation", "", 0, 0)


@dataclass(frozen=True)
class _Comparison:
    """A parameter and the column that it is compared with."""

    alias: str | None
    column: str
    relation: str  # equal, any, element, low or high
    function: str = ""  # lower or upper
    offset: int = 0  # its place in a list
    path: str = ""  # into a JSON column, as SQL

    def source(self, column_type: str) -> str | None:
        """The SQL for one row's value. None where the column's type gives an operator another meaning."""
        column = identifier(self.column)
        if self.relation == "element":
            one = f"(SELECT ARRAY[e] FROM unnest({column}) e ORDER BY md5(e::text || ctid::text) LIMIT 1)"
            return one if column_type.endswith("[]") else None
        return column + self.path if not self.path or column_type in ("json", "jsonb") else None


class ValueSource:
    """Draws values from a small sample of each table's rows, the same on every run."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._samples: dict[tuple[TableName, str, bool], list[str | None]] = {}

    def filled(self, statement: str, tables: Mapping[str, Table]) -> tuple[str, ...]:
        """Variants with values, or none if a condition would be a guess. `tables` is by alias."""
        compared, fixed = _parameters(statement)
        choices: dict[int, list[str]] = {}
        for number, comparison in compared.items():
            table = comparison and _table_of(comparison, tables)
            values = self._values(table, comparison) if table and comparison else []
            if not values and number not in fixed:
                return ()
            choices[number] = values or [fixed[number]] * _VARIANTS
        variants = ({number: values[n] for number, values in choices.items()} for n in range(_VARIANTS))
        return tuple(
            dict.fromkeys(with_values(statement, each) for each in variants if "" not in each.values())
        )

    def _values(self, table: Table, comparison: _Comparison) -> list[str]:
        """One for each variant, empty where the row has NULL. A variant's equalities come from one row."""
        in_order = comparison.relation in ("low", "high")
        source = comparison.source(table.columns[comparison.column].type)
        sample = self._sample(table, source, in_order) if source else []
        present = [value for value in sample if value is not None]
        if not present:
            return []
        if in_order or len(present) * 2 < len(sample):
            sample = list(present)
        values = []
        for variant in range(_VARIANTS):
            # A range runs from one sampled value to the next.
            place = (2 * variant + 1) * len(sample) // (2 * _VARIANTS) + comparison.offset
            place = min(place + 1, len(sample) - 1) if comparison.relation == "high" else place % len(sample)
            value = sample[place]
            if value is not None and comparison.function:
                value = value.lower() if comparison.function == "lower" else value.upper()
            if value is not None and comparison.relation == "any":
                value = '{"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"}'
            values.append("" if value is None else string_literal(value))
        return values

    def _sample(self, table: Table, source: str, in_order: bool) -> list[str | None]:
        key = (table.name, source, in_order)
        if key not in self._samples:
            percent = min(100, 100 * _SAMPLED_PAGES / max(1, table.pages))
            query = (
                f"SELECT CASE WHEN length(v::text) <= {_LONGEST_VALUE} THEN v::text END FROM"
                f" (SELECT {source} AS v FROM {table.name.quoted}"
                f" TABLESAMPLE SYSTEM ({percent:f}) REPEATABLE (1)"
                f" ORDER BY md5(ctid::text), tableoid LIMIT {_SAMPLED_ROWS}) AS sample"
                f"{' ORDER BY v' if in_order else ''}"
            )
            try:
                with self._connection.transaction(force_rollback=True):
                    self._connection.execute("SET TRANSACTION READ ONLY")
                    self._samples[key] = [value for (value,) in self._connection.execute(query.encode())]
            except psycopg.Error:
                if self._connection.broken:
                    raise
                self._samples[key] = []
        return self._samples[key]


def _table_of(comparison: _Comparison, tables: Mapping[str, Table]) -> Table | None:
    named = tables.get(comparison.alias or "")
    candidates = [named] if named else tables.values()
    return next((table for table in candidates if comparison.column in table.columns), None)


def _parameters(statement: str) -> tuple[dict[int, _Comparison | None], dict[int, str]]:
    """What each parameter is compared with, and a stand-in for each that is in no condition."""
    found = [*[_EDGE] * 8, *tokens(statement, comments=False), *[_EDGE] * 8]
    words = [token.keyword or token.text for token in found]
    compared: dict[int, _Comparison | None] = {}
    fixed: dict[int, str] = {}
    deciding = set()
    for place, clause in _with_clauses(found, words):
        number = parameter_number(found[place])
        compared[number] = compared.get(number) or _comparison(found, words, place)
        if clause in _CONDITIONS:
            deciding.add(number)
        is_unit = words[place - 1] == "(" and words[place - 2] in _UNIT_TAKERS
        fixed[number] = "'day'" if is_unit else _STAND_INS.get(words[place - 1], "'1'")
    return compared, {number: value for number, value in fixed.items() if number not in deciding}


def _with_clauses(found: Sequence[Token], words: Sequence[str]) -> Iterator[tuple[int, str]]:
    clauses = [""]
    for place, word in enumerate(words):
        if word == "(":
            clauses.append(clauses[-1])
        elif word == ")" and len(clauses) > 1:
            clauses.pop()
        elif word in _CLAUSES and (word != "from" or clauses[-1] not in _CONDITIONS):
            clauses[-1] = word
        elif found[place].kind == "parameter":
            yield place, clauses[-1]


def _comparison(found: Sequence[Token], words: Sequence[str], place: int) -> _Comparison | None:
    start, end = place, place + 1
    if words[place - 2 : place] == ["cast", "("] and ")" in words[place:]:
        start, end = place - 2, words.index(")", place) + 1
    elif words[end] == "::":
        end += 4 if words[end + 2 : end + 4] == ["[", "]"] else 2
    if words[start - 2] in _CASE_FOLDERS and (words[start - 1], words[end]) == ("(", ")"):
        start, end = start - 2, end + 1
    listed = start
    while words[listed - 1] == "," and found[listed - 2].kind == "parameter":
        listed -= 2
    if words[listed - 2 : listed] == ["in", "("]:
        return _column_before(found, listed - 2, "equal", (start - listed) // 2)
    if words[start - 3 : start] == ["=", "any", "("]:
        return _column_before(found, start - 3, "any")
    if words[end] in _RELATIONS and found[start - 1].kind != "operator":
        last = end + (3 if words[end + 2] == "." else 1)
        if found[last + 1].kind == "operator" or words[last + 1] in ("(", "::"):
            return None
        alias = found[last - 2].name if last > end + 1 else None
        return _Comparison(alias, found[last].name, _MIRRORED[_RELATIONS[words[end]]])
    if found[end].kind == "operator":
        return None
    if words[start - 1] in _RELATIONS:
        return _column_before(found, start - 1, _RELATIONS[words[start - 1]])
    if words[start - 1] in ("@>", "&&"):
        return _column_before(found, start - 1, "element")
    if words[start - 1] == "between":
        return _column_before(found, start - 1, "low")
    between = next((back for back in range(start - 3, start - 9, -1) if words[back] == "between"), None)
    if words[start - 1] == "and" and between and words[between:start].count("and") == 1:
        return _column_before(found, between, "high")
    return None


def _column_before(found: Sequence[Token], end: int, relation: str, offset: int = 0) -> _Comparison | None:
    """The column or JSON field that ends just before `end`, bare or inside `lower` or `upper`."""
    wrapped = found[end - 1].text == ")"
    last = end - 1 - wrapped
    if (found[last - 1].text, found[last].keyword) == ("::", "text") and relation not in ("low", "high"):
        last -= 2
    path = ""
    while found[last - 1].text in ("->", "->>") and _PLAIN_KEY.fullmatch(found[last].text):
        path = f" {found[last - 1].text} {found[last].text}{path}"
        last -= 2
    qualified = found[last - 1].text == "."
    before = last - (3 if qualified else 1)
    function = found[before - 1].keyword if wrapped and found[before].text == "(" else ""
    if not found[last].name or found[before].kind == "operator" or found[before].text == "::":
        return None
    if wrapped and function not in _CASE_FOLDERS:
        if not _is_group(found[before - 1], found[before]):
            return None
        function = ""
    alias = found[last - 2].name if qualified else None
    return _Comparison(alias, found[last].name, relation, function, offset, path)


def _is_group(before: Token, opening: Token) -> bool:
    """Whether a parenthesis only groups: it follows no name and no operator."""
    return opening.text == "(" and (before.text == "(" or before.keyword in ("and", "or", *_CONDITIONS))
