"""Turns a logged statement that reads a view back into one on the tables, and the reverse."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from advisor.optimizations import Optimization
from advisor.postgres.names import VIEWS_SCHEMA
from advisor.postgres.query import Demand
from advisor.views.definition import KIND, ViewDefinition
from advisor.views.grammar.tokens import RESERVED
from advisor.workload.lexer import tokens


def unfold(sql: str, views: Mapping[str, ViewDefinition]) -> str:
    """With each of `views`, by name, replaced by its definition. It needs none of them to exist."""
    if VIEWS_SCHEMA not in sql.lower():
        return sql
    found = list(tokens(sql, comments=False))
    starred = any(
        token.text == "*" and before.text != "(" and after.text.lower() in (",", "from")
        for before, token, after in zip(found, found[1:], found[2:], strict=False)
    )
    # A projection's reader is the original but for the table's name, so it can be rewritten afresh.
    original = not starred and all(views[token.name].is_projection for token in found if token.name in views)
    pieces, at = [], 0
    for place, (schema, dot, name) in enumerate(zip(found, found[1:], found[2:], strict=False)):
        view = views.get(name.name) if (schema.name, dot.text) == (VIEWS_SCHEMA, ".") else None
        after = found[place + 3] if place + 3 < len(found) else None
        if view is None or (after and after.text == "."):
            continue
        aliased = after and after.name and (after.keyword == "as" or after.keyword not in RESERVED)
        source = view.tables[0].quoted if original else written_out(view)
        pieces += [sql[at : schema.start], source, "" if aliased else f" AS {name.text}"]
        at = name.end
    return "".join([*pieces, sql[at:]])


def written_out(view: ViewDefinition) -> str:
    return f"({view.select})"


def fold(sql: str, names: Iterable[tuple[ViewDefinition, str]]) -> str:
    """With each view that `unfold` wrote out replaced by the name given for it."""
    for view, name in names:
        sql = sql.replace(written_out(view), name)
    return sql


def on_tables(demands: Iterable[Demand], optimizations: Iterable[Optimization]) -> list[Demand]:
    """So that a rewritten query is planned against its tables, even after its view has been dropped."""
    views = {each.name: ViewDefinition.of(each) for each in optimizations if each.kind == KIND}
    return [_on_tables(demand, views) for demand in demands]


def _on_tables(demand: Demand, views: Mapping[str, ViewDefinition]) -> Demand:
    samples = tuple(unfold(sample, views) for sample in demand.usage.samples)
    if samples == demand.usage.samples:
        return demand
    return replace(demand, usage=replace(demand.usage, samples=samples), sped_up=True)
