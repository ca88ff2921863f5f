"""Writes random SELECTs. Those of one theme read the same tables, so one's view may answer another."""

import random
import re
from collections import Counter
from dataclasses import dataclass

from benchmarks.differential.tables import COLUMNS, PRIMARY_KEYS, SCHEMA, TYPES, VALUES

NUMBERS = ("int", "small", "bigint", "money")
GROUPABLE = ("key", "int", "small", "money", "text", "code", "date", "stamp", "moment", "bool")
# The tables in an order in which each joins one before it: that one's position, and the column.
THEMES = (
    [("orders", None, "")],
    [("items", None, "")],
    [("customers", None, ""), ("orders", 0, "customer_id")],
    [("orders", None, ""), ("items", 0, "order_id")],
    [("customers", None, ""), ("orders", 0, "customer_id"), ("items", 1, "order_id")],
    [("customers", None, ""), ("items", 0, "tier")],
    [("items", None, ""), ("items", 0, "order_id")],
    [("orders", None, ""), ("items", 0, "order_id"), ("items", 0, "order_id")],
)
_MIXED_SCALES = re.compile(r"rate|, 0\)|ELSE")  # 0 and 0.00 would tie in an ORDER BY
_PARAMETER = re.compile("«(.*?)»")


@dataclass(frozen=True)
class Generated:
    text: str
    parameters: tuple[str, ...]
    ordered: bool  # its ORDER BY leaves no two different rows tied


class Writer:
    def __init__(self, dice: random.Random) -> None:
        self.dice = dice
        self.theme = dice.choice(THEMES)
        # Few columns to a theme, so that its queries overlap.
        self.favourites = {table: dice.sample(sorted(names), 5) for table, names in COLUMNS.items()}
        self.columns: list[tuple[str, str]] = []  # in reach, each with its kind

    def chance(self, share: float) -> bool:
        return self.dice.random() < share

    def query(self) -> Generated:
        text, width = self.block()
        names = [f"c{number}" for number in range(width)]
        shell = self.dice.choice(
            [
                *["{0}"] * 6,
                "WITH w({1}) AS ({0}) SELECT {1} FROM w",
                "SELECT * FROM ({0}) AS d({1}) WHERE c0 IS NOT NULL",
                "{0} UNION ALL {0}",
                "{0} UNION {0}",
                "/* kept */ ({0})",
            ]
        )
        text = shell.format(text, ", ".join(names))
        if ordered := self.chance(0.5) and not _MIXED_SCALES.search(text):
            keys = (
                f"{number + 1}{self.dice.choice(['', ' DESC', ' NULLS FIRST'])}" for number in range(width)
            )
            text += f" ORDER BY {', '.join(keys)}" + self.dice.choice(["", " LIMIT 3", " LIMIT 4 OFFSET 1"])
        values = _PARAMETER.findall(text)
        numbers = iter(range(1, len(values) + 1))
        parameters = tuple(value.strip("'").replace("''", "'") for value in values)
        return Generated(_PARAMETER.sub(lambda _: f"${next(numbers)}", text), parameters, ordered)

    def block(self) -> tuple[str, int]:
        source, conditions, keyed = self.source()
        conditions += [self.condition() for _ in range(self.dice.choice([0, 0, 1, 1, 2]))]
        self.dice.shuffle(conditions)
        source += f" WHERE {' AND '.join(conditions)}" if conditions else ""
        if self.chance(0.2):
            source, keyed = self.derived(source), []
        outputs, tail = self.grouped(keyed) if self.chance(0.7) else self.plain()
        prefix = "DISTINCT " if self.chance(0.15) else ""
        return f"SELECT {prefix}{', '.join(outputs)} FROM {source}{tail}", len(outputs)

    def source(self) -> tuple[str, list[str], list[tuple[str, str]]]:
        """The FROM, the conditions that it leaves to WHERE, and primary keys with a column that follows."""
        dice, theme = self.dice, self.theme[: self.dice.choice([9, 9, 9, 2, 1])]
        aliases = dice.sample(["a", "b", "v1", "t1", '"T 2"', "t2"], len(theme))
        if len({table for table, _, _ in theme}) == len(theme) and self.chance(0.3):
            aliases = [table for table, _, _ in theme]
        counts = Counter(name for table, _, _ in theme for name in COLUMNS[table])
        self.columns, keyed, items, joins = [], [], [], []
        for alias, (table, other, column) in zip(aliases, theme, strict=True):
            for name in self.favourites[table]:
                bare = counts[name] == 1 and self.chance(0.5)
                self.columns.append((name if bare else f"{alias}.{name}", COLUMNS[table][name]))
            if table in PRIMARY_KEYS and self.columns[-1][1] != "loose":
                keyed.append((f"{alias}.{PRIMARY_KEYS[table]}", self.columns[-1][0]))
            name = f'"{SCHEMA}".{table}' if self.chance(0.2) else table
            items.append(name if alias == table else f"{name} {dice.choice(['', 'AS '])}{alias}")
            sides = [] if other is None else [f"{alias}.{column}", f"{aliases[other]}.{column}"]
            joins.append(" = ".join(dice.sample(sides, len(sides))))
        if self.chance(0.35):
            return ", ".join(dice.sample(items, len(items))), joins[1:], keyed
        text = items[0]
        for item, join, (_, _, column) in zip(items[1:], joins[1:], theme[1:], strict=True):
            how = dice.choice(
                [*["JOIN"] * 8, "INNER JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]
            )
            extra = f" AND {self.condition()}" if item == items[-1] and self.chance(0.2) else ""
            text += f" {how} {item} " + (f"USING ({column})" if self.chance(0.15) else f"ON {join}{extra}")
            text = f"({text})" if self.chance(0.1) else text
        return text, [], keyed

    def derived(self, source: str) -> str:
        picked = [self.value(GROUPABLE), self.value(GROUPABLE), self.value(NUMBERS), self.value(NUMBERS)]
        names = self.dice.sample(["k", "qty", "region", "row_count", "m", "day"], len(picked))
        self.columns = [(name, kind) for name, (_, kind) in zip(names, picked, strict=True)]
        outputs = ", ".join(f"{text} AS {name}" for name, (text, _) in zip(names, picked, strict=True))
        return f"(SELECT {outputs} FROM {source}) AS inside"

    def column(self, kinds: tuple[str, ...]) -> tuple[str, str]:
        return self.dice.choice([each for each in self.columns if each[1] in kinds] or [("1 + 1", "int")])

    def value(self, kinds: tuple[str, ...]) -> tuple[str, str]:
        name, kind = self.column(kinds)
        if self.chance(0.65):
            return name, kind
        number = self.column(NUMBERS)[0]
        forms = {
            "date": [("extract(year FROM {})::int", "int"), ("date_trunc('month', {})", "moment")],
            "stamp": [
                ("{}::date", "date"),
                ("date_trunc('day', {})", "stamp"),
                ("extract(month FROM {})", "small"),
            ],
            "moment": [("{}::date", "date"), ("extract(hour FROM {})", "small")],
            "text": [("lower({})", kind), ("coalesce({}, 'none')", kind), ("substr({}, 1, 1)", kind)],
            "code": [("({} || '!')", "text"), ("upper({})", "text")],
        }.get(kind, [("{}", kind)])
        if kind in NUMBERS:
            forms = [
                (form, kind) for form in ("({} * 2)", "(-{})", "({} / 2)", "coalesce({}, 0)", "({} % 3)")
            ]
            forms += [(f"({{}} * {number})", "money"), (f"({{}} - {number})", "money")] * (kinds != GROUPABLE)
            forms += [(f"({{}} / nullif({number}, 0))", "money")] * (kinds != GROUPABLE)
        form, kind = self.dice.choice(forms)
        return form.format(name), kind

    def literal(self, kind: str) -> str:
        value = self.dice.choice(VALUES[kind])
        if kind in ("date", "stamp") and self.chance(0.5):
            return self.dice.choice([f"{TYPES[kind]} {value}", f"{value}::{TYPES[kind]}", "'01/02/2024'"])
        return f"«{value}»" if self.chance(0.15) else value

    def condition(self, depth: int = 0) -> str:
        dice = self.dice
        value, kind = self.value(tuple(VALUES))
        one, other = self.literal(kind), self.literal(kind)
        forms = [
            f"{value} {dice.choice(['=', '=', '<>', '<', '>='])} {one}",
            f"{one} {dice.choice(['=', '>', '<='])} {value}",
            f"{value} {dice.choice(['', 'NOT '])}IN ({one}, {dice.choice([other, other, 'NULL'])})",
            f"{value} BETWEEN {one} AND {other}",
            f"{value} IS {dice.choice(['', 'NOT '])}NULL",
            f"{value} IS DISTINCT FROM {one}",
            f"{self.column(NUMBERS)[0]} {dice.choice(['<', '=', '>='])} {self.column(NUMBERS)[0]}",
        ]
        if depth < 2:
            first, second, third = (self.condition(depth + 1) for _ in range(3))
            forms += [f"({first} OR {second})", f"NOT ({first})", self.subquery()]
            forms += [f"({first} AND {second} OR {third} AND {first})"]
        return dice.choice(forms)

    def subquery(self) -> str:
        outer, negation = self.column(("key", "int", "small"))[0], self.dice.choice(["", "NOT "])
        forms = [
            "{1}EXISTS (SELECT * FROM items s WHERE s.order_id = {0} AND s.qty > s.tier)",
            "{1}EXISTS (SELECT 1 FROM customers WHERE customers.customer_id = {0})",
            "{0} {1}IN (SELECT order_id FROM items s WHERE amount IS NOT NULL)",
            "{0} {1}IN (SELECT order_id FROM items s GROUP BY 1 HAVING sum(qty) > 1)",
            "{0} <= (SELECT count(*) FROM items s WHERE s.order_id = {0})",
            "{0} < (SELECT avg(s.tier) FROM items s)",
        ]
        return self.dice.choice(forms).format(outer, negation)

    def aggregate(self) -> str:
        dice = self.dice
        number = self.value((*NUMBERS, "loose", "float") if self.chance(0.3) else NUMBERS)[0]
        otherwise = dice.choice(
            ["", " ELSE 0", " ELSE 0.50", " ELSE NULL", f" ELSE {self.column(NUMBERS)[0]}"]
        )
        case = f"CASE WHEN {self.condition(1)} THEN {dice.choice([number, '1'])}{otherwise} END"
        sortable = self.value(tuple(kind for kind in GROUPABLE if kind != "bool"))[0]
        call = dice.choice(
            [
                *["count(*)", f"sum({number})"] * 2,
                f"count({dice.choice([self.value(tuple(VALUES))[0], '1', case])})",
                f"avg({dice.choice([number, number, case])})",
                f"sum({case})",
                f"{dice.choice(['min', 'max'])}({sortable})",
                f"{dice.choice(['count', 'sum'])}(DISTINCT {self.column(NUMBERS)[0]})",
                f"bool_or({self.condition(2)})",
            ]
            + [f"stddev({self.column(NUMBERS)[0]})", f"array_agg({sortable} ORDER BY {sortable})"]
            * self.chance(0.2)
        )
        call += f" FILTER (WHERE {self.condition(1)})" if self.chance(0.15) else ""
        return dice.choice([*["{}"] * 6, "{}::text", "coalesce({}, NULL)", "{} IS NULL"]).format(call)

    def grouped(self, keyed: list[tuple[str, str]]) -> tuple[list[str], str]:
        dice = self.dice
        keys = [self.value(GROUPABLE)[0] for _ in range(dice.choice([0, 1, 1, 2]))]
        outputs = [key for key in keys if self.chance(0.9)]
        if keyed and self.chance(0.12):
            key, follower = dice.choice(keyed)
            keys, outputs = [*keys, key], [*outputs, follower]
        elif keys and self.chance(0.08):
            keys = [f"{dice.choice(['ROLLUP', 'CUBE'])} ({', '.join(keys)})"]
        elif keys and outputs == keys and self.chance(0.4):
            keys[0], outputs[0] = dice.choice([("1", outputs[0]), ("label", f"{outputs[0]} AS label")])
        outputs += [self.aggregate() + self.alias() for _ in range(dice.choice([1, 1, 2, 3]))]
        if self.chance(0.1):
            outputs.append(dice.choice(["rank() OVER (ORDER BY count(*))", "sum(count(*)) OVER ()"]))
        tail = f" GROUP BY {', '.join(keys)}" if keys else ""
        if self.chance(0.2):
            total = dice.choice(["count(*)", f"sum({self.column(NUMBERS)[0]})"])
            tail += f" HAVING {total} > {self.literal('small')}"
        return outputs, tail

    def plain(self) -> tuple[list[str], str]:
        outputs = [self.value(tuple(VALUES))[0] + self.alias() for _ in range(self.dice.randint(1, 3))]
        if self.chance(0.15):
            outputs.append(f"count(*) OVER (PARTITION BY {self.column(GROUPABLE)[0]})")
        if self.chance(0.15):
            outputs.append(f"(SELECT max(s.amount) FROM items s WHERE s.qty = {self.column(NUMBERS)[0]})")
        return outputs, ""

    def alias(self) -> str:
        return self.dice.choice(["", "", " AS total", " AS row_count", " qty"])
