"""Reads log files in the order of time, as one log: sessions run on, and overlaps count once."""

import math
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from advisor.logs.clock import seconds_of
from advisor.logs.files import InputFile, RotatedError, is_compressed
from advisor.logs.formats import LogReader, first_block
from advisor.logs.overlap import Mark, Range, holds, shared_ranges
from advisor.logs.records import Record
from advisor.logs.sessions import MAX_SESSIONS, Execution, Sessions
from advisor.workload.bookmarks import Bookmark, Place, place_of
from advisor.workload.counts import Counts
from advisor.workload.log_parts import Part, Task, read_part
from advisor.workload.tally import MAX_REMEMBERED, Options, Tally

Progress = Callable[[int, int], None]


@dataclass
class _Log:
    task: Task
    head: bytes
    place: Place | None
    begins_at: float | None = None
    names_users: bool = True


@dataclass
class Series:
    """Moves the bookmark on as it reads."""

    options: Options
    bookmark: Bookmark
    overlapping: list[str] = field(default_factory=list)
    _logs: list[_Log] = field(default_factory=list)
    _read: list[tuple[Task, Mark]] = field(default_factory=list)
    _waiting: dict[bytes, Execution] = field(default_factory=dict)

    def add(self, file: InputFile, head: bytes) -> None:
        place = self.bookmark.find(head) if file.in_folder else None
        if place and not file.named and place.size == file.size and is_compressed(file):
            self.bookmark.move(place, place)
            return
        offset = place.offset if place and not file.named else 0
        self._logs.append(_Log(Task(file, self.options, offset, ""), head[:4096], place))

    def read(self, jobs: int, progress: Progress | None) -> Iterator[tuple[InputFile, Part]]:
        logs = self._in_order()
        total, done = sum(log.task.file.size for log in logs), 0

        def advance(position: int) -> None:
            if progress:
                progress(min(done + position, total), total)

        # Where only a connection line names the user, each file needs the one before it.
        apart = [log.task for log in logs if log.names_users]
        with _read_ahead(apart, jobs) as early_part:
            for log in logs:
                part = self._read_one(log, early_part, advance)
                done += log.task.file.size
                advance(0)
                yield log.task.file, part

    def finish(self) -> Counts:
        """Count the statements that were still running when the last file ended."""
        return self._settle(set(self._waiting), [])

    def _in_order(self) -> list[_Log]:
        if len(self._logs) > 1 or self.bookmark.places:
            for log in self._logs:
                first = next(iter(self._reader(log.task)), [])
                log.begins_at = next(filter(None, (seconds_of(record[0]) for record in first)), None)
                log.names_users = not first or any(record[2] for record in first)
        logs = sorted(self._logs, key=lambda log: (log.begins_at or math.inf, log.task.file.modified))
        return [replace(log, task=replace(log.task, seed=str(number))) for number, log in enumerate(logs)]

    def _reader(self, task: Task) -> LogReader:
        return LogReader(task.file, task.options.prefix, task.offset)

    def _read_one(
        self, log: _Log, early_part: Callable[[Task], Part | None], advance: Callable[[int], None]
    ) -> Part:
        bookmark = self.bookmark
        shared = self._shared(log)
        part = early_part(log.task)
        if part and (
            shared
            or part.strangers & bookmark.connections.keys()
            or part.unprepared & bookmark.prepared.keys()
        ):
            part = None
        part = part or read_part(log.task, bookmark.connections, bookmark.prepared, shared, advance)
        if not first_block(log.task.file).startswith(log.head):
            raise RotatedError(f"{log.task.file.name} was rotated while it was being read. Try again.")
        if shared:
            self.overlapping.append(log.task.file.name)
        is_crowded = len(part.heard) + len(self._waiting) >= MAX_SESSIONS
        part.counts.add(self._settle(set(self._waiting) if is_crowded else part.heard, part.openers))
        self._waiting |= part.waiting
        bookmark.connections = _newest(bookmark.connections | part.connections, MAX_SESSIONS)
        bookmark.prepared = _newest(bookmark.prepared | part.prepared, MAX_REMEMBERED)
        self._read.append((log.task, part.mark))
        if log.task.file.in_folder:
            bookmark.move(log.place, self._place(log, part))
        return part

    def _shared(self, log: _Log) -> list[Range]:
        now = [(task, mark) for task, mark in self._read if mark.may_hold(log.begins_at)]
        marks = [mark for _, mark in now]
        if not log.task.file.named:
            earlier = [place.mark for place in self.bookmark.places if place is not log.place]
            marks += [mark for mark in earlier if mark.may_hold(log.begins_at)]
        if not marks:
            return []
        reader = self._reader(log.task)
        ranges, own = shared_ranges(reader, marks)
        if own and (0, math.inf) not in ranges:
            if reader.ends_in_mid_record:
                own.forget_last_text()
            around = (task for task, mark in now if not own.last > mark.last + 1)
            if any(holds(self._reader(task), own) for task in around):
                return [(0, math.inf)]
        return ranges

    def _settle(self, ended: set[bytes], openers: list[Record]) -> Counts:
        """Count the statements that earlier files left running, with a later file's word on them."""
        sessions = Sessions({})
        sessions.waiting = {pid: self._waiting.pop(pid) for pid in sorted(ended & self._waiting.keys())}
        tally = Tally(self.options, self.bookmark.prepared, f"after {len(self._read)}")
        tally.add(sessions.feed(openers) + sessions.finish() + list(sessions.waiting.values()))
        return tally.counts

    def _place(self, log: _Log, part: Part) -> Place:
        mark = part.mark
        if log.place and log.task.offset:
            old = log.place.mark
            tail = [*old.tail, *mark.tail][-max(len(old.tail), len(mark.tail)) :]
            mark = Mark(min(old.first, mark.first), max(old.last, mark.last), old.head or mark.head, tail)
        return place_of(log.head, part.offset, log.task.file.size, mark)


def _newest(memory: dict[Any, Any], limit: int) -> dict[Any, Any]:
    return dict(list(memory.items())[-limit:])


def _leave_signals_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def _read_ahead(tasks: Sequence[Task], jobs: int) -> Iterator[Callable[[Task], Part | None]]:
    """Has other processes read each file as if it were the first, which is nearly always right."""
    if jobs < 2 or len(tasks) < 2:
        yield lambda _: None
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with ProcessPoolExecutor(min(jobs, len(tasks)), context, _leave_signals_to_parent) as pool:
        futures = {task: pool.submit(read_part, task) for task in tasks}
        try:
            yield lambda task: futures.pop(task).result() if task in futures else None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise
