"""The statements that the search plans. Queries that would be planned alike share one."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from math import log

from advisor.indexes.accesses import Access, read_accesses
from advisor.indexes.candidates import conjunction
from advisor.indexes.definition import IndexDefinition
from advisor.indexes.planners import Planners, Question
from advisor.indexes.predicates import Predicate, predicate_of
from advisor.indexes.tables import Tables
from advisor.optimizations import Survey
from advisor.postgres.explain import Plan, Request
from advisor.postgres.names import TableName
from advisor.postgres.query import Query
from advisor.workload.lexer import tokens

_SAMPLES = 8
_HABIT = 5  # executions with one constant, before it is taken to stay
_MOST_PREDICATES = 4
_CHUNK = 500  # plans held in memory at once


@dataclass(frozen=True)
class Reading:
    """An access, with the conditions of it that are the same in every execution."""

    access: Access
    predicates: tuple[Predicate, ...]
    expressions: frozenset[str]  # those that most executions compare

    def may_use(self, index: IndexDefinition) -> bool:
        if any(key.expression and key.expression not in self.expressions for key in index.keys):
            return False
        if index.predicate:
            return index.predicate in self._implied
        first = index.keys[0]
        return (first.column or first.expression) in self._compared or self.is_covered(index)

    def is_covered(self, index: IndexDefinition) -> bool:
        return index.method in ("btree", "spgist") and self._needed.issubset(index.columns)

    @cached_property
    def _compared(self) -> set[str | None]:
        return {term.key.column or term.key.expression for term in self.access.terms}

    @cached_property
    def _needed(self) -> set[str]:
        return self.access.needed

    @cached_property
    def _implied(self) -> set[str]:
        sizes = range(1, len(self.predicates) + 1)
        return {conjunction(some) for size in sizes for some in combinations(self.predicates, size)}


@dataclass(eq=False)
class Probe:
    request: Request
    cost: float
    readings: dict[TableName, list[Reading]]
    first_table: TableName | None  # the only one on which hypopg sees expressions and predicates
    queries: list[Query] = field(default_factory=list)
    seconds_per_day: float = 0

    def may_use(self, index: IndexDefinition) -> bool:
        return any(reading.may_use(index) for reading in self.readings.get(index.table, ()))


def make_probes(survey: Survey, tables: Tables, planners: Planners) -> list[Probe]:
    queries = sorted((query for query in survey.queries if query.buyer), key=lambda query: query.key)
    for name in sorted({name for query in queries for name in query.tables}):
        tables.indexable(name)
    queries = [query for query in queries if query.statements and any(map(tables.indexable, query.tables))]
    probes: dict[Hashable, Probe] = {}
    for start in range(0, len(queries), _CHUNK):
        for query, cost, readings in _read(queries[start : start + _CHUNK], tables, planners):
            likeness = (
                query.key[1],
                query.search_path,
                round(log(1 + cost, 2)),
                tuple(
                    (
                        each.access.facts.table.name,
                        round(log(1 + each.access.rows, 4)),
                        each.predicates,
                        each.expressions,
                    )
                    for each in readings
                ),
            )
            if likeness not in probes:
                by_table: dict[TableName, list[Reading]] = {}
                for reading in readings:
                    by_table.setdefault(reading.access.facts.table.name, []).append(reading)
                request = (query.statements[0], query.search_path)
                probes[likeness] = Probe(request, cost, by_table, _first_table(query, survey))
            probes[likeness].queries.append(query)
            probes[likeness].seconds_per_day += query.per_day * query.seconds
    return list(probes.values())


def _read(
    queries: Sequence[Query], tables: Tables, planners: Planners
) -> Iterator[tuple[Query, float, list[Reading]]]:
    planned: dict[Request, tuple[float, list[Access]]] = {}

    def plan(requests: list[Request]) -> None:
        new = [request for request in dict.fromkeys(requests) if request not in planned]
        for request, answer in zip(
            new, planners.plan([Question(each) for each in new], verbose=True), strict=True
        ):
            if isinstance(answer, Plan) and answer.cost > 0:
                planned[request] = answer.cost, read_accesses(answer.tree, tables.indexable)

    def samples(query: Query, count: int) -> list[Request]:
        return [(statement, query.search_path) for statement in query.statements[:count]]

    plan([request for query in queries for request in samples(query, 1)])
    firsts = [
        (query, planned[request]) for query in queries for request in samples(query, 1) if request in planned
    ]
    varying = {query.key for query, (_, accesses) in firsts if any(map(_depends_on_values, accesses))}
    plan([request for query in queries if query.key in varying for request in samples(query, _SAMPLES)])
    for query, (cost, accesses) in firsts:
        requests = samples(query, _SAMPLES if query.key in varying else 1)
        executions = [planned[request][1] for request in requests if request in planned]
        if accesses:
            yield (
                query,
                cost,
                [_reading(access, executions, query.demand.usage.executions) for access in accesses],
            )


def _predicates(access: Access) -> set[Predicate]:
    return set(filter(None, (predicate_of(condition, access.facts) for condition in access.filters)))


def _expressions(access: Access) -> set[str]:
    terms = {*access.terms, *(term for ordering in access.orderings for term, _ in ordering)}
    return {term.key.expression for term in terms if term.key.expression}


def _depends_on_values(access: Access) -> bool:
    return bool(_predicates(access) or _expressions(access))


def _reading(access: Access, executions: list[list[Access]], logged: int) -> Reading:
    seen: Counter[Predicate | str] = Counter()
    for accesses in executions:
        alike = [each for each in accesses if each.facts is access.facts]
        seen.update({found for each in alike for found in _predicates(each)})
        seen.update({found for each in alike for found in _expressions(each)})
    constant = sorted(
        each
        for each in _predicates(access)
        if seen[each] == len(executions) and (logged >= _HABIT or not each.arbitrary)
    )
    return Reading(
        access,
        tuple(sorted(constant, key=lambda each: each.share)[:_MOST_PREDICATES]),
        frozenset(each for each in _expressions(access) if 2 * seen[each] >= len(executions)),
    )


def _first_table(query: Query, survey: Survey) -> TableName | None:
    """The ordinary table that the statement names first, if it is a plain SELECT, UPDATE or DELETE."""
    depth, words = 0, []
    for token in tokens(query.statements[0], comments=False):
        depth -= token.text == ")"
        words += [token] * (not depth)
        depth += token.text == "("
    keywords = [token.keyword for token in words]
    start = "update" if keywords[0] == "update" else "from"
    plain = keywords[0] in ("select", "update", "delete") and start in keywords
    if not plain or {"union", "intersect", "except"}.intersection(keywords):
        return None
    first, dot, second, *_ = [*words[keywords.index(start) + 1 :], None, None, None]
    if first is None:
        return None
    schema, name = (first.name, second.name) if dot and second and dot.text == "." else (None, first.name)
    table = survey.catalog.resolve(schema, name, query.search_path)
    return table.name if table and table.kind in ("r", "m") and not table.root else None
