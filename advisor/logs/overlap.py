"""Finds the records that a file shares with one that has been read, by how that one begins and ends."""

import math
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from advisor.logs.clock import seconds_of
from advisor.logs.records import Record

# Hashes, as marks are stored: of the second and the session; of the message; and the milliseconds.
# The last two are 0 where they are not known, so a stderr log can be matched with its csvlog twin.
Signature = tuple[int, int, int]
Range = tuple[int, float]  # counted in statement records

_MARK_RECORDS = 16
_LATE_RECORDS = 200  # sessions write a little out of order


@dataclass
class Mark:
    """The time that a file covers, and its first and last statement records."""

    first: float = math.inf
    last: float = -math.inf
    head: list[Signature] = field(default_factory=list)
    tail: list[Signature] = field(default_factory=list)

    def extend(self, records: list[Record]) -> None:
        for record in records[:3] + records[-3:]:
            if (at := seconds_of(record[0])) is not None:
                self.first, self.last = min(self.first, at), max(self.last, at)
        wanted = _MARK_RECORDS - len(self.head)
        self.head += map(_signature, islice(filter(_is_statement, records), wanted))
        newest = list(islice(filter(_is_statement, reversed(records)), _MARK_RECORDS))
        self.tail = [*self.tail, *map(_signature, reversed(newest))][-_MARK_RECORDS:]

    def forget_last_text(self) -> None:
        """For a file that ends in mid-record."""
        if self.tail:
            blurred = (self.tail[-1][0], 0, self.tail[-1][2])
            self.head = [blurred if signature == self.tail[-1] else signature for signature in self.head]
            self.tail[-1] = blurred

    def may_hold(self, at: float | None) -> bool:
        """Whether a file that begins at `at` can overlap this one."""
        if not self.tail or at is None or self.first > self.last:
            return bool(self.tail)
        return at <= self.last or (self.last % 1 == 0 and at < self.last + 1)


def _is_statement(record: Record) -> bool:
    return bool(record[5] or record[6])


def _signature(record: Record) -> Signature:
    second, milliseconds = divmod(round((seconds_of(record[0]) or 0) * 1000), 1000)
    message = zlib.crc32(record[5] + b"".join(record[7][:2000].split()))
    return zlib.crc32(b"%d %s" % (second, record[1])), message, milliseconds


def _same(these: Iterable[Signature], those: Iterable[Signature]) -> bool:
    """Whether they agree as far as both go."""
    return all(
        this[0] == that[0] and all(a == b or not a or not b for a, b in zip(this[1:], that[1:], strict=True))
        for this, that in zip(these, those, strict=False)
    )


def _ends_with(window: deque[Signature], signatures: list[Signature]) -> bool:
    return window[-1][0] == signatures[-1][0] and _same(reversed(window), reversed(signatures))


def shared_ranges(batches: Iterable[list[Record]], marks: Sequence[Mark]) -> tuple[list[Range], Mark | None]:
    """The parts of a file that the marked files hold too, and its own mark if it may lie inside one."""
    latest = max(mark.last for mark in marks)
    starts: dict[int, int] = {}
    ends: dict[int, int] = {}
    window: deque[Signature] = deque(maxlen=_MARK_RECORDS)
    own = Mark()
    count = late = 0
    for batch in batches:
        own.extend(batch)
        for record in filter(_is_statement, batch):
            window.append(_signature(record))
            count += 1
            for number, mark in enumerate(marks):
                if number not in starts and count >= len(mark.head) and _ends_with(window, mark.head):
                    starts[number] = count - len(mark.head)
                # Where a statement repeats, a short file must not be taken for longer than it is.
                is_full = len(mark.tail) < _MARK_RECORDS and number in ends and number in starts
                if not is_full and _ends_with(window, mark.tail):
                    ends[number] = count
            at = seconds_of(record[0])
            late = late + 1 if at is not None and latest > -math.inf and at >= math.floor(latest) + 1 else 0
            if late > _LATE_RECORDS:
                return [(starts.get(number, 0), end) for number, end in ends.items()], None
    ranges: list[Range] = [(starts.get(number, 0), end) for number, end in ends.items()]
    for number, mark in enumerate(marks):
        if number in ends:
            continue
        # The file may end within the marked one, even before the whole of its head.
        sizes = range(min(len(window), len(mark.head)), 0, -1)
        shared = next((size for size in sizes if _same(list(window)[-size:], mark.head)), 0)
        if number in starts or shared:
            ranges.append((starts.get(number, count - shared), math.inf))
    return ranges, own if own.head else None


def holds(batches: Iterable[list[Record]], mark: Mark) -> bool:
    """Whether both the first and the last records of the marked file stand in this one."""
    ends = [Mark(mark.first, mark.last, end, end) for end in (mark.head, mark.tail)]
    ranges, _ = shared_ranges(batches, ends)
    return sum(len(mark.head) <= end - start < math.inf for start, end in ranges) == 2


def without(batches: Iterable[list[Record]], ranges: Sequence[Range]) -> Iterator[list[Record]]:
    """The batches without the statement records in `ranges`, and what stands between those."""
    count = 0
    last_end = max(end for _, end in ranges)
    for batch in batches:
        if count >= last_end:
            yield batch
            continue
        kept = []
        for record in batch:
            is_statement = _is_statement(record)
            if not any(start + (not is_statement and start > 0) <= count < end for start, end in ranges):
                kept.append(record)
            count += is_statement
        yield kept
