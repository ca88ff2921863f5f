"""How a plan reads each table: what it compares, sorts by and needs.

The source is `EXPLAIN (VERBOSE)`, which has already looked through views, CTEs and subqueries.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from advisor.indexes.definition import IndexKey
from advisor.indexes.deparsed import Node, Ordered, Reference, index_keys, parse, sort_key
from advisor.indexes.facts import TableFacts
from advisor.indexes.safety import Term, term_of
from advisor.postgres.names import TableName

PlanNode = Mapping[str, Any]

_SCANS = ("Seq Scan", "Index Scan", "Index Only Scan", "Bitmap Heap Scan")
_CONDITIONS = ("Filter", "Index Cond", "Recheck Cond", "Hash Cond", "Merge Cond", "Join Filter")
_ORDERINGS = ("Sort Key", "Group Key")
# A scan under one of these hands up whole rows, whichever columns are needed.
_PROJECTING = ("Aggregate", "Group", "Nested Loop", "Hash Join", "Merge Join", "Result", "ProjectSet")
_RANGES = ("<", "<=", ">", ">=")
_PATTERNS = ("~~", "~~*", "~", "~*")
_CONTAINMENTS = ("@>", "<@", "&&", "?", "?|", "?&", "@?", "@@")


@dataclass(frozen=True)
class Containment:
    """A condition that an inverted index could answer."""

    term: Term
    operator: str
    condition: Node


@dataclass
class Access:
    """One reading of one table."""

    facts: TableFacts
    largest_part: TableName  # the table itself, or the partition that costs most to scan
    cost: float = 0  # of the scan, and `rows` what it returns
    rows: float = 0
    equal: list[Term] = field(default_factory=list)
    listed: list[Term] = field(default_factory=list)  # IN
    joined: list[Term] = field(default_factory=list)
    ranges: list[Term] = field(default_factory=list)
    prefixes: list[Term] = field(default_factory=list)
    alternatives: list["Access"] = field(default_factory=list)  # the arms of each OR
    containments: list[Containment] = field(default_factory=list)
    orderings: list[tuple[tuple[Term, IndexKey], ...]] = field(default_factory=list)
    filters: list[Node] = field(default_factory=list)  # conditions on this table alone
    passed_up: set[str] = field(default_factory=set)  # columns needed beyond `filters`
    unsafe: list[tuple[str, ...]] = field(default_factory=list)  # the columns of each unsafe expression

    @property
    def needed(self) -> set[str]:
        return self.passed_up.union(*(condition.columns for condition in self.filters))

    @property
    def terms(self) -> set[Term]:
        return {
            *self.equal,
            *self.listed,
            *self.joined,
            *self.ranges,
            *self.prefixes,
            *(containment.term for containment in self.containments),
            *(ordering[0][0] for ordering in self.orderings),
            *(term for arm in self.alternatives for term in arm.terms),
        }


def read_accesses(plan: PlanNode, facts_of: Callable[[TableName], TableFacts | None]) -> list[Access]:
    """`facts_of` gives the facts of a table, or of a partition's root; None if it cannot be indexed."""
    return _Reader(plan, facts_of).accesses


def _walk(node: PlanNode, parent: PlanNode | None = None) -> Iterator[tuple[PlanNode, PlanNode | None]]:
    stack = [(node, parent)]
    while stack:
        node, parent = stack.pop()
        yield node, parent
        stack += [(child, node) for child in reversed(node.get("Plans", ()))]


class _Reader:
    def __init__(self, plan: PlanNode, facts_of: Callable[[TableName], TableFacts | None]) -> None:
        self.accesses: list[Access] = []
        self._by_alias: dict[str | None, Access] = {}
        nodes = list(_walk(plan))
        for node, _ in sorted(nodes, key=lambda each: -each[0]["Total Cost"]):
            if node["Node Type"] in _SCANS and "Schema" in node:
                name = TableName(node["Schema"], node["Relation Name"])
                if facts := facts_of(name):
                    self._add_scan(node, facts, name)
        if len(self.accesses) == 1:
            self._by_alias[None] = self.accesses[0]
        for node, parent in nodes if self.accesses else ():
            self._read(node, parent)

    def _add_scan(self, node: PlanNode, facts: TableFacts, name: TableName) -> None:
        # The partitions of `events` are scanned as `events_1`, `events_2`, and joined as `events`.
        alias = node["Alias"]
        whole = re.sub(r"_\d+$", "", alias) if name != facts.table.name else alias
        access = self._by_alias.get(whole)
        if access is None or access.facts is not facts:
            access = Access(facts, name)
            self.accesses.append(access)
            self._by_alias.setdefault(whole, access)
        self._by_alias[alias] = access
        access.cost += node["Total Cost"]
        access.rows += node["Plan Rows"]
        for index in facts.table.indexes:
            if index.name == node.get("Index Name") and "Index Cond" not in node:
                # Read from end to end, so for its order.
                self._add_ordering(access, index_keys(index.definition))

    def _read(self, node: PlanNode, parent: PlanNode | None) -> None:
        for name in _CONDITIONS:
            for condition in parse(node[name]).operands("AND") if name in node else ():
                self._add_condition(condition)
        for name in _ORDERINGS:
            keys = [sort_key(text) for text in node.get(name, ())]
            self._pass_up(frozenset().union(*(key.node.references for key in keys)))
            if keys and (access := self._owner(keys[0].node)):
                self._add_ordering(access, keys[: self._own_count(access, keys)])
        outputs = [parse(text) for text in node.get("Output", ())]
        scanned = self._by_alias.get(node.get("Alias", ""))
        whole_rows = scanned and len(outputs) == len(scanned.facts.columns)
        if whole_rows and parent and parent["Node Type"] in _PROJECTING:
            return
        for output in outputs:
            if node.get("Parent Relationship") == "SubPlan":
                self._add_probed(output)
            self._pass_up(output.references)
            is_extreme = output.kind == "call" and output.name in ("min", "max")
            if is_extreme and (access := self._owner(output)):
                self._add_ordering(access, [Ordered(output.arguments[0], False, False, "")])

    def _add_probed(self, output: Node) -> None:
        """A hashed subplan hides its condition, which compares what it puts out."""
        access = self._owner(output)
        if access and (term := term_of(output, access.facts)) and term not in access.joined:
            access.joined.append(term)

    def _own_count(self, access: Access, keys: list[Ordered]) -> int:
        return next((at for at, key in enumerate(keys) if self._owner(key.node) is not access), len(keys))

    def _owner(self, node: Node) -> Access | None:
        aliases = node.aliases
        return self._by_alias.get(aliases.pop()) if len(aliases) == 1 else None

    def _pass_up(self, references: frozenset[Reference]) -> None:
        for alias, column in references:
            if (access := self._by_alias.get(alias)) and column in access.facts.columns:
                access.passed_up.add(column)

    def _add_ordering(self, access: Access, keys: list[Ordered]) -> None:
        ordering = []
        for key in keys:
            term = None if key.options else term_of(key.node, access.facts)
            if term is None:
                break
            # An index can be read backwards, so the first key is always stored ascending.
            flip = keys[0].descending
            directed = replace(
                term.key, descending=key.descending != flip, nulls_first=key.nulls_first != flip
            )
            ordering.append((term, directed))
        if ordering and tuple(ordering) not in access.orderings:
            access.orderings.append(tuple(ordering))

    def _add_condition(self, condition: Node) -> None:
        access = self._owner(condition)
        if access and set(condition.columns) <= access.facts.columns.keys():
            if all(condition.sql != known.sql for known in access.filters):
                access.filters.append(condition)
        else:
            self._pass_up(condition.references)
        self._classify(condition, lambda access: access)

    def _classify(self, condition: Node, target: Callable[[Access], Access]) -> None:
        """Record what `condition` compares in `target` of each access that it touches."""
        if condition.kind == "operator" and condition.name == "OR":
            for arm in condition.operands("OR"):
                self._classify_arm(arm, target)
        elif condition.kind == "operator" and condition.name == "IS NULL":
            self._compare(condition, condition.arguments[0], parse("NULL"), target)
        elif len(condition.arguments) == 2 and (
            condition.kind == "operator" or condition.name == "starts_with"
        ):
            left, right = condition.arguments
            self._compare(condition, left, right, target)
            if condition.name in ("=", *_RANGES, *_CONTAINMENTS):
                self._compare(condition, right, left, target)

    def _classify_arm(self, arm: Node, target: Callable[[Access], Access]) -> None:
        arms: dict[int, Access] = {}

        def arm_of(access: Access) -> Access:
            if id(access) not in arms:
                arms[id(access)] = Access(access.facts, access.largest_part)
                target(access).alternatives.append(arms[id(access)])
            return arms[id(access)]

        for condition in arm.operands("AND"):
            self._classify(condition, arm_of)

    def _compare(self, condition: Node, side: Node, other: Node, target: Callable[[Access], Access]) -> None:
        owner = self._owner(side)
        if owner is None or side.aliases & other.aliases:
            return
        access, operator = target(owner), condition.name
        term = term_of(side, access.facts)
        lists = {"=": access.joined if other.references else access.equal, "= ANY": access.listed}
        lists |= {"IS NULL": access.equal} | dict.fromkeys(_RANGES, access.ranges)
        found = access.prefixes if _is_prefix(operator, other.value) else lists.get(operator)
        inverted = found is None and operator in (*_PATTERNS, *_CONTAINMENTS)
        if term is None:
            if (found is not None or inverted) and side.kind != "column" and not _is_aggregate(side):
                owner.unsafe.append(side.columns)
        elif found is not None:
            if term not in found:
                found.append(term)
        elif inverted and not other.references:
            access.containments.append(Containment(term, operator, condition))


def _is_prefix(operator: str, pattern: str | None) -> bool:
    if operator in ("^@", "starts_with"):
        return bool(pattern)
    return bool(pattern and re.match({"~~": r"[^%_]", "~": r"\^\w"}.get(operator, r"(?!)"), pattern))


def _is_aggregate(node: Node) -> bool:
    return bool(re.search(r"\b(sum|count|avg|min|max)\(", node.sql))
