"""Which columns a block looks rows up by, so that a view keeps the indexes that it would miss."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from advisor.postgres.catalog import Table
from advisor.views.body import Body
from advisor.views.grammar.nodes import Node
from advisor.views.restating import key_column
from advisor.views.statement import Relation, operands

_BOUNDS = {"<": "upper", "<=": "upper", ">": "lower", ">=": "lower"}


class Probe(NamedTuple):
    """A condition that a B-tree on `subject` could answer."""

    subject: Node
    kind: str  # equal, lower or upper
    values: int = 1


def probes(body: Body, condition: Node) -> Iterator[Probe]:
    """Comparisons with what is fixed while the block runs: literals, parameters and outer columns."""
    own = {*body.inner.relations, *body.scope.relations}

    def fixed(node: Node) -> bool:
        return own.isdisjoint(body.statement.owner.get(part) for part in node.walk())

    if condition.kind in ("and", "or"):
        branches = [list(probes(body, part)) for part in operands(condition, condition.kind)]
        yield from (p for b in branches for p in b) if condition.kind == "and" else _shared(body, branches)
    elif condition.kind == "operator" and condition.name in ("=", *_BOUNDS):
        left, right = condition.args
        if fixed(right) and not fixed(left):
            yield Probe(left, _BOUNDS.get(condition.name, "equal"))
        elif fixed(left) and not fixed(right):
            yield Probe(right, _BOUNDS.get(condition.name.translate({60: 62, 62: 60}), "equal"))
    elif condition.args[1:] and not fixed(condition.args[0]) and all(map(fixed, condition.args[1:])):
        subject, *values = condition.args
        if condition.kind == "between" and "NOT" not in condition.form:
            yield from (Probe(subject, "lower"), Probe(subject, "upper"))
        elif condition.kind in ("in", "quantified") and condition.name == "=" and values[0].kind != "select":
            yield Probe(subject, "equal", len(values))


def _shared(body: Body, branches: list[list[Probe]]) -> Iterator[Probe]:
    """An index answers an OR where it answers each branch."""
    known = [{(body.identity(probe.subject), probe.kind) for probe in branch} for branch in branches]
    for probe in branches[0]:
        if all((body.identity(probe.subject), probe.kind) in branch for branch in known):
            yield probe._replace(values=probe.values * len(branches) if probe.kind == "equal" else 1)


def probed_columns(body: Body, relation: Relation) -> dict[str, set[str]]:
    """The kinds of probe on each of the relation's columns."""
    kinds: dict[str, set[str]] = {}
    for probe in (probe for fact in body.facts for probe in probes(body, fact)):
        subject = body.identity.unfold(probe.subject)
        if body.statement.owner.get(subject) is relation:
            kinds.setdefault(subject.name, set()).add(probe.kind)
    return kinds


def indexed_lookups(body: Body, relation: Relation) -> set[str]:
    """The columns by which an index of the table finds the block's rows today."""
    probed = probed_columns(body, relation)
    return {
        name
        for name in _leading_columns(relation.table)
        if len(probed.get(name, ())) > 1 or _equal(probed, name)
    }


def starts_from_one_row(body: Body) -> bool:
    """Whether a unique key picks a row of a large table, from which indexes lead to the rest."""
    for relation in body.inner.relations:
        probed = probed_columns(body, relation)
        largest = max(each.table.rows for each in body.inner.relations if each.table) if relation.table else 0
        if relation.table and relation.table.rows * 100 >= largest:
            unique = (index for index in relation.table.indexes if index.unique and index.predicate is None)
            if any(all(_equal(probed, key_column(key)) for key in index.keys) for index in unique):
                return True
    return False


def _equal(probed: Mapping[str, Collection[str]], name: str) -> bool:
    return "equal" in probed.get(name, ())


def _leading_columns(table: Table | None) -> set[str]:
    indexes = table.indexes if table else ()
    return {key_column(index.keys[0]) for index in indexes if index.valid and index.predicate is None}
