"""Finds where a joined, filtered or grouped view can stand in a block, and what must change for it."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from advisor.postgres.names import identifier
from advisor.views.body import Body
from advisor.views.canonical import Speller, column_text
from advisor.views.definition import ViewDefinition, table_alias
from advisor.views.grammar.nodes import Name, Node
from advisor.views.restating import Restated, can_cover, restate
from advisor.views.statement import Relation
from advisor.views.translation import Edits, Mismatch, Parts, Translation

MAX_ASSIGNMENTS = 720  # of a view's tables to a block's relations: all those of a table joined six times


@dataclass(frozen=True)
class Match:
    body: Body
    view: ViewDefinition
    spell: Speller
    leftover: list[Node]
    absorbed: list[Node]
    edits: Edits
    place: Node  # stands for the view's name among the edits


class _Stock:
    """The `Supply` of a view that exists."""

    def __init__(self, body: Body, view: ViewDefinition, spell: Speller, columns: Mapping[str, str]) -> None:
        self._body = body
        self._spell = spell
        self._conditions = view.conditions
        self._keys = {key.expression: columns[key.name] for key in view.keys}
        self._measures = {(each.function, each.argument): columns[each.name] for each in view.measures}

    def key(self, node: Node, text: str) -> str | None:
        return self._keys.get(text)

    def measure(self, function: str, node: Node | None, text: str) -> str | None:
        return self._measures.get((function, text))

    def guarantees(self, node: Node, text: str) -> bool:
        return text in self._conditions or is_joined(self._body, self._spell, node)


def is_joined(body: Body, spell: Speller, node: Node) -> bool:
    """Whether `node` equates two columns that the view has joined."""
    return body.twin_pair(node) is not None and spell(node.args[0]) == spell(node.args[1])


def matches(body: Body, view: ViewDefinition, alias: str) -> Iterator[Match]:
    """Each way in which `view`, under a name that the statement does not use, can stand in the block."""
    twins = {member: first for first, member in view.joins}
    for labels in itertools.islice(_assignments(body, view, {}), MAX_ASSIGNMENTS):
        if not can_cover(body, labels, view.grouped) or not _has_joins(body, view, labels):
            continue
        spell = Speller(body.statement, labels, body.merged, twins)
        if not set(view.conditions) <= {spell(fact) for fact in body.facts}:
            continue
        names = _column_names(body, view, labels, alias)
        columns = {name: column_text(alias, shown) for name, shown in names.items()}
        translation = Translation(body, spell, _Stock(body, view, spell, columns))
        try:
            restated = restate(translation, view.grouped, [key.expression for key in view.keys])
        except Mismatch:
            continue
        place = Node("view", 0, 0)
        renaming = (
            f"({', '.join(map(identifier, names.values()))})" if tuple(names.values()) != view.columns else ""
        )
        _rewrite_clauses(translation, restated, [place, f" AS {alias}{renaming}"])
        yield Match(body, view, spell, restated.leftover, translation.absorbed, translation.edits, place)


def _assignments(
    body: Body, view: ViewDefinition, chosen: dict[Relation, str]
) -> Iterator[dict[Relation, str]]:
    if len(chosen) == len(view.tables):
        yield chosen
        return
    names = [table.name for table in body.tables.values()]
    if not chosen and any(names.count(name) < view.tables.count(name) for name in view.tables):
        return
    for relation, table in body.tables.items():
        if table.name == view.tables[len(chosen)] and relation not in chosen:
            yield from _assignments(body, view, {**chosen, relation: table_alias(len(chosen))})


def _has_joins(body: Body, view: ViewDefinition, labels: Mapping[Relation, str]) -> bool:
    """The block must have every join of the view, and the view those that the block gives with USING."""
    classes = {
        column_text(labels[relation], name): members
        for (relation, name), members in body.classes.items()
        if relation in labels
    }
    twins = {member: first for first, member in view.joins}
    using = ([column_text(labels[side], name) for side in sides] for *sides, name in body.inner.using)
    return all(left in classes and classes[left] == classes.get(right) for left, right in view.joins) and all(
        twins.get(left, left) == twins.get(right, right) for left, right in using
    )


def _column_names(
    body: Body, view: ViewDefinition, labels: Mapping[Relation, str], alias: str
) -> dict[str, str]:
    """A column of the view is renamed where it would capture a name that means something else."""
    statement, scope = body.statement, body.scope
    replaced = {*labels, body.merged}
    sorting = scope.select.order if scope.select else []
    nodes = (node for part in (scope.block, body.inner.block, *sorting) for node in part.walk())
    taken = {
        node.name
        for node in nodes
        if isinstance(node, Name) and node.qualifier is None and node not in sorting
        if node not in statement.owner or statement.owner[node] not in replaced
    }
    taken |= {key.name for key in sorting if key in statement.owner and statement.owner[key] not in replaced}
    return {name: f"{alias}_{at + 1}" if name in taken else name for at, name in enumerate(view.columns)}


def _rewrite_clauses(translation: Translation, restated: Restated, view: Parts) -> None:
    body, edits = translation.body, translation.edits
    block = body.scope.block
    others = [each.join for each in body.inner.relations if each not in translation.spell.labels]
    separator = " CROSS JOIN " if any(join.how == "left" for join in others) else ", "
    parts: list[str | Node] = ["FROM ", *view]
    for join in others:
        left = join.how == "left" and join.on
        parts += [" LEFT JOIN ", join.source, " ON ", left] if left else [separator, join.source]
    for at, conjunct in enumerate(restated.leftover):
        parts.append(" AND " if at else " WHERE ")
        parts += ["(", conjunct, ")"] if conjunct.kind == "or" else [conjunct]
    if block.from_clause:
        edits[block.from_clause] = parts
    if block.where:
        edits[block.where] = []
    if block.group and restated.ungrouped:
        edits[block.group] = []
    elif block.group and restated.extra_keys:
        keys = [*block.group.args, *restated.extra_keys]
        edits[block.group] = ["GROUP BY ", keys[0], *(part for key in keys[1:] for part in (", ", key))]
    if block.having and restated.ungrouped:
        edits[block.having] = ["WHERE ", *block.having.args]
    if body.merged and (cte := body.merged.select) and body.merged.source.kind == "table":
        edits[cte] = [body.statement.text[cte.start : cte.end]]  # no longer read, so never run
