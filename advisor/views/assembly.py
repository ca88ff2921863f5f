"""Puts a definition together from spelled expressions, and merges two into one."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from advisor.postgres.names import TableName
from advisor.views.definition import Key, Measure, ViewDefinition

MAX_KEYS = 16  # of a grouped view, well within the 32 columns of its unique index
MAX_INDEXES = 3
_MAX_HINT_CHARACTERS = 40
_COLUMN = re.compile(r'\b(t\d+)\."((?:[^"]|"")+)"')


def columns_in(expression: str) -> list[tuple[str, str]]:
    """The table's alias and the name of each column in a key or a measure."""
    return [(alias, name.replace('""', '"')) for alias, name in _COLUMN.findall(expression)]


def is_column(expression: str) -> bool:
    return _COLUMN.fullmatch(expression) is not None


def assemble(
    tables: Sequence[TableName],
    reads: Mapping[TableName, Collection[str]],
    keys: Collection[str],
    measures: Collection[tuple[str, str]] = (),
    joins: Collection[tuple[str, str]] = (),
    conditions: Collection[str] = (),
    indexes: Collection[tuple[str, ...]] = (),
) -> ViewDefinition:
    """`indexes` are over `keys`. The same parts in any order give the same definition."""
    longest = [
        one for one in set(indexes) if not any(one != other and other[: len(one)] == one for other in indexes)
    ]
    wanted = sorted(filter(None, longest))[:MAX_INDEXES]
    # The unique index of a grouped view is on its keys in their order, so it can serve as the first.
    ordered = list(dict.fromkeys([*(wanted[0] if wanted else ()), *sorted(keys)]))
    totals = sorted(set(measures))
    hints = [columns_in(key)[0][1] if is_column(key) else _hint("key", key) for key in ordered]
    names = _distinct([*hints, *("row_count" if text == "*" else _hint(name, text) for name, text in totals)])
    name_of = dict(zip(ordered, names, strict=False))
    return ViewDefinition(
        tables=tuple(tables),
        keys=tuple(Key(name_of[key], key) for key in ordered),
        reads={table: tuple(sorted(used)) for table, used in sorted(reads.items())},
        measures=tuple(
            Measure(name, *each) for name, each in zip(names[len(ordered) :], totals, strict=True)
        ),
        joins=tuple(sorted(joins)),
        conditions=tuple(sorted(set(conditions))),
        indexes=tuple(tuple(name_of[key] for key in index) for index in wanted),
    )


def family(view: ViewDefinition) -> tuple[object, ...]:
    """Views of one family read the same rows, and can be merged."""
    return view.tables, view.joins, view.conditions, view.grouped


def merge(one: ViewDefinition, other: ViewDefinition) -> ViewDefinition:
    """The view that answers whatever two of a family answer."""
    both = (one, other)
    return assemble(
        one.tables,
        {table: {*one.reads[table], *other.reads[table]} for table in one.reads},
        {key.expression for view in both for key in view.keys},
        {(each.function, each.argument) for view in both for each in view.measures},
        one.joins,
        one.conditions,
        [index for view in both for index in spelled_indexes(view)],
    )


def spelled_indexes(view: ViewDefinition) -> list[tuple[str, ...]]:
    expressions = dict(view.keys)
    return [tuple(expressions[name] for name in index) for index in view.indexes]


def _hint(prefix: str, expression: str) -> str:
    unit = re.match(r"(?:extract\(|date_trunc\(')([a-z]+)", expression) if prefix == "key" else None
    words = [unit[1] if unit else prefix, *(name for _, name in columns_in(expression)[:1])]
    return re.sub(r"[^a-z0-9]+", "_", "_".join(words).lower())[:_MAX_HINT_CHARACTERS]


def _distinct(hints: Iterable[str]) -> list[str]:
    names: list[str] = []
    for hint in hints:
        name, number = hint, 1
        while name in names:
            number += 1
            name = f"{hint.encode()[:_MAX_HINT_CHARACTERS].decode(errors='ignore')}_{number}"
        names.append(name)
    return names
