"""What a query would cost on views that do not exist. Good enough for a shortlist, and no more.

The planner costs the rest of the statement, over a stand-in with as many rows as would be fetched from the
view. The fetching itself is reckoned here.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from advisor.postgres.catalog import Catalog, Table
from advisor.postgres.explain import Failure, Plan, Planner
from advisor.postgres.names import TableName
from advisor.views.assembly import spelled_indexes
from advisor.views.body import Body
from advisor.views.canonical import Speller
from advisor.views.definition import ViewDefinition, table_alias
from advisor.views.grammar.nodes import Node
from advisor.views.lookups import Probe, probes
from advisor.views.matching import Match
from advisor.views.rewriter import Rewrite
from advisor.views.routes import Outcome
from advisor.views.sizes import Size, Sizes
from advisor.views.statement import Relation
from advisor.views.unfolding import fold
from advisor.workload.lexer import tokens

_RANGE_SHARES = (1, 0.4, 0.1)  # of the rows, by the number of bounds
_ROW_COST = 0.01
_OUTPUT_COST = 0.004  # for each fetched row and column
_WRAPPER_COST = 25  # planning the view's three ways, and its test for freshness
_LEAST_ROWS = 20  # an index lookup costs as much as scanning these
_SCANS = ("Seq Scan", "Index Scan", "Index Only Scan", "Bitmap Heap Scan")

Probes = Sequence[tuple[str | None, Probe]]  # each with the spelling of its subject


class Costing:
    def __init__(
        self, planner: Planner, catalog: Catalog, sizes: Sizes, page_costs: tuple[float, float]
    ) -> None:
        self._planner = planner
        self._catalog = catalog
        self._sizes = sizes
        self._sequential, self._random = page_costs
        self._plans: dict[tuple[str, tuple[str, ...]], Plan | Failure] = {}

    def _plan(self, statement: str, path: tuple[str, ...]) -> Plan | None:
        if (statement, path) not in self._plans:
            self._plans[statement, path] = self._planner.plan(statement, path, verbose=True)
        plan = self._plans[statement, path]
        return None if isinstance(plan, Failure) else plan

    def costs(self, outcome: Outcome, path: tuple[str, ...]) -> tuple[float, float] | None:
        """On the tables, and on the views."""
        original, rewrite = outcome.pairs[0][0], outcome.rewrite
        reads: list[tuple[ViewDefinition, Probes]]
        if rewrite is None:
            reads = [
                (view, _usual_probes(view)) for view in sorted(outcome.views, key=lambda view: view.name)
            ]
            text = fold(original, [(view, _stand_in(at)) for at, (view, _) in enumerate(reads)])
        else:
            reads = [(match.view, _match_probes(match)) for match in rewrite.matches]
            places = [match.place for match in rewrite.matches]
            text = rewrite.text(lambda match: _stand_in(places.index(match.place)))
        fetches = [self._fetch(view, found) for view, found in reads]
        stand_ins = [
            f"{_stand_in(at)} AS MATERIALIZED ({view.select} LIMIT {max(_LEAST_ROWS, round(rows))})"
            for at, ((view, _), (rows, _)) in enumerate(zip(reads, fetches, strict=True))
        ]
        if stand_ins:
            # Without the extra column, PostgreSQL 15 drops the top node and with it the stand-ins' cost.
            text = f"WITH {', '.join(stand_ins)} SELECT *, 1 FROM ({_without_end(text)}) AS advisor_query"
        before, plan = self._plan(original, path), self._plan(text, path)
        if before is None or plan is None:
            return None
        after = plan.cost - sum(node["Total Cost"] for node in plan.nodes() if _is_stand_in(node))
        after += self._narrowing(rewrite, plan.tree) if rewrite else 0
        return before.cost, max(after, 0) + sum(cost for _, cost in fetches) + _WRAPPER_COST * len(
            outcome.views
        )

    def _size(self, view: ViewDefinition) -> Size:
        return self._sizes.of(view) or Size(0, 1, 0, 0)

    def _fetch(self, view: ViewDefinition, found: Probes) -> tuple[float, float]:
        """The rows that the cheapest way reads, and its cost."""
        size = self._size(view)
        rows, cost = size.rows, size.pages * self._sequential
        for place, index in enumerate(spelled_indexes(view)):
            fetched = size.rows * self._selectivity(view, index, found)
            by_index = self._index_cost(size, fetched, in_order=view.grouped and place == 0)
            if by_index + fetched * _ROW_COST < cost + rows * _ROW_COST:
                rows, cost = fetched, by_index
        return rows, cost + rows * _OUTPUT_COST * len(view.columns)

    def _index_cost(self, size: Size, rows: float, *, in_order: bool) -> float:
        touched = rows / max(1, size.rows) if in_order else -math.expm1(-rows / size.pages)
        page_cost = self._random - (self._random - self._sequential) * (1 if in_order else math.sqrt(touched))
        return 2 * self._random + touched * size.pages * page_cost + rows * _ROW_COST

    def _selectivity(self, view: ViewDefinition, index: Sequence[str], found: Probes) -> float:
        share = 1.0
        for key in index:
            on_key = [probe for text, probe in found if text == key]
            values = [probe.values for probe in on_key if probe.kind == "equal"]
            if not values:
                return share * _RANGE_SHARES[len({probe.kind for probe in on_key})]
            share *= min(1, min(values) / self._sizes.distinct(view, key))
        return share

    def _narrowing(self, rewrite: Rewrite, top: Mapping[str, Any]) -> float:
        """What the projections change in the scans of their tables."""
        scans, every = list(self._scans(top)), rewrite.statement.relations
        change = 0.0
        for relation, view in rewrite.projections.items():
            size = self._size(view)
            rows, fetching = self._fetch(view, _relation_probes(rewrite, relation))
            own = [(table, node) for table, node in scans if (table.root or table.name) == view.tables[0]]
            # The plan numbers an alias that stands twice, and that of each partition.
            pattern = re.escape(relation.alias) + r"(_\d+)?"
            own = [(table, node) for table, node in own if re.fullmatch(pattern, node["Alias"])]
            namesakes = sum(each.alias == relation.alias and each.table is relation.table for each in every)
            spent = sum(node["Total Cost"] for _, node in own) / namesakes
            if all(node["Node Type"] == "Seq Scan" for _, node in own) and own:
                pages = sum(table.pages for table, _ in own) * self._sequential / namesakes
                computing = max(0, spent - pages) * rows / max(1, size.rows)
                change += fetching - rows * _OUTPUT_COST * (len(view.columns) - 1) + computing - spent
            elif own and rows == size.rows:  # it would scan where it now looks up
                change += max(0, fetching + rows * _ROW_COST - spent)
        return change

    def _scans(self, node: Mapping[str, Any]) -> Iterator[tuple[Table, Mapping[str, Any]]]:
        if node.get("Node Type") in _SCANS:
            table = self._catalog.tables.get(TableName(node["Schema"], node["Relation Name"]))
            yield from [(table, node)] if table else []
        for child in node.get("Plans", ()):
            yield from () if _is_stand_in(child) else self._scans(child)


def _is_stand_in(node: Mapping[str, Any]) -> bool:
    return bool(node.get("Subplan Name", "").startswith("CTE advisor_view_"))


def _stand_in(number: int) -> str:
    return f"advisor_view_{number}"


def _without_end(statement: str) -> str:
    last = [token for token in tokens(statement, comments=False) if token.text != ";"][-1]
    return statement[: last.end]


def _match_probes(match: Match) -> Probes:
    found = (probe for conjunct in match.leftover for probe in probes(match.body, conjunct))
    return [(match.spell(probe.subject), probe) for probe in found]


def _usual_probes(view: ViewDefinition) -> Probes:
    """A query that came rewritten is taken to use the index that was made for it."""
    nothing = Node("column", 0, 0)
    return [
        (index[0], Probe(nothing, kind)) for index in spelled_indexes(view) for kind in ("lower", "upper")
    ]


def _relation_probes(rewrite: Rewrite, relation: Relation) -> Probes:
    statement = rewrite.statement
    body = Body(statement, next(scope for scope in statement.scopes.values() if relation in scope.relations))
    spell = Speller(statement, {relation: table_alias(0)})
    return [(spell(probe.subject), probe) for fact in body.facts for probe in probes(body, fact)]
