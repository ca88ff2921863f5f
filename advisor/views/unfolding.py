"""Turns a logged statement that reads a view back into one on the tables, and the reverse."""

from collections.abc import Iterable, Mapping

from advisor.postgres.names import VIEWS_SCHEMA
from advisor.views.definition import ViewDefinition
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
    pieces, at = [], 0
    for place, (schema, dot, name) in enumerate(zip(found, found[1:], found[2:], strict=False)):
        view = views.get(name.name) if (schema.name, dot.text) == (VIEWS_SCHEMA, ".") else None
        after = found[place + 3] if place + 3 < len(found) else None
        if view is None or (after and after.text == "."):
            continue
        aliased = after and after.name and (after.keyword == "as" or after.keyword not in RESERVED)
        source = view.tables[0].quoted if view.is_projection and not starred else written_out(view)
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
