"""Counts executions by user and shape, and follows prepared statements and cursors through each session."""

import random
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

from advisor.logs.clock import seconds_of
from advisor.logs.plans import planned_statement
from advisor.logs.records import decoded
from advisor.logs.sessions import DETAIL, DURATION, KIND, PLANNED, RESUMED, TEXT, Execution
from advisor.workload.counts import SAMPLES, TOO_MANY_SHAPES, Count, Counts, Draw, Witness
from advisor.workload.lexer import split_statements
from advisor.workload.messages import Action, Message, MessageCache
from advisor.workload.model import Shape
from advisor.workload.samples import MAX_VALUE_LENGTH

NO_USER = "no user is known"
OTHER_DATABASE = "in another database"
NOT_PREPARED = "EXECUTE of a statement that was prepared before the log begins"

MAX_REMEMBERED = 10_000
_WATCHED_EXECUTIONS = 10_000

Prepared = dict[tuple[bytes, str], str]  # each PREPARE, by pid and name
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Options:
    user: str | None = None  # for statements whose user is not known
    prefix: str | None = None
    database: str | None = None
    encoding: str = "cp1252"  # of SQL that is not UTF-8


def _remember(memory: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    memory.pop(key, None)
    memory[key] = value
    if len(memory) > MAX_REMEMBERED:
        del memory[next(iter(memory))]


_name = lru_cache(maxsize=1024)(decoded)


class Tally:
    def __init__(self, options: Options, prepared: Prepared, seed: str) -> None:
        self.counts = Counts()
        self.prepared = prepared
        self.unprepared: set[tuple[bytes, str]] = set()
        self.begins = self.repeated_begins = 0
        self.has_legacy_names = False
        self._watched = 0
        self._options = options
        self._cache = MessageCache(options.encoding)
        self._random = random.Random(seed).random
        self._cursors: dict[tuple[bytes, str], Shape] = {}
        self._plans_seen: dict[bytes, tuple[Message, int]] = {}
        self._in_transaction: set[bytes] = set()

    def add(self, executions: list[Execution]) -> None:
        """Gathers like executions first, so that the work for each is done in bulk."""
        groups: defaultdict[tuple[Message, bytes, bytes], list[Execution]] = defaultdict(list)
        message_of = self._cache.message
        for execution in executions:
            if execution[KIND]:
                self._add_report(execution)
            elif (message := message_of(execution[TEXT])).needs_session:
                self._add_in_session(execution, message)
            else:
                groups[message, execution[2], execution[3]].append(execution)
        for (message, _, _), group in groups.items():
            for position, action in enumerate(message.actions):
                if action.shape:
                    self._count(group, action.shape, position, is_timed=message.is_timeable)
                else:
                    self.counts.skipped[action.reason] += len(group)
        if self._watched < _WATCHED_EXECUTIONS:
            self._watched += len(executions)
            self._watch_transactions(executions)

    def _add_in_session(self, execution: Execution, message: Message) -> None:
        for position, action in enumerate(message.actions):
            key = execution[1], action.name
            if action.kind == "execute":
                self._add_execute(execution, action, position, message.is_timeable)
                continue
            if action.shape and action.kind != "prepare":
                self._count([execution], action.shape, position, is_timed=message.is_timeable)
                if action.kind == "declare":
                    _remember(self._cursors, key, action.shape)
                continue
            self.counts.skipped[action.reason] += 1
            if action.kind == "prepare":
                _remember(self.prepared, key, self._statement(execution[TEXT], position))
            elif action.kind == "fetch" and message.is_timeable and key in self._cursors:
                self._add_time(execution, self._cursors[key])

    def _add_execute(self, execution: Execution, action: Action, position: int, is_timed: bool) -> None:
        key = execution[1], action.name
        prepared = self._prepared_in_detail(execution[DETAIL], action.name) or self.prepared.get(key)
        shape = self._cache.message(prepared.encode()).actions[0].shape if prepared else None
        if shape:
            self._count([execution], shape, position, is_timed=is_timed, prepared=prepared)
        else:
            self.counts.skipped[NOT_PREPARED] += 1
            if len(self.unprepared) < MAX_REMEMBERED:
                self.unprepared.add(key)

    def _prepared_in_detail(self, detail: bytes, name: str) -> str | None:
        """The server adds the whole message that prepared the statement: `prepare: PREPARE ...`."""
        source = detail.partition(b": ")[2]
        actions = self._cache.message(source).actions if source else ()
        for position, action in enumerate(actions):
            if action.kind == "prepare" and action.name == name:
                return self._statement(source, position)
        return None

    def _add_report(self, execution: Execution) -> None:
        if execution[KIND] == RESUMED:
            for action in self._cache.message(execution[TEXT]).actions[:1]:
                if action.shape:
                    self._add_time(execution, action.shape)
        elif execution[KIND] == PLANNED:
            self._add_plan(execution)

    def _add_plan(self, execution: Execution) -> None:
        execution[TEXT], execution[DETAIL] = planned_statement(execution[TEXT])
        message = self._cache.message(execution[TEXT])
        queries = [
            (position, action.shape) for position, action in enumerate(message.actions) if action.shape
        ]
        turn = 0
        if len(queries) > 1:  # each plan quotes the whole message
            earlier, done = self._plans_seen.get(execution[1], (None, 0))
            turn = done % len(queries) if earlier and earlier.actions == message.actions else 0
            _remember(self._plans_seen, execution[1], (message, turn + 1))
        for position, shape in queries[turn : turn + 1]:
            self._count([execution], shape, position, is_timed=True, witness="auto_explain")

    def _owner(self, execution: Execution) -> tuple[str | None, str | None]:
        """The user, and the database if it is not the one being priced."""
        user, database = _name(execution[2]), _name(execution[3])
        is_other = self._options.database is not None and database not in ("", self._options.database)
        return user if user not in ("", "[unknown]") else self._options.user, database if is_other else None

    def _add_time(self, execution: Execution, shape: Shape) -> None:
        user, other_database = self._owner(execution)
        if (
            user
            and not other_database
            and execution[DURATION]
            and (count := self.counts.of(user, shape, "log"))
        ):
            count.microseconds += round(float(execution[DURATION]) * 1000)

    def _count(
        self,
        group: list[Execution],
        shape: Shape,
        position: int,
        *,
        is_timed: bool,
        prepared: str | None = None,
        witness: Witness = "log",
    ) -> None:
        user, other_database = self._owner(group[0])
        count = self.counts.of(user, shape, witness) if user and not other_database else None
        if count is None:
            reason = OTHER_DATABASE if other_database else TOO_MANY_SHAPES if user else NO_USER
            self.counts.skipped[reason] += len(group)
            if other_database:
                self.counts.databases[other_database] += len(group)
            return
        count.executions += len(group)
        if not (name := group[0][2]).isascii() and _name(name).encode() != name:
            self.has_legacy_names = True
        if is_timed:
            durations = [float(execution[DURATION]) for execution in group if execution[DURATION]]
            count.timed_executions += len(durations)
            count.microseconds += round(sum(durations) * 1000)
        _count_times(count, [execution[0] for execution in group])
        bar = count.samples[-1][0] if len(count.samples) == SAMPLES else 1.0
        draw = self._random
        drawn = [(number, execution) for execution in group if (number := draw()) < bar]
        for number, execution in sorted(drawn, key=lambda pair: pair[0])[:SAMPLES]:
            detail = decoded(execution[DETAIL], self._options.encoding)
            text = execution[TEXT]
            statement = self._statement(text, position) if position else decoded(text, self._options.encoding)
            chosen = Draw(number, statement, detail, prepared or "")
            if len(statement) + len(detail) > MAX_VALUE_LENGTH:
                chosen = Draw(number, chosen.sql())  # without its long values
            count.samples = sorted([*count.samples, chosen])[:SAMPLES]

    def _statement(self, message: bytes, position: int) -> str:
        return _statements(message, self._options.encoding)[position]

    def _watch_transactions(self, executions: list[Execution]) -> None:
        """A BEGIN within a transaction shows that the log has left out a COMMIT."""
        for execution in executions:
            if not execution[KIND] and len(execution[TEXT]) < 80:
                for action in self._cache.message(execution[TEXT]).actions:
                    if action.kind == "begin":
                        self.begins += 1
                        self.repeated_begins += execution[1] in self._in_transaction
                        self._in_transaction.add(execution[1])
                    elif action.kind == "end":
                        self._in_transaction.discard(execution[1])


@lru_cache(maxsize=2 * SAMPLES)
def _statements(message: bytes, encoding: str) -> list[str]:
    return split_statements(decoded(message, encoding))


def _count_times(count: Count, stamps: list[bytes]) -> None:
    lowest, highest = min(stamps), max(stamps)
    first, last = seconds_of(lowest), seconds_of(highest)
    if first is not None and last is not None and first <= last and first // 3600 == last // 3600:
        count.by_hour[int(first // 3600 % 24)] += len(stamps)
    else:
        times = [at for at in map(seconds_of, stamps) if at is not None]
        if not times:
            return
        count.by_hour.update(int(at // 3600 % 24) for at in times)
        first, last = min(times), max(times)
    count.first, count.last = min(count.first, first), max(count.last, last)
