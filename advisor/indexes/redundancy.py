"""When one index does all that another would, and when two can become one."""

from dataclasses import replace
from typing import cast

from advisor.indexes.candidates import covering
from advisor.indexes.definition import IndexDefinition, IndexKey, Method
from advisor.indexes.deparsed import index_keys, sort_key
from advisor.indexes.facts import TableFacts
from advisor.indexes.safety import term_of
from advisor.postgres.catalog import ExistingIndex


def serves(wide: IndexDefinition, narrow: IndexDefinition) -> bool:
    """Whether `wide` answers every lookup of `narrow`."""
    return (
        (wide.table, wide.method, wide.predicate) == (narrow.table, narrow.method, narrow.predicate)
        and wide.keys[: len(narrow.keys)] == narrow.keys
        and set(narrow.include) <= {*wide.include, *(key.column for key in wide.keys)}
    )


def merged(first: IndexDefinition, second: IndexDefinition, facts: TableFacts) -> IndexDefinition | None:
    """One index for the work of two, where the keys of one lead those of the other."""
    short, long = sorted((first, second), key=lambda index: len(index.keys))
    if long.method not in ("btree", "spgist") or not serves(replace(long, include=short.include), short):
        return None
    return covering(long, short.include, facts)


def existing_definitions(facts: TableFacts) -> dict[str, IndexDefinition]:
    """The table's complete indexes by name, as far as their keys could be a candidate's."""
    found = {index.name: _definition(index, facts) for index in facts.indexes if not index.predicate}
    return {name: definition for name, definition in found.items() if definition}


def existing_server(index: IndexDefinition, existing: dict[str, IndexDefinition]) -> str | None:
    """The name of an existing index that makes `index` needless.

    A partial one is left to the planner, which finds no gain in a second copy.
    """
    wanted = [index]
    if index.method in ("hash", "brin"):
        wanted.append(replace(index, method="btree"))
    return next((name for name, known in existing.items() for each in wanted if serves(known, each)), None)


def _definition(index: ExistingIndex, facts: TableFacts) -> IndexDefinition | None:
    keys: list[IndexKey] = []
    columns: list[str] = []
    ordered = index_keys(index.definition)
    for key in ordered:
        term = term_of(key.node, facts)
        if term is None:
            break
        flip = ordered[0].descending
        keys.append(
            replace(
                term.key,
                operator_class=key.options.replace("varchar_pattern", "text_pattern") or None,
                descending=key.descending != flip,
                nulls_first=key.nulls_first != flip,
            )
        )
        columns += term.columns
    if not keys or index.method not in ("btree", "hash", "spgist", "brin", "gin"):
        return None
    include = tuple(sort_key(name).node.name for name in index.include)
    return IndexDefinition(
        facts.table.name, tuple(keys), cast(Method, index.method), include, None, tuple(columns)
    )
