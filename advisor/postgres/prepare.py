"""From what users ran to queries that are safe to plan, each with its baseline."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace

from advisor.postgres.calibration import seconds_per_cost
from advisor.postgres.catalog import Catalog, Table
from advisor.postgres.database import Database
from advisor.postgres.explain import Failure, Plan, Planner, Request, parameter_count
from advisor.postgres.lookups import lookup, without_locks
from advisor.postgres.mentions import mentions
from advisor.postgres.names import BOOKS_SCHEMA, TableName
from advisor.postgres.normalized import plannable
from advisor.postgres.placeholders import ValueSource
from advisor.postgres.query import Demand, Query
from advisor.postgres.trust import Trust, Verdict
from advisor.postgres.users import Rights, Session, read_rights, sessions
from advisor.settings import Settings

NO_SAMPLE = "is too long to keep"
NO_TABLE = "reads no table"
OWN_BOOKS = "uses the advisor's own books"
NOT_ALLOWED = "its user lacks a privilege on a table that it uses"
ROW_SECURITY = "row-level security gives its user other plans than the advisor"

_CHUNK = 1000  # demands at a time, which bounds the plans in memory
_TRIES = 3  # samples to plan before a shape is given up


@dataclass(frozen=True)
class Prepared:
    queries: tuple[Query, ...]
    skipped: Mapping[str, int]  # executions by reason
    seconds_per_cost: float


@dataclass(frozen=True)
class _Baseline:
    """What is kept of a plan."""

    cost: float
    tables: Mapping[str, TableName]  # by alias
    written: Mapping[TableName, str]  # with the operation
    locks_rows: bool


@dataclass(frozen=True)
class _Vetted:
    demand: Demand
    session: Session
    statements: tuple[str, ...]
    verdict: Verdict

    @property
    def request(self) -> Request:
        return self.statements[0], self.session.search_path


def prepare_queries(
    database: Database, catalog: Catalog, settings: Settings, demands: Sequence[Demand], buyers: Set[str]
) -> Prepared:
    """Vet and plan each demand. Of users outside `buyers`, only the writes are kept. Nothing is created."""
    wanted = [each for each in demands if each.usage.user in buyers or each.usage.shape.command != "select"]
    with Planner(database, settings) as planner:
        preparer = _Preparer(database, catalog, planner, {demand.usage.user for demand in wanted}, buyers)
        chunks = (wanted[start : start + _CHUNK] for start in range(0, len(wanted), _CHUNK))
        queries = tuple(query for chunk in chunks for query in preparer.queries(chunk))
    return Prepared(queries, dict(preparer.skipped.most_common()), preparer.seconds_per_cost)


class _Preparer:
    def __init__(
        self, database: Database, catalog: Catalog, planner: Planner, users: Set[str], buyers: Set[str]
    ) -> None:
        self.database = database
        self.catalog = catalog
        self.planner = planner
        self.buyers = buyers
        self.seconds_per_cost = seconds_per_cost(planner)
        self.sessions = sessions(database, users)
        self.trust = Trust(database)
        self.values = ValueSource(planner.connection)
        self.skipped: Counter[str] = Counter()

    def queries(self, demands: Sequence[Demand]) -> list[Query]:
        planned = self._planned(list(filter(None, map(self._vetted, demands))))
        needs = [self._needs(vetted, baseline) for vetted, baseline in planned]
        pairs = {(v.session.role, oid) for (v, _), need in zip(planned, needs, strict=True) for oid in need}
        rights = read_rights(self.database, pairs)
        queries = (
            self._query(vetted, baseline, [(rights[vetted.session.role, oid], need[oid]) for oid in need])
            for (vetted, baseline), need in zip(planned, needs, strict=True)
        )
        return self._with_checked_timeables(list(filter(None, queries)))

    def _skip(self, demand: Demand, reason: str) -> None:
        self.skipped[reason] += demand.usage.executions

    def _vetted(self, demand: Demand) -> _Vetted | None:
        session = self.sessions[demand.usage.user]
        writes = demand.usage.shape.command != "select"
        samples = map(plannable, dict.fromkeys(demand.usage.samples))
        # One with values shows the real plan, so it goes first.
        ordered = sorted(samples, key=lambda sample: parameter_count(sample) > 0)
        verdicts = {sample: self.trust.vet(sample, session.search_path, writes=writes) for sample in ordered}
        verdict = next((each for each in verdicts.values() if not each.refusal), None)
        if verdict is None:
            self._skip(demand, next((each.refusal for each in verdicts.values()), None) or NO_SAMPLE)
            return None
        return _Vetted(demand, session, tuple(each for each in ordered if verdicts[each] == verdict), verdict)

    def _planned(self, waiting: list[_Vetted]) -> list[tuple[_Vetted, _Baseline]]:
        planned: dict[int, tuple[_Vetted, _Baseline]] = {}
        left = dict(enumerate(waiting))
        for tried in range(1, _TRIES + 1):
            answers = self._baselines(vetted.request for vetted in left.values())
            for place, vetted in list(left.items()):
                del left[place]
                answer = answers[vetted.request]
                if isinstance(answer, _Baseline):
                    planned[place] = vetted, answer
                elif tried < _TRIES and len(vetted.statements) > 1 and answer.depends_on_values:
                    left[place] = replace(vetted, statements=vetted.statements[1:])
                else:
                    self._skip(vetted.demand, answer.reason)
        return [planned[place] for place in sorted(planned)]

    def _baselines(self, requests: Iterable[Request]) -> dict[Request, _Baseline | Failure]:
        distinct = list(dict.fromkeys(requests))
        plans = self.planner.plan_all(distinct, verbose=True)
        return {
            request: _baseline(plan) if isinstance(plan, Plan) else plan
            for request, plan in zip(distinct, plans, strict=True)
        }

    def _needs(self, vetted: _Vetted, baseline: _Baseline) -> dict[int, str | None]:
        """The relations on which the server would check her rights, with the write that each is to allow."""
        lineages = {table: self._lineage(table) for table in baseline.tables.values()}
        needs: dict[int, str | None] = {}
        covered: set[TableName] = set()
        waiting = list(vetted.verdict.named)
        for oid in waiting:
            behind = self._behind(oid)
            invokers = (view for view in behind if self.trust.relations[view].invoker)
            waiting += {read for view in invokers for read in self.trust.read_by_view(view)} - set(waiting)
            if tables := [table for table, lineage in lineages.items() if not behind.isdisjoint(lineage)]:
                needs[oid] = next(filter(None, map(baseline.written.get, tables)), None)
                covered.update(tables)
        # The rest came in through a function that was inlined, or a rule.
        needs |= {lineages[t][-1]: baseline.written.get(t) for t in lineages.keys() - covered if lineages[t]}
        return needs

    def _lineage(self, table: TableName) -> list[int]:
        """The table, and then those that it is a partition or a child of."""
        oid = self.trust.relation_oid(table)
        lineage = [oid] if oid else []
        for each in lineage:
            lineage += self.trust.relations[each].parents
        return lineage

    def _behind(self, oid: int) -> set[int]:
        found = [oid]
        for each in found:
            found += set(self.trust.read_by_view(each)) - set(found)
        return set(found)

    def _query(
        self, vetted: _Vetted, baseline: _Baseline, needs: Sequence[tuple[Rights, str | None]]
    ) -> Query | None:
        demand = vetted.demand
        tables = {alias: table for alias, name in baseline.tables.items() if (table := self._root(name))}
        words = mentions(vetted.statements[0])
        may_read = all(rights.allow_reading(words) or write == "Insert" for rights, write in needs)
        may_write = all(rights.allow_writing(write) for rights, write in needs if write)
        filtered = any(rights.row_security for rights, _ in needs)
        refusals = {
            NO_TABLE: not tables,
            OWN_BOOKS: any(table.name.schema == BOOKS_SCHEMA for table in tables.values()),
            NOT_ALLOWED: not may_write or not (may_read or baseline.written),
            ROW_SECURITY: filtered and not baseline.written,
        }
        if refusal := next((reason for reason, applies in refusals.items() if applies), None):
            self._skip(demand, refusal)
            return None
        buyer = demand.usage.user in self.buyers and may_read and not filtered
        estimate = baseline.cost * self.seconds_per_cost
        logged = estimate if demand.logged_seconds is None else demand.logged_seconds
        return Query(
            demand=demand,
            statements=vetted.statements,
            search_path=vetted.session.search_path,
            tables=frozenset(table.name for table in tables.values()),
            written=frozenset(table.name for table in map(self._root, baseline.written) if table),
            cost=baseline.cost,
            seconds=max(logged, estimate) if demand.sped_up else logged,
            timeable=self._timeable(vetted, baseline, tables) if buyer else (),
            buyer=buyer,
        )

    def _root(self, name: TableName) -> Table | None:
        table = self.catalog.tables.get(name)
        return self.catalog.tables.get(table.root) if table and table.root else table

    def _timeable(self, vetted: _Vetted, baseline: _Baseline, tables: Mapping[str, Table]) -> tuple[str, ...]:
        if not (baseline.written or baseline.locks_rows or vetted.verdict.runnable):
            return ()
        reads = list(filter(None, map(lookup, vetted.statements)) if baseline.written else vetted.statements)
        if baseline.locks_rows:
            unlocked = {read: without_locks(read) for read in reads}
            reads = [text for read, text in unlocked.items() if text != read]
        complete = [read for read in reads if not parameter_count(read)]
        if complete and not (baseline.written or baseline.locks_rows):
            return tuple(complete)
        if reads and not complete:
            complete = list(self.values.filled(reads[0], tables))
        verdicts = {read: self.trust.vet(read, vetted.session.search_path, writes=False) for read in complete}
        return tuple(read for read, verdict in verdicts.items() if verdict.runnable and not verdict.refusal)

    def _with_checked_timeables(self, queries: Sequence[Query]) -> list[Query]:
        """A text of our own making must plan, and as a read that locks no row."""
        made = {
            place: (query.timeable[0], query.search_path)
            for place, query in enumerate(queries)
            if query.timeable and query.timeable[0] not in query.statements
        }
        answers = self._baselines(made.values())
        checked = list(queries)
        for place, request in made.items():
            answer = answers[request]
            if isinstance(answer, Failure) or answer.written or answer.locks_rows:
                checked[place] = replace(queries[place], timeable=())
        return checked


def _baseline(plan: Plan) -> _Baseline:
    nodes = list(plan.nodes())
    named = [
        (node, TableName(node["Schema"], node["Relation Name"])) for node in nodes if "Relation Name" in node
    ]
    return _Baseline(
        cost=plan.cost,
        tables={node["Alias"]: table for node, table in named},
        written={table: node["Operation"] for node, table in named if node["Node Type"] == "ModifyTable"},
        locks_rows=any(node.get("Node Type") == "LockRows" for node in nodes),
    )
