"""The time that an index takes to build, and adds to everybody's writes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.deparsed import parse
from advisor.indexes.facts import TableFacts
from advisor.indexes.planners import Planners, Question
from advisor.indexes.sizes import Extent
from advisor.optimizations import Survey
from advisor.postgres.explain import Plan
from advisor.postgres.names import TableName
from advisor.workload.lexer import tokens

# Seconds for one entry. Adding includes its WAL; removing is VACUUM's part.
_ADD = {"btree": 3e-6, "hash": 3e-6, "spgist": 4e-6, "gin": 1.5e-6, "brin": 0.3e-6}
_BUILD = {"btree": 0.6e-6, "hash": 1e-6, "spgist": 2e-6, "gin": 0.4e-6, "brin": 0}
_REMOVE = 0.3e-6
_READ_ROW = 0.2e-6  # a concurrent build reads the table twice
_GATE_PER_STATEMENT = 10e-6
_FIXED_BUILD_SECONDS = 0.005
_UNKNOWN_HOT_SHARE = 0.7
_SETTLED_DAYS = 7  # counters younger than this are mostly the first load of the table
_ENDS_ASSIGNMENTS = ("from", "where", "returning", "when")


@dataclass
class _Writes:
    """A day's, from the log."""

    statements: float = 0
    inserted: float = 0
    deleted: float = 0
    updated: dict[frozenset[str], float] = field(default_factory=lambda: defaultdict(float))  # by columns set


def build_seconds(index: IndexDefinition, facts: TableFacts, extent: Extent) -> float:
    sorting = extent.entries * _BUILD[index.method] * (1 + 0.3 * (len(index.keys) - 1))
    return _FIXED_BUILD_SECONDS + facts.rows * _READ_ROW + sorting


class Upkeep:
    def __init__(self, survey: Survey, planners: Planners) -> None:
        self._writes: dict[TableName, _Writes] = defaultdict(_Writes)
        writing = [query for query in survey.queries if query.written and query.statements]
        plans = planners.plan(
            [Question((each.statements[0], each.search_path)) for each in writing], verbose=True
        )
        for query, plan in zip(writing, plans, strict=True):
            for name, operation, rows in _modifications(plan) if isinstance(plan, Plan) else ():
                table = survey.catalog.tables.get(name)
                writes = self._writes[(table and table.root) or name]
                writes.statements += query.per_day
                if operation == "Delete":
                    writes.deleted += rows * query.per_day
                elif operation == "Update":
                    writes.updated[assigned_columns(query.statements[0])] += rows * query.per_day
                else:
                    writes.inserted += rows * query.per_day

    def seconds_per_day(self, index: IndexDefinition, facts: TableFacts, extent: Extent) -> float:
        """The log may leave out quick writes, so the server's counters stand where they are higher."""
        logged, counted = self._writes[index.table], facts.activity
        days = max(1, counted.days)
        loaded = facts.rows if counted.days < _SETTLED_DAYS else 0
        inserted = max(logged.inserted, (counted.inserted - loaded) / days)
        deleted = max(logged.deleted, counted.deleted / days)
        hot_share = counted.hot / counted.updated if counted.updated else _UNKNOWN_HOT_SHARE
        indexed = {
            name
            for each in facts.indexes
            for key in (*each.keys, *each.include)
            for name in parse(key).columns
        }

        moved = lost_hot = 0.0  # updates that write an entry here, and those of them that had written none
        for columns, rows in logged.updated.items():
            hot = 0 if columns & indexed else rows * hot_share
            moved += rows - hot
            lost_hot += 0 if columns.isdisjoint(index.columns) else hot
        unlogged = max(0, counted.updated / days - sum(logged.updated.values()))
        moved += unlogged * (1 - hot_share)
        # Nothing says which columns those set: any that is not indexed is as likely.
        chance = len(set(index.columns) - indexed) / max(1, len(facts.columns.keys() - indexed))
        lost_hot += unlogged * hot_share * chance

        entries = max(extent.entries, extent.rows) / facts.rows
        return (
            (inserted + moved + lost_hot) * entries * _ADD[index.method]
            + (deleted + moved + lost_hot) * entries * _REMOVE
            + lost_hot * len(facts.indexes) * (_ADD["btree"] + _REMOVE)
            + logged.statements * _GATE_PER_STATEMENT
        )


def assigned_columns(statement: str) -> frozenset[str]:
    """The columns to the left in the SET lists of a statement."""
    found: set[str] = set()
    depth = cases = 0
    list_depth, on_left, previous = None, False, ""
    for token in tokens(statement, comments=False):
        word = token.keyword or token.text
        depth += (word in "([") - (word in ")]")
        cases += (word == "case") - (word == "end")
        if list_depth is None:
            list_depth, on_left = (depth, True) if word == "set" else (None, False)
        elif depth < list_depth or (
            depth == list_depth and not cases and word in _ENDS_ASSIGNMENTS and previous != "distinct"
        ):
            list_depth = None
        elif depth == list_depth and word in ("=", ","):
            on_left = word == ","
        elif on_left and token.name:
            found.add(token.name)
        previous = word
    return frozenset(found)


def _modifications(plan: Plan) -> Iterator[tuple[TableName, str, float]]:
    for node in plan.nodes():
        if node.get("Node Type") == "ModifyTable" and "Schema" in node:
            sources = [child for child in node.get("Plans", ()) if child["Parent Relationship"] == "Outer"]
            yield (
                TableName(node["Schema"], node["Relation Name"]),
                node["Operation"],
                sum(each["Plan Rows"] for each in sources),
            )
