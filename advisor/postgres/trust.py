"""Decides, from the catalog alone, whether a user's statement may be planned or run as the advisor.

Even parsing can run code, so the server is not asked about a statement before it has passed here.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from advisor.postgres.database import Database
from advisor.postgres.mentions import Mentions, mentions
from advisor.postgres.names import OWN_SCHEMAS, TableName
from advisor.postgres.users import parse_search_path
from advisor.sql_files import named_queries

FOREIGN_CODE = "could run code that neither a superuser nor the advisor's role owns"
SQL_TEXT = "calls a function that runs SQL which cannot be checked"
SIDE_EFFECTS = "could have side effects even when it is only planned"
UNREADABLE = "has an open quote, or a name that the server may read differently"
CLOSED_SCHEMA = "names an object in a schema that the advisor's role may not use"

Node = tuple[str, int]  # f function, r relation, t type or o operator, and its oid
Path = tuple[str, ...]

_EVERY_STATEMENT: Node = ("*", 0)
_RUNS_SQL_TEXT = frozenset(
    {"ts_stat", "ts_rewrite", "connectby", "xpath_table", "crosstab", "crosstab2", "crosstab3", "crosstab4"}
    | {
        f"{source}_to_{form}"
        for source in ("query", "cursor", "table", "schema", "database")
        for form in ("xml", "xmlschema", "xml_and_xmlschema")
    }
)
# These reach a domain's check, a partition key or a function's body through an oid or a string.
_RUNS_BY_REFERENCE = frozenset(
    {"array_in", "record_in", "domain_in", "range_in", "multirange_in", "fmgr_sql_validator"}
    | {
        "pg_input_is_valid",
        "pg_input_error_info",
        "satisfies_hash_partition",
        "pg_get_partition_constraintdef",
    }
)
# Volatile, but a read-only transaction keeps them from changing anything.
_HARMLESS = frozenset(
    {"random", "random_normal", "clock_timestamp", "timeofday", "gen_random_uuid", "uuidv4", "uuidv7"}
    | {"nextval", "currval", "lastval"}
)


@dataclass(frozen=True)
class Verdict:
    refusal: str | None = None  # why it must not even be planned
    runnable: bool = True  # it reaches no volatile function and no foreign table
    named: frozenset[int] = frozenset()  # the relations that its text may name


class Trust:
    """The catalog as a graph of what can call what, read once."""

    def __init__(self, database: Database) -> None:
        queries = named_queries("trust")
        self._functions = {row.oid: row for row in database.rows(queries["functions"])}
        self.relations = {row.oid: row for row in database.rows(queries["relations"])}
        self._types = {row.oid: row for row in database.rows(queries["types"])}
        self._oids: dict[tuple[str, str, str], list[int]] = defaultdict(list)
        for kind, rows in (
            ("f", self._functions.values()),
            ("r", self.relations.values()),
            ("t", self._types.values()),
            ("o", database.rows(queries["operators"])),
        ):
            for row in rows:
                self._oids[kind, row.schema, row.name].append(row.oid)
        self._edges: dict[Node, list[tuple[Node, bool]]] = defaultdict(list)
        for kind, oid, target_kind, target, on_write in database.rows(queries["edges"]):
            self._edges[kind, oid].append(((target_kind, target), on_write))
        self._role = database.role
        self._is_utf8 = database.connection.info.parameter_status("server_encoding") == "UTF8"
        self._known: dict[tuple[Node, bool, Path | None], Verdict] = {}
        self._vet = lru_cache(maxsize=256)(self._decide)

    def vet(self, statement: str, search_path: Path, *, writes: bool) -> Verdict:
        return self._vet(mentions(statement), search_path, writes)

    def _decide(self, found: Mentions, search_path: Path, writes: bool) -> Verdict:
        if not found.readable or (found.needs_utf8 and not self._is_utf8):
            return Verdict(UNREADABLE)
        # The text decides too: the caller's word on the command is not a defence.
        writes = writes or not found.words.isdisjoint(("insert", "update", "delete", "merge"))
        roots = sorted({_EVERY_STATEMENT, *self._resolve(found, search_path)})
        verdicts = [self._verdict(root, writes, search_path) for root in roots]
        return Verdict(
            next((verdict.refusal for verdict in verdicts if verdict.refusal), None),
            all(verdict.runnable for verdict in verdicts),
            frozenset(oid for kind, oid in roots if kind == "r"),
        )

    def relation_oid(self, table: TableName) -> int | None:
        return next(iter(self._oids.get(("r", table.schema, table.name), ())), None)

    def read_by_view(self, oid: int) -> list[int]:
        """The relations that a view's own text names; none for a table."""
        if self.relations[oid].kind != "v":
            return []
        targets = (target for (kind, target), _ in self._edges.get(("r", oid), ()) if kind == "r")
        return [target for target in targets if target != oid and target in self.relations]

    def _resolve(self, found: Mentions, search_path: Path) -> Iterator[Node]:
        path = search_path if "pg_catalog" in search_path else ("pg_catalog", *search_path)

        def matches(kind: str, schema: str | None, name: str) -> Iterable[int]:
            return (
                oid
                for each in ([schema] if schema else path)
                for oid in self._oids.get((kind, each, name), ())
            )

        # Argument types choose among functions and operators, so any on the path could be meant.
        for schema, name in found.calls:
            yield from (("f", oid) for oid in matches("f", schema, name))
        for schema, name in found.operators:
            yield from (("o", oid) for oid in matches("o", schema, name))
        for name, of_row in found.fields:
            for oid in matches("f", None, name):
                if self._functions[oid].one_argument and (self._functions[oid].takes_row or not of_row):
                    yield "f", oid
        for schema, name in found.objects:
            for kind in "rt":
                for oid in matches(kind, schema, name):
                    yield kind, oid
                    break

    def _verdict(self, root: Node, writes: bool, path: Path) -> Verdict:
        verdict = self._known.get((root, writes, None)) or self._known.get((root, writes, path))
        if verdict is None:
            verdict, used_path = self._walk(root, writes, path)
            self._known[root, writes, path if used_path else None] = verdict
        return verdict

    def _walk(self, root: Node, writes: bool, search_path: Path) -> tuple[Verdict, bool]:
        """The verdict on all that `root` reaches, and whether it depends on the search path."""
        row = {"r": self.relations, "t": self._types}.get(root[0], {}).get(root[1])
        if row and not row.visible:
            return Verdict(CLOSED_SCHEMA), False
        runnable, used_path = True, False
        # `early` marks code that the parser or the planner may itself run.
        waiting = [(root, False, search_path)]
        seen = set(waiting)
        while waiting:
            node, early, path = waiting.pop()
            kind, oid = node
            targets = [target for target, on_write in self._edges.get(node, ()) if writes or not on_write]
            if kind == "r" and oid in self.relations and self.relations[oid].kind == "f":
                if not self.relations[oid].trusted:
                    return Verdict(FOREIGN_CODE), used_path
                runnable = False
            elif kind == "f" and (function := self._functions.get(oid)):
                if refusal := _refusal(function, early):
                    return Verdict(refusal), used_path
                runnable &= not function.volatile
                early = early or not function.volatile
                if _body_matters(function):
                    used_path = True
                    path = self._path_inside(function, path)
                    targets += self._resolve(mentions(function.body), path)
            for target in targets:
                # A literal of an array or a row checks its domains while it is parsed.
                state = (target, early or (kind == "t" and target[0] in "fo"), path)
                if state not in seen:
                    seen.add(state)
                    waiting.append(state)
        return Verdict(None, runnable), used_path

    def _path_inside(self, function: Any, path: Path) -> Path:
        return path if function.search_path is None else parse_search_path(function.search_path, self._role)


def _body_matters(function: Any) -> bool:
    """A volatile function is never run, but one in SQL may be inlined. Our own were checked when made."""
    inlined_or_run = function.language == "sql" or not function.volatile
    return bool(function.body) and inlined_or_run and function.schema not in OWN_SCHEMAS


def _refusal(function: Any, early: bool) -> str | None:
    if not function.trusted:
        return FOREIGN_CODE
    if (
        function.name in _RUNS_SQL_TEXT
        or function.name in _RUNS_BY_REFERENCE
        or function.name.startswith("dblink")
    ):
        return SQL_TEXT
    if function.volatile and early and function.name not in _HARMLESS:
        return SIDE_EFFECTS
    if not function.volatile and function.language not in ("internal", "c", "sql", "plpgsql"):
        return SQL_TEXT
    if _body_matters(function):
        body = mentions(function.body)
        if "execute" in body.words or not body.readable:
            return SQL_TEXT
    return None
