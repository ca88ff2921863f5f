"""Tells what a file holds from its first bytes, and reads a log's records in batches."""

import re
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

_JSON_KEY = re.compile(rb'"(?:error_severity|textPayload|logger|logName|log|[mM]essage)" *:')
_JSON_START = re.compile(rb'\s*(?:\[\s*)?\{\s*"')
_STAMPED = re.compile(STAMP_PATTERN.encode() + b"[ :]")
_SQL_START = re.compile(
    rb"(?i)[\s(;]*(?:--|/\*|\\[a-z]|(?:select|insert|update|delete|merge|with|begin|start|set|create|prepare"
    rb"|declare|explain|values|table|alter|drop)\b)"
)
_COLUMN = rb'(?i)(?:^|[,;\t|])[ "]*%s[ "]*(?:[,;\t|]|$)'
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
    lines = [line[:2000].rstrip(b"\r") for line in head.split(b"\n", 2000)]
    if _SQL_START.match(head) and not any(map(_is_log_line, lines[:50])):
        return "sql"
    if found := _format_of_line(lines[0], head):
        return found
    if ".sql" in PurePath(name.lower()).suffixes:
        return "sql"
    if any(is_export_header(line) for line in head[:4000].splitlines()[:10]):
        return "export"
    # The file begins in mid-record. These go in an order in which none can stand inside an earlier one.
    if any(line.startswith(b'{"') and _JSON_KEY.search(line) for line in lines):
        return "json"
    if SERVER_ROW.search(head) or RESAVED_ROW.search(b"\n".join(lines[:10])):
        return "csvlog"
    later = (_format_of_line(line, line) for line in lines)
    return next(filter(None, later), "stderr" if head.startswith(b"\t") else "unknown")


def is_export_header(line: bytes) -> bool:
    return all(re.search(_COLUMN % name, line) for name in (b"query", b"calls"))


def _is_log_line(line: bytes) -> bool:
    return bool(_STAMPED.match(line) and b":  " in line) or bool(SERVER_ROW.match(line))


def _format_of_line(line: bytes, head: bytes) -> Format | None:
    if _JSON_START.match(head):
        return "json" if _JSON_KEY.search(head) else None
    if RESAVED_ROW.match(line):
        return "csvlog"
    if SYSLOG_LINE.match(line):
        return "syslog"
    if CONTAINER_LINE.match(line):
        return "container"
    is_record = b":  " in line and RECORD_LINE.match(line) and not line.startswith(b"\t")
    # Without a time at its start, a line may be what is left of any format's.
    is_alone = line is head or not (SERVER_ROW.search(head) or b'\n{"' in head or _has_envelopes(head))
    return "stderr" if _STAMPED.match(line) or (is_record and is_alone) else None


def _has_envelopes(head: bytes) -> bool:
    return any(SYSLOG_LINE.match(line) or CONTAINER_LINE.match(line) for line in head.split(b"\n", 3)[1:3])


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
