"""Tells what a file holds from its first bytes, and reads a log's records in batches."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Literal

from advisor.errors import InputError
from advisor.logs.clock import STAMP_PATTERN
from advisor.logs.csvlog import RESAVED_ROW, SERVER_ROW, CsvDecoder
from advisor.logs.envelopes import CONTAINER_LINE, SYSLOG_LINE, ContainerDecoder, SyslogDecoder, unwrapped
from advisor.logs.files import BrokenArchiveError, InputFile, blocks, is_compressed
from advisor.logs.languages import in_english
from advisor.logs.prefix_guessing import RECORD_LINE
from advisor.logs.records import Decoder, Notes, Record
from advisor.logs.stderr import StderrDecoder

Format = Literal["stderr", "csvlog", "json", "syslog", "container", "sql", "export", "empty", "unknown"]

MAX_RECORD_BYTES = 64 * 1024 * 1024

_SAMPLE_LINES = 1000
_JSON_KEY = re.compile(rb'"(?:error_severity|textPayload|logger|logName|log|[mM]essage)" *:')
_JSON_START = re.compile(rb'\s*(?:\[\s*)?\{\s*"')
_STAMPED = re.compile(STAMP_PATTERN.encode() + b"[ :]")
_ANY_STAMP = re.compile(rb"\d\d:\d\d:\d\d")
_SQL_START = re.compile(
    rb"(?i)[\s(;]*(?:--|/\*|\\[a-z]|(?:select|insert|update|delete|merge|with|begin|start|set|create|prepare"
    rb"|declare|explain|values|table|alter|drop)\b)"
)
_ARCHIVES = ((0, b"PK\x03\x04"), (257, b"ustar"), (0, b"7z\xbc\xaf"), (0, b"\x04\x22\x4d\x18"))


def first_block(file: InputFile) -> bytes:
    try:
        for block in blocks(file):
            # Truncating a file that the server still writes leaves a hole of NULs at its start.
            if block.strip(b"\0 \t\r\n"):
                return block.lstrip(b"\0")
    except BrokenArchiveError as error:
        if file.named:
            raise InputError(f"{file.name} cannot be decompressed: {error}. Copy it again.") from None
    return b""


def is_archive(head: bytes) -> bool:
    return any(head.startswith(magic, offset) for offset, magic in _ARCHIVES)


def format_of(name: str, head: bytes) -> Format:
    if not head:
        return "empty"
    if is_archive(head):
        return "unknown"
    head = head.lstrip(b"\0\r\n")
    lines = [line[:2000] for line in head.replace(b"\r", b"\n").split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    if ".sql" in PurePath(name.lower()).suffixes and not _STAMPED.match(head):
        return "sql"
    # A csvlog row can quote lines of any other format, but no other format's text can begin a line.
    if SERVER_ROW.search(head) or any(
        RESAVED_ROW.match(line) and not RECORD_LINE.match(line) for line in lines[:20]
    ):
        return "csvlog"
    if _JSON_START.match(head) and _JSON_KEY.search(head):
        return "json"
    is_sql = _SQL_START.match(head)
    if not is_sql and any(map(is_export_header, lines[:20])):
        return "export"
    # The first line may be the rest of a record, which can look like anything.
    votes = Counter(filter(None, map(_format_of_line, lines[1:])))
    found = votes.most_common(1)[0][0] if votes else _format_of_line(lines[0])
    if is_sql and (found is None or not _ANY_STAMP.search(head)):
        return "sql"
    return found or ("stderr" if head.startswith(b"\t") else "unknown")


def is_export_header(line: bytes) -> bool:
    cells = {cell.strip(b' "').lower() for cell in re.split(rb"[,;\t|]", line)}
    return {b"query", b"calls"} <= cells and not line.startswith(b"\t") and b":  " not in line


def _format_of_line(line: bytes) -> Format | None:
    if line.startswith(b'{"') and _JSON_KEY.search(line):
        return "json"
    if SYSLOG_LINE.match(line):
        return "syslog"
    if CONTAINER_LINE.match(line):
        return "container"
    is_record = b":  " in line and not line.startswith((b"\t", b"--")) and RECORD_LINE.match(line)
    return "stderr" if is_record or _STAMPED.match(line) else None


def _decoder(file: InputFile, head: bytes, prefix: str | None, notes: Notes) -> Decoder:
    match format_of(file.name, head):
        case "json":
            from advisor.logs.jsonlog import JsonDecoder

            return JsonDecoder(prefix, notes, head)
        case "csvlog":
            return CsvDecoder(notes, head)
        case "syslog":
            return SyslogDecoder(prefix, notes, file.modified)
        case "container" if len(inner := unwrapped(head)) < len(head):
            return ContainerDecoder(_decoder(file, inner, prefix, notes))
    return StderrDecoder(prefix, notes)


class LogReader:
    """Iterates over batches of records. Afterwards `offset` is where the next reading goes on."""

    def __init__(
        self,
        file: InputFile,
        prefix: str | None,
        offset: int = 0,
        progress: Callable[[int], None] | None = None,
    ) -> None:
        self.notes = Notes()
        self.offset = offset
        self.ends_in_mid_record = False
        self._file = file
        self._progress = progress
        head = first_block(file)
        self._mac_line_ends = b"\n" not in head and head.count(b"\r") > 1
        self._decoder = _decoder(
            file, head.replace(b"\r", b"\n") if self._mac_line_ends else head, prefix, self.notes
        )

    def __iter__(self) -> Iterator[list[Record]]:
        for piece in self._pieces():
            if records := self._decoder.decode(piece):
                yield in_english(records)
        yield from map(in_english, filter(None, self._decoder.finish()))

    def _pieces(self) -> Iterator[bytes]:
        """Runs of whole records."""
        held: list[bytes] = []
        size = next_try = 0
        is_broken = False
        try:
            for block in blocks(self._file, self.offset, self._progress):
                if not size and not block.strip(b"\0"):
                    self.offset += len(block)
                    continue
                held.append(block.replace(b"\r", b"\n") if self._mac_line_ends else block)
                size += len(block)
                if size < next_try:
                    continue
                data = b"".join(held)
                cut = self._decoder.boundary(data)
                if cut:
                    yield data[:cut]
                elif size > MAX_RECORD_BYTES:
                    self.notes.warn(f"A record of more than {MAX_RECORD_BYTES >> 20} MB is left out.")
                    cut = size
                self.offset += cut
                held, size = [data[cut:]], size - cut
                next_try = min(2 * size, MAX_RECORD_BYTES + 1)  # keeps the work on a long record linear
        except BrokenArchiveError as error:
            is_broken = True
            self.notes.warn(f"The compressed data is damaged ({error}). What follows the damage is not read.")
        if data := b"".join(held):
            yield from self._last_pieces(data, is_broken)

    def _last_pieces(self, data: bytes, is_broken: bool) -> Iterator[bytes]:
        cut = self._decoder.boundary(data)
        if not self._decoder.is_whole(data[cut:]):
            if not self._file.named and (is_broken or not is_compressed(self._file)):
                self.notes.warn("The last record is not complete, and is left for the next reading.")
                data = data[:cut]
            else:
                self.ends_in_mid_record = True
        self.offset += len(data)
        if data:
            yield data
