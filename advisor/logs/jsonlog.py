"""Decodes jsonlog, and the JSON in which providers wrap a log: CloudNativePG, Cloud SQL, Azure, AWS."""

import json
import marshal
import re
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any

from advisor.logs.clock import seconds_of
from advisor.logs.csvlog import structured_records
from advisor.logs.envelopes import WrappedLines
from advisor.logs.records import Decoder, Notes, Record

Entry = dict[str, Any]

_JSONLOG = (
    "timestamp",
    "pid",
    "user",
    "dbname",
    "error_severity",
    "message",
    "detail",
    "context",
    "statement",
)
_CSV_NAMES = ("log_time", "process_id", "user_name", "database_name", *_JSONLOG[4:8], "query")
_INNER = ("record", "jsonPayload", "properties", "events", "records", "entries", "logEvents")
_LINE_KEYS = ("textPayload", "log", "message", "Message")
_TIME_KEYS = ("timestamp", "log_time", "time", "TimeGenerated")
_BETWEEN_ENTRIES = re.compile(r"[\s,\[\]\0\ufeff]*")
_LINE_BREAK = re.compile(rb"\r?\n\t?")


class JsonDecoder(Decoder):
    """Reads one object a line, or an indented array of them. An export may have the newest entry first."""

    def __init__(self, prefix: str | None, notes: Notes, head: bytes) -> None:
        self._lines = WrappedLines(prefix, notes)
        self._notes = notes
        indent = re.match(rb"\s*\[\s*?\n([ \t]*)\{", head)
        self._opening = b"\n" + (indent[1] if indent else b"") + b"{"
        self._decode = json.JSONDecoder(strict=False).raw_decode
        self._newest_first: bool | None = None
        self._spool: IO[bytes] | None = None
        self._spooled: list[int] = []
        self._unfinished = b""

    def boundary(self, data: bytes) -> int:
        return data.rfind(self._opening) + 1

    def is_whole(self, last_record: bytes) -> bool:
        return last_record.endswith((b"\n", b"}", b"]"))

    def decode(self, piece: bytes) -> list[Record]:
        entries = list(self._entries(piece.decode(errors="surrogateescape")))
        if self._newest_first is None:
            self._newest_first = _runs_backwards(entries)
        if not self._newest_first:
            return self._records(entries)
        self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115
        self._spooled.append(self._spool.tell())
        marshal.dump(entries, self._spool)
        return []

    def finish(self) -> Iterator[list[Record]]:
        if self._spool:
            with self._spool as spool:
                for position in reversed(self._spooled):
                    spool.seek(position)
                    yield self._records(marshal.load(spool)[::-1])
        yield self._lines.records(final=True)

    def _entries(self, text: str) -> Iterator[Entry]:
        # Splitting first keeps a damaged entry from running into the next.
        for part in re.split(f"(?={re.escape(self._opening.decode())})", text):
            position = 0
            try:
                while (gap := _BETWEEN_ENTRIES.match(part, position)) and gap.end() < len(part):
                    value, position = self._decode(part, gap.end())
                    yield from _innermost(value, {})
            except (ValueError, RecursionError):
                self._notes.damaged += 1

    def _records(self, entries: list[Entry]) -> list[Record]:
        records = []
        for entry in entries:
            if "error_severity" in entry:
                names = _CSV_NAMES if "log_time" in entry else _JSONLOG
                stamp, pid, user, database, *message = (_bytes(entry.get(name)) for name in names)
                records += structured_records((stamp, pid, user, database), *message)
            elif key := next((key for key in _LINE_KEYS if isinstance(entry.get(key), str)), None):
                self._add_line(entry, key)
        return records + self._lines.records()

    def _add_line(self, entry: Entry, key: str) -> None:
        line, self._unfinished = self._unfinished + _bytes(entry[key]), b""
        if key == "log" and "stream" in entry and len(line) >= 16384 and not line.endswith(b"\n"):
            self._unfinished = line  # Docker cuts a long line into several entries
            return
        # An entry is one message, so no line within it may begin another.
        line = _LINE_BREAK.sub(b"\0", line.removesuffix(b"\n").removesuffix(b"\r"))
        self._lines.add(_stamp(entry), _bytes(entry.get("processId") or entry.get("ProcessId")), line)


def _innermost(value: object, outer: Entry) -> Iterator[Entry]:
    if isinstance(value, list):
        for item in value:
            yield from _innermost(item, outer)
    elif isinstance(value, dict):
        key = next((key for key in _INNER if isinstance(value.get(key), dict | list)), None)
        if key and "error_severity" not in value:
            yield from _innermost(value[key], {name: value[name] for name in _TIME_KEYS if name in value})
        else:
            yield {**outer, **value} if outer else value


def _bytes(value: object) -> bytes:
    if not isinstance(value, str | int):
        return b""
    try:
        return str(value).replace("\0", "").encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return str(value).encode(errors="replace")


def _stamp(entry: Entry) -> bytes:
    stamp = _bytes(next((entry[key] for key in _TIME_KEYS if key in entry), None))
    return stamp[:10] + b"." + stamp[10:] if len(stamp) == 13 and stamp.isdigit() else stamp


def _runs_backwards(entries: list[Entry]) -> bool | None:
    times = [at for entry in entries[:200] if (at := seconds_of(_stamp(entry))) is not None]
    falls = sum(later < earlier for earlier, later in pairwise(times))
    rises = sum(later > earlier for earlier, later in pairwise(times))
    return falls > 2 * rises if falls or rises else None
