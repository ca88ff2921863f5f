"""Restates a whole block over a view: its conditions, its grouping and its results."""

from collections.abc import Collection
from dataclasses import dataclass, field

from advisor.views.body import Body
from advisor.views.grammar.nodes import Call, Node
from advisor.views.rollups import roll_up, stored_total
from advisor.views.statement import Relation
from advisor.views.translation import Mismatch, Translation
from advisor.views.value_types import CHOICES, COMPARISONS, PATTERNS, is_groupable

_COMPUTING = ("operator", "sign", "cast", "call", "scalar")
_HARMLESS = (*COMPARISONS, *PATTERNS, *CHOICES, "lower", "upper", "extract")


@dataclass
class Restated:
    leftover: list[Node]  # conjuncts
    ungrouped: bool = False  # each row of the view is one of the block's groups
    extra_keys: list[Node] = field(default_factory=list)  # to be added to GROUP BY


def can_cover(body: Body, covered: Collection[Relation], grouped: bool) -> bool:
    scope, inner = body.scope, body.inner
    if not inner.flat or scope.block.grouping_sets or (grouped and not body.ignores_duplicates):
        return False
    if body.merged and len(covered) < len(inner.relations):
        return False
    joined = (((one, name), (other, name)) for one, other, name in inner.using)
    return all(a[0] in covered and b[0] in covered and b in body.classes.get(a, ()) for a, b in joined)


def restate(translation: Translation, grouped: bool, keys: Collection[str] | None = None) -> Restated:
    """`keys` are all those of a grouped view, as spelled, where they are known."""
    body = translation.body
    result = Restated(translation.filters())
    if len(result.leftover) > 1 and any(_needs_shield(translation, each) for each in result.leftover):
        raise Mismatch
    whole = len(translation.spell.labels) == len(body.inner.relations)
    if grouped and keys is not None and whole and not result.leftover:
        result.ungrouped = _read_off(translation, keys)
    if grouped and keys is not None and not keys and not result.ungrouped:
        raise Mismatch  # such a view has a row even when there was none to count
    if not body.scope.aggregated:
        for node in body.scope.results:
            if node not in body.statement.output:
                translation.row(node)
        return result
    for key in body.group_keys:
        translation.row(key)
    for node in body.late_parts():
        if not (grouped and isinstance(node, Call) and node in body.scope.aggregates):
            translation.row(node)
        elif not result.ungrouped:
            roll_up(translation, node)
    result.extra_keys = [node for node in body.dependent_columns if translation.is_covered(node)]
    if not all(_follows_from_keys(body, node) for node in result.extra_keys):
        raise Mismatch
    return result


def _needs_shield(translation: Translation, conjunct: Node) -> bool:
    """Whether it can raise an error, and could now run before a filter that used to protect it.

    The server runs each table's own filters before a join's, and cheap filters before dear ones.
    """
    statement, parts = translation.body.statement, translation.spell.parts
    computed = (
        node
        for node in parts(conjunct)
        if node.kind in _COMPUTING and node.name not in _HARMLESS and node not in translation.edits
    )
    joins = len({statement.owner[node] for node in parts(conjunct) if translation.is_covered(node)}) > 1
    cheaper = any(node.kind != "column" and node in translation.edits for node in parts(conjunct))
    return (joins or cheaper) and any(part.kind == "column" for node in computed for part in parts(node))


def _read_off(translation: Translation, keys: Collection[str]) -> bool:
    """Where the view has the block's very groups, take the aggregates from it as they are."""
    body = translation.body
    if not body.scope.aggregated or {translation.spell(key) for key in body.group_keys} != set(keys):
        return False
    totals = {call: stored_total(translation, call) for call in body.scope.aggregates}
    if None in totals.values() or any(node.name == "grouping" for node in body.scope.block.walk()):
        return False
    translation.edits.update({call: parts for call, parts in totals.items() if parts})
    return True


def _follows_from_keys(body: Body, node: Node) -> bool:
    """A view has no primary key, so the column must join GROUP BY, which must not split a group."""
    found = body.field(node)
    if found is None:
        return False
    relation, name = found
    table = body.tables[relation]
    fields = filter(None, map(body.field, body.group_keys))
    keys = {column for owner, column in fields if owner is relation and table.columns[column].not_null}
    unique = (index for index in table.indexes if index.unique and index.valid and index.predicate is None)
    return is_groupable(table.columns[name]) and any(
        {key_column(key) for key in index.keys} <= keys for index in unique
    )


def key_column(key: str) -> str:
    """The column that an index's key names, if it is a column."""
    return key[1:-1].replace('""', '"') if key.startswith('"') else key
