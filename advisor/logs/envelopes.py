"""Decodes stderr lines that something else has wrapped: syslog, Heroku's logplex, a container runtime."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from advisor.logs.languages import english_level
from advisor.logs.prefix_guessing import RECORD_LINE
from advisor.logs.records import Decoder, Notes, Record
from advisor.logs.stderr import Line, StderrDecoder, clean_lines

_ISO = rb"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[-+][\d:]+)"
SYSLOG_LINE = re.compile(
    rb"(?:\d+ )?(?:<\d+>(?:1 )?)?(?P<stamp>" + _ISO + rb"|[A-Z][a-z]{2} [ \d]?\d \d\d:\d\d:\d\d(?:\.\d+)?) "
    rb"(?:[^ \[]{1,255} ){0,2}?(?P<program>[A-Za-z][^ \[]{0,63})"
    rb"(?:\[(?:postgres\.)?(?P<pid>\d+)\]:?| (?:postgres\.)?(?P<bare_pid>\d+) -(?: -)?) "
    rb"(?:\[ID \d+ [\w.]+\] )?(?:\[[A-Z][A-Z_\d]*\] )?(?:\[(?P<message>\d{1,20})(?:-(?P<part>\d{1,9}))?\] ?)?"
)
# Kubernetes' files, `docker logs --timestamps` and `docker compose logs`.
CONTAINER_LINE = re.compile(
    rb"(?P<stamp>\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6,9}(?:Z|[-+][\d:]+)) (?:std(?:err|out) (?P<flag>[FP]) )?"
    rb"|[a-z][\w.-]*[-_]\d+ +\| "
)
_OTHER_PROGRAM = re.compile(rb".{0,20}\d\d:\d\d:\d\d\S* (?:\S+ )?\S+: ")
_MONTHS = b"JanFebMarAprMayJunJulAugSepOctNovDec"
_HELD_MESSAGES = 200  # the parts of a message may have this many others between them
_DIGITS = b"0123456789"


class WrappedLines:
    """Joins each line to the ones that continue it, which come in envelopes of their own."""

    def __init__(self, prefix: str | None, notes: Notes) -> None:
        self._stderr = StderrDecoder(prefix, notes)
        self._lines: list[tuple[bytes, bytes, list[bytes]]] = []

    def add(self, stamp: bytes, pid: bytes, line: bytes) -> None:
        if line.startswith(b"\t") and self._lines:
            self._lines[-1][2].append(line[1:])
        else:
            self._lines.append((stamp, pid, [line]))

    def records(self, *, final: bool = False) -> list[Record]:
        ready = len(self._lines) - (not final)
        lines: list[Line] = [(stamp, pid, b"\0".join(parts)) for stamp, pid, parts in self._lines[:ready]]
        del self._lines[:ready]
        return self._stderr.decode_lines(lines)


class ContainerDecoder(Decoder):
    """Takes the runtime's mark off each line, and hands the rest to the decoder of what is inside."""

    def __init__(self, inner: Decoder) -> None:
        self._inner = inner
        self._held = b""

    def decode(self, piece: bytes) -> list[Record]:
        data = self._held + unwrapped(piece)
        cut = self._inner.boundary(data) if data else 0
        self._held = data[cut:]
        return self._inner.decode(data[:cut]) if cut else []

    def finish(self) -> Iterator[list[Record]]:
        if self._held:
            yield self._inner.decode(self._held)
        yield from self._inner.finish()


def unwrapped(piece: bytes) -> bytes:
    lines = []
    for line in clean_lines(piece).removesuffix(b"\n").split(b"\n"):
        mark = CONTAINER_LINE.match(line)
        lines.append(line[mark.end() if mark else 0 :] + (b"" if mark and mark["flag"] == b"P" else b"\n"))
    return b"".join(lines)


@dataclass
class _Message:
    stamp: bytes
    pid: bytes
    number: bytes | None
    lines: list[list[bytes]]  # the message and its DETAIL, STATEMENT and so on, each in parts

    @property
    def was_cut(self) -> bool:
        """Whether its last part may end in mid-line. The server steps back from 900 bytes to a space."""
        return len(self.lines[-1][-1]) > 400

    def take(self, further: list[bytes]) -> None:
        """Add the lines that came in the same part. A statement may itself hold the text #012."""
        for text in further:
            if _is_further(self, text):
                self.lines.append([text])
            else:
                self.lines[-1].append(b"#012" + text)


class SyslogDecoder(Decoder):
    """The server sends each line of a message, and each 900 bytes of a line, as a part `[message-part]`."""

    def __init__(self, prefix: str | None, notes: Notes, written: float) -> None:
        self._lines = WrappedLines(prefix, notes)
        self._notes = notes
        self._written = datetime.fromtimestamp(written, UTC)
        self._messages: list[_Message] = []
        self._open: dict[bytes, _Message] = {}

    def decode(self, piece: bytes) -> list[Record]:
        for line in clean_lines(piece).split(b"\n"):
            if header := SYSLOG_LINE.match(line):
                self._add(header, line[header.end() :])
            elif line.strip() and not _OTHER_PROGRAM.match(line):
                self._notes.damaged += 1
        return self._release(len(self._messages) - _HELD_MESSAGES)

    def finish(self) -> Iterator[list[Record]]:
        yield self._release(len(self._messages))
        yield self._lines.records(final=True)

    def _add(self, header: re.Match[bytes], text: bytes) -> None:
        pid, number, part = header["pid"] or header["bare_pid"], header["message"], header["part"]
        if not number and b"postgres" not in header[0] and b"postmaster" not in header[0]:
            return  # another program's line
        text = text.replace(b"#011", b"\t").replace(b"#015", b"\r")
        further: list[bytes] = []
        if not part:  # syslog_split_messages may be off
            text, *further = text.removesuffix(b"#012").replace(b"#012\t", b"\0").split(b"#012")
        message = self._open.get(pid)
        # Without sequence numbers the brackets hold the part alone, and a message of one part has none.
        may_be_part = message and message.number == b"1" and not part and int(number or 1) > 1
        if message and may_be_part and (message.was_cut or _is_further(message, text)):
            part, number = number, message.number
        if int(part or 1) == 1 and not text.startswith((b"\t", b"  ")):
            self._open[pid] = _Message(self._stamp(header["stamp"]), pid, number, [[text]])
            self._messages.append(self._open[pid])
            self._open[pid].take(further)
        elif message is None or (part and message.number != number):
            self._notes.damaged += 1
        elif text.startswith(b"\t"):
            message.lines[-1].append(b"\0" + text[1:])
        elif _is_further(message, text):
            message.lines.append([text])
        else:
            message.lines[-1].append(text if message.was_cut and not text.startswith(b"  ") else b"\0" + text)

    def _release(self, count: int) -> list[Record]:
        for message in self._messages[: max(0, count)]:
            if self._open.get(message.pid) is message:
                del self._open[message.pid]
            for parts in message.lines:
                self._lines.add(message.stamp, message.pid, b"".join(parts))
        del self._messages[: max(0, count)]
        return self._lines.records()

    def _stamp(self, stamp: bytes) -> bytes:
        """The old syslog format has no year: take the last that does not lie after the file was written."""
        if stamp[:1].isdigit():
            return stamp
        name, day, time = stamp.split()
        month = _MONTHS.find(name) // 3 + 1
        latest = self._written + timedelta(days=2)
        year = latest.year - ((month, int(day)) > (latest.month, latest.day))
        return b"%d-%02d-%02d %s" % (year, month, int(day), time)


def _is_further(message: _Message, text: bytes) -> bool:
    """Whether `text` is the message's DETAIL or the like: the same prefix before another level."""
    first, this = RECORD_LINE.match(message.lines[0][0]), RECORD_LINE.match(text)
    if not first or not this or first[1].translate(None, _DIGITS) != this[1].translate(None, _DIGITS):
        return False
    return english_level(this[0][this.end(1) : -3]) not in (b"LOG", b"ERROR", b"FATAL")
