"""Follows each session through its records, so that one execution is reported once, and no failed one."""

import re
from dataclasses import dataclass
from typing import Any

from advisor.logs.records import Record

# A list, as later records complete it: stamp, pid, user, database, kind, duration, detail, text.
# The fields are bytes, and stand where a record has them.
Execution = list[Any]
KIND, DURATION, DETAIL, TEXT = 4, 5, 6, 7

RAN = b""
RESUMED = b"resumed"  # more rows of an execution that has been counted
PLANNED = b"planned"  # auto_explain's report, which may or may not have a twin
VOID = b"void"

FAILED = "failed"
MAX_SESSIONS = 10_000

_KINDS = {b"statement": RAN, b"execute": RAN, b"execute fetch from": RESUMED}
_FURTHER_LINES = frozenset({b"DETAIL", b"HINT", b"QUERY", b"CONTEXT", b"STATEMENT", b"LOCATION"})
_CONNECTED = re.compile(
    rb"connection authorized: user=(.*?) database=(.*?)(?: application_name=| SSL enabled| GSS |$)"
)
_SETTING = re.compile(rb'parameter "log_min_duration_statement" changed to "(-?[1-9][\w ]{0,20})"')
_READ = re.compile(rb"(?is)(?>(?:[\s(]|--[^\n]*|/\*.*?\*/)*)(?:select|with|begin|commit)\b")
_WHILE_BINDING = re.compile(rb'(?m)^(?:unnamed portal|portal ".*") parameter \$')


@dataclass
class Coverage:
    """Evidence on whether the log holds every statement, and is understood."""

    statements: int = 0
    quickest: float = float("inf")
    announced: int = 0  # statements that were logged before they ran
    announces_reads: bool = False  # which only log_statement = all does
    bare_durations: int = 0  # that belong to no statement
    misreads_users: bool = False  # a connection line and its prefix name different ones
    threshold: str = ""  # a value above 0, or -1, to which log_min_duration_statement was set


class Sessions:
    """`log_statement` reports a statement before it runs: it waits here for its duration or its error."""

    def __init__(self, connections: dict[bytes, tuple[bytes, bytes]]) -> None:
        self.connections = connections  # user and database by pid, where the prefix lacks one
        self.waiting: dict[bytes, Execution] = {}
        self.strangers: set[bytes] = set()  # pids whose user or database is not known
        # Records that may end a statement which began in the file before.
        self.openers: list[Record] = []
        self.failed = 0
        self.coverage = Coverage()
        self.heard: set[bytes] = set()  # sessions that have moved on from such a statement
        self._held: list[Execution] = []
        self._last: Execution | None = None
        self._error: Record | None = None
        self._undo: tuple[Record, tuple[bytes, bytes] | None] | None = None

    def feed(self, records: list[Record]) -> list[Execution]:
        done, last, waiting = self._held, self._last, self.waiting
        kind_of = _KINDS.get
        for record in records:
            stamp, pid, user, database, level, duration, verb, text = record
            if verb and level == b"LOG":
                if verb == b"plan":
                    last = self._execution(record, PLANNED)
                    done.append(last)
                    continue
                if waiting and (earlier := waiting.pop(pid or user, None)):
                    done.append(earlier)
                kind = kind_of(verb)
                if kind is None:
                    last = None
                    continue
                if user and database:
                    last = [stamp, pid, user, database, kind, duration, b"", text]
                else:
                    last = self._execution(record, kind)
                if duration:
                    done.append(last)
                else:
                    self._announce(last, pid or user, done)
            elif level == b"DETAIL":
                if last and last[1] == pid and not last[DETAIL]:
                    last[DETAIL] = text
                if self._error:
                    last = self._further_line(record, last)
            elif level in _FURTHER_LINES:
                last = self._further_line(record, last)
            else:
                last = self._other(record, done)
        self._last = last
        self._held = [done.pop()] if done and done[-1] is last else []
        self._measure(done)
        return done

    def finish(self) -> list[Execution]:
        """What was held back for further lines. The statements in `waiting` stay there."""
        done, self._held = self._held, []
        self._measure(done)
        return done

    def _execution(self, record: Record, kind: bytes) -> Execution:
        stamp, pid, user, database, _, duration, _, text = record
        if not (user and database):
            if connection := self.connections.get(pid):
                if user in (b"", connection[0]):
                    user, database = connection[0], database or connection[1]
            elif len(self.strangers) < MAX_SESSIONS:
                self.strangers.add(pid)
        return [stamp, pid, user, database, kind, duration, b"", text]

    def _announce(self, execution: Execution, session: bytes, done: list[Execution]) -> None:
        self.coverage.announced += 1
        if not self.coverage.announces_reads and _READ.match(execution[TEXT]):
            self.coverage.announces_reads = True
        self.waiting[session] = execution
        if len(self.heard) < MAX_SESSIONS:
            self.heard.add(session)
        if len(self.waiting) > MAX_SESSIONS:
            done.append(self.waiting.pop(next(iter(self.waiting))))

    def _other(self, record: Record, done: list[Execution]) -> Execution | None:
        _, pid, user, database, level, duration, _, text = record
        session = pid or user
        self._error = self._undo = None
        if level in (b"ERROR", b"FATAL", b"PANIC"):
            self.failed += level == b"ERROR"
            self._error = record
            if execution := self.waiting.pop(session, None):
                # FATAL also ends an idle session. A STATEMENT line, if one follows, settles it.
                execution[KIND] = VOID if level == b"ERROR" else execution[KIND]
                execution[DETAIL] = execution[DETAIL] or b" "
                done.append(execution)
                return execution
            self._keep_opener(record)
        elif level != b"LOG":
            pass
        elif duration and not text:
            if execution := self.waiting.pop(session, None):
                execution[DURATION] = duration
                done.append(execution)
            else:
                self.coverage.bare_durations += 1
                self._keep_opener(record)
        elif connected := _CONNECTED.match(text):
            if user not in (b"", b"[unknown]", connected[1]):
                self.coverage.misreads_users = True
            if not (user and database) and pid:
                self._undo = record, self.connections.pop(pid, None)
                self.connections[pid] = connected[1], connected[2]
                if len(self.connections) > MAX_SESSIONS:
                    del self.connections[next(iter(self.connections))]
        elif text.startswith((b"disconnection: ", b"connection received: ")):
            self._undo = record, self.connections.pop(pid, None)
            if execution := self.waiting.pop(session, None):
                done.append(execution)
        elif setting := _SETTING.match(text):
            self.coverage.threshold = setting[1].decode()
        return None

    def _keep_opener(self, record: Record) -> None:
        session = record[1] or record[2]
        if session not in self.heard and len(self.heard) < MAX_SESSIONS:
            self.heard.add(session)
            self.openers.append(record)

    def _further_line(self, record: Record, last: Execution | None) -> Execution | None:
        stamp, pid, _, _, level, _, _, text = record
        if level not in (b"STATEMENT", b"CONTEXT"):
            return last
        error = self._error if self._error and self._error[1] == pid else None
        if error and self.openers and self.openers[-1] is error:
            self.openers.append(record)
        if self._undo and self._undo[0][:2] == (stamp, pid):
            self.connections.pop(pid, None)
            if self._undo[1]:
                self.connections[pid] = self._undo[1]
        if last is None or last[1] != pid:
            return last
        if error and not last[DURATION] and self.waiting.get(pid or record[2]) is not last:
            if level == b"STATEMENT":
                # Another text failed before it was announced, so the waiting statement had succeeded.
                last[KIND] = VOID if b"".join(text.split()) == b"".join(last[TEXT].split()) else RAN
            elif _WHILE_BINDING.search(text):
                last[KIND] = RAN
                return None
        elif last[0] == stamp and text != last[TEXT]:
            # The server's own reports have neither line: this is RAISE LOG, or a function's inner plan.
            last[KIND] = VOID
        return last

    def _measure(self, executions: list[Execution]) -> None:
        coverage = self.coverage
        coverage.statements += len(executions)
        if coverage.quickest >= 1 and not coverage.announces_reads:
            durations = (float(execution[DURATION]) for execution in executions if execution[DURATION])
            coverage.quickest = min(coverage.quickest, min(durations, default=coverage.quickest))
