"""Reads one log file by itself, which another process can do."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from advisor.logs.files import InputFile
from advisor.logs.formats import LogReader
from advisor.logs.overlap import Mark, Range, without
from advisor.logs.records import Notes, Record
from advisor.logs.sessions import FAILED, Coverage, Execution, Sessions
from advisor.workload.counts import Counts
from advisor.workload.tally import Options, Prepared, Tally


@dataclass(frozen=True)
class Task:
    file: InputFile
    options: Options
    offset: int
    seed: str


@dataclass
class Part:
    counts: Counts
    notes: Notes
    coverage: Coverage
    looks_sampled: bool
    mark: Mark
    span: Mark  # of the records that no other file holds
    records: int
    offset: int
    # What the next file needs to know, and what this one would have needed from those before it.
    connections: dict[bytes, tuple[bytes, bytes]]
    prepared: Prepared
    waiting: dict[bytes, Execution]
    openers: list[Record]
    heard: set[bytes]
    strangers: set[bytes]
    unprepared: set[tuple[bytes, str]]


def read_part(
    task: Task,
    connections: dict[bytes, tuple[bytes, bytes]] | None = None,
    prepared: Prepared | None = None,
    shared: Sequence[Range] = (),
    progress: Callable[[int], None] | None = None,
) -> Part:
    reader = LogReader(task.file, task.options.prefix, task.offset, progress)
    sessions = Sessions(dict(connections or {}))
    tally = Tally(task.options, dict(prepared or {}), task.seed)
    mark, span = Mark(), Mark()
    records = 0

    def batches() -> Iterator[list[Record]]:
        nonlocal records
        for batch in reader:
            records += len(batch)
            mark.extend(batch)
            yield batch

    with _no_cycle_collection():
        for batch in without(batches(), shared) if shared else batches():
            if shared:
                span.extend(batch)
            tally.add(sessions.feed(batch))
        tally.add(sessions.finish())
    if reader.ends_in_mid_record:
        mark.forget_last_text()
    if tally.has_legacy_names:
        reader.notes.warn("A user's name is not in UTF-8, and is read as cp1252. It may come out wrong.")
    tally.counts.skipped.update(reader.notes.skipped)
    tally.counts.skipped[FAILED] += sessions.failed
    return Part(
        counts=tally.counts,
        notes=reader.notes,
        coverage=sessions.coverage,
        looks_sampled=tally.begins >= 20 and tally.repeated_begins > tally.begins / 20,
        mark=mark,
        span=span if shared else mark,
        records=records,
        offset=reader.offset,
        connections=sessions.connections,
        prepared=tally.prepared,
        waiting=sessions.waiting,
        openers=sessions.openers,
        heard=sessions.heard,
        strangers=sessions.strangers,
        unprepared=tally.unprepared,
    )


@contextmanager
def _no_cycle_collection() -> Iterator[None]:
    """Reading makes millions of short-lived containers and no cycles: the collector would only cost time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
