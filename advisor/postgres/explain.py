"""Asks the planner about users' statements: one at a time, read-only, rolled back, under a timeout."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Self

from psycopg.pq import DiagnosticField, ExecStatus, TransactionStatus
from psycopg.pq.abc import PGresult

from advisor.postgres.database import Database
from advisor.postgres.names import identifier
from advisor.postgres.pipeline import send_together
from advisor.settings import Settings
from advisor.workload.lexer import parameter_number, tokens

Request = tuple[str, tuple[str, ...]]  # a statement, and the search path that it runs under

TIMED_OUT = "ran past the statement timeout"
LOCKED = "waited too long for a lock"

# The server's own messages can quote a literal, so a reason comes from the error's code alone.
_REASONS = {
    "57014": TIMED_OUT,
    "55P03": LOCKED,
    "40P01": LOCKED,
    "42601": "the server finds a syntax error",
    "42501": "the advisor's role lacks a privilege that it needs",
    "42P01": "names a table that does not exist",
    "3F000": "names a schema that does not exist",
    "42703": "names a column that does not exist",
    "42883": "names a function or an operator that does not exist",
    "42704": "names a type or another object that does not exist",
    "42P18": "the type of a parameter is unknown",
    "42P08": "the type of a parameter is unknown",
    "42725": "the type of a parameter is unknown",
    "25006": "tries to write",
    "22": "holds a value that the server rejects",
    "54": "is too large or too deep for the server",
}
# Table locks last until the end of a batch.
_BATCH = 64
_BRIEF_WAIT_MS = 20
_MOST_PARAMETERS = 65535
_COST = re.compile(rb'"Total Cost": ([\d.]+)')
_INDEX = re.compile(rb'\n *"Index Name": ("(?:[^"\\]|\\.)*")')


@dataclass(frozen=True)
class Plan:
    cost: float
    indexes: frozenset[str]  # the names of those that it scans
    source: bytes = field(repr=False)

    @cached_property
    def tree(self) -> dict[str, Any]:
        """The top node of `EXPLAIN (FORMAT JSON)`."""
        top: dict[str, Any] = json.loads(self.source)[0]["Plan"]
        return top

    def nodes(self) -> Iterator[dict[str, Any]]:
        waiting = [self.tree]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += reversed(node.get("Plans", ()))


@dataclass(frozen=True)
class Failure:
    reason: str  # quotes nothing of the statement

    @property
    def depends_on_values(self) -> bool:
        return self.reason in (_REASONS["22"], _REASONS["42601"], _REASONS["42883"])


def reason_for(sqlstate: str | None) -> str:
    code = sqlstate or "unknown"
    return _REASONS.get(code) or _REASONS.get(code[:2]) or f"the server refuses it (SQLSTATE {code})"


class Planner:
    """One connection, on which every gate is shut unless `gates` opens it. Use it as a context manager.

    Give it only statements that `advisor.postgres.trust` has passed: planning can run their functions.
    """

    def __init__(
        self,
        database: Database,
        settings: Settings,
        *,
        gates: Mapping[str, str] | None = None,
        dsn: str | None = None,
    ) -> None:
        self.timeout_seconds = settings.trials.statement_timeout_seconds
        self.explains = 0
        self._lock_waits_left = database.locks.attempts
        session = {
            "advisor.close_gates": "on",
            "statement_timeout": str(_milliseconds(self.timeout_seconds)),
            "idle_in_transaction_session_timeout": "0",
            "jit": "off",  # even a plain EXPLAIN would start it
        }
        self.connection = database.connect({**session, **(gates or {})}, dsn)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.connection.close()

    def plan(self, statement: str, search_path: Sequence[str], *, verbose: bool = False) -> Plan | Failure:
        return self.plan_all([(statement, tuple(search_path))], verbose=verbose)[0]

    def plan_all(self, requests: Sequence[Request], *, verbose: bool = False) -> list[Plan | Failure]:
        """One answer for each request, pipelined. A statement with `$n` gets its generic plan."""
        options = "VERBOSE, FORMAT JSON" if verbose else "FORMAT JSON"
        answers: list[Plan | Failure] = []
        while len(answers) < len(requests):
            batch = self._explain(options, requests[len(answers) : len(answers) + _BATCH])
            answers += (each if isinstance(each, Failure) else self._plan(each) for each in batch)
        return answers

    def plan_text(self, statement: str, search_path: Sequence[str]) -> str:
        [answer] = self._explain("FORMAT TEXT", [(statement, tuple(search_path))])
        if isinstance(answer, Failure):
            return f"No plan: {answer.reason}."
        return "\n".join((answer.get_value(row, 0) or b"").decode() for row in range(answer.ntuples))

    def run(self, statement: str, search_path: Sequence[str], limit_seconds: float) -> float | Failure:
        """Execute a read and return the server's seconds, planning included. No row is sent."""
        setup = [f"SET LOCAL statement_timeout = {_milliseconds(limit_seconds)}", "SET LOCAL jit TO DEFAULT"]
        options = "ANALYZE, TIMING OFF, BUFFERS OFF, COSTS OFF, SUMMARY ON, FORMAT JSON"
        [answer] = self._explain(options, [(statement, tuple(search_path))], setup)
        if isinstance(answer, Failure):
            return answer
        summary = json.loads(answer.get_value(0, 0) or b"")[0]
        return float(summary["Planning Time"] + summary["Execution Time"]) / 1000

    def _plan(self, result: PGresult) -> Plan:
        source = result.get_value(0, 0) or b""
        cost = _COST.search(source)  # none if a rule rewrites the statement to nothing
        indexes = frozenset(self._index_name(json.loads(name)) for name in set(_INDEX.findall(source)))
        return Plan(float(cost[1]) if cost else 0.0, indexes, source if cost else b'[{"Plan": {}}]')

    def _index_name(self, in_plan: str) -> str:
        return in_plan

    def _preamble(self, requests: Sequence[Request]) -> list[str]:
        """In a transaction that was already open: changes that last for one batch."""
        return []

    def _explain(
        self, options: str, requests: Sequence[Request], setup: Sequence[str] = ()
    ) -> list[PGresult | Failure]:
        """The answers up to and including the first failure, from one transaction."""
        if self.connection.pgconn.transaction_status == TransactionStatus.IDLE:
            commands, undo = ["BEGIN READ ONLY", *setup], b"ROLLBACK"
        else:
            commands = [
                "SAVEPOINT reading",
                *self._preamble(requests),
                "SET LOCAL transaction_read_only = on",
                *setup,
            ]
            undo = b"ROLLBACK TO reading;RELEASE reading"
        if self._lock_waits_left <= 0:
            # A table that stays locked must not cost a full wait for each statement on it.
            commands.append(f"SET LOCAL lock_timeout = {_BRIEF_WAIT_MS}")
        positions = []
        path = None
        for statement, search_path in requests:
            if search_path != path:
                commands.append(_set_path(path := search_path))
            explaining, after = _explaining(options, statement)
            commands += explaining
            positions.append(len(commands) - 1)
            commands += after
        # libpq would cut a text at a NUL. The server rejects the byte that stands in for it.
        encoded = [command.encode(errors="replace").replace(b"\0", b"\xff") for command in commands]
        results = send_together(self.connection, encoded, last=undo)
        failed = results.pop() if results[-1].status == ExecStatus.FATAL_ERROR else None
        answers: list[PGresult | Failure] = [results[each] for each in positions if each < len(results)]
        if failed is not None and len(answers) < len(requests):
            answers.append(
                Failure(reason_for((failed.error_field(DiagnosticField.SQLSTATE) or b"").decode()))
            )
        self._lock_waits_left -= answers[-1:] == [Failure(LOCKED)]
        self.explains += len(answers)
        return answers


def _explaining(options: str, statement: str) -> tuple[list[str], list[str]]:
    """The commands that end in the EXPLAIN, and those that follow it."""
    parameters = parameter_count(statement)
    if not parameters:
        return [f"EXPLAIN ({options}) {statement}"], []
    # One way for all versions. With pruning on, the NULLs would hide every partition.
    return [
        "DEALLOCATE ALL",
        "SET LOCAL plan_cache_mode = force_generic_plan",
        "SET LOCAL enable_partition_pruning = off",
        f"PREPARE generic AS {statement}",
        f"EXPLAIN ({options}) EXECUTE generic({', '.join(['NULL'] * parameters)})",
    ], ["SET LOCAL plan_cache_mode TO DEFAULT", "SET LOCAL enable_partition_pruning TO DEFAULT"]


@lru_cache(maxsize=4096)
def parameter_count(statement: str) -> int:
    found = (token for token in tokens(statement) if token.kind == "parameter") if "$" in statement else ()
    return min(max(map(parameter_number, found), default=0), _MOST_PARAMETERS)


@lru_cache(maxsize=4096)
def _set_path(search_path: tuple[str, ...]) -> str:
    return f"SET LOCAL search_path = {', '.join([*map(identifier, search_path), 'pg_temp'])}"


def _milliseconds(seconds: float) -> int:
    return min(max(1, round(seconds * 1000)), 2**31 - 1)
