"""Decodes the stderr log: a prefix, a level and a message, whose further lines begin with a tab."""

import re
from collections.abc import Sequence

from advisor.errors import InputError
from advisor.logs.prefix_guessing import guess_layout
from advisor.logs.prefixes import Layout, layout_of
from advisor.logs.records import PID, TEXT, USER, Decoder, Notes, Record

# A line that came in an envelope: the envelope's time and process, and the line.
Line = tuple[bytes, bytes, bytes]

AMBIGUOUS = "the application name hides who ran it"
_MAX_LAYOUTS = 8
_MAX_GUESSES = 200
_MAX_SESSIONS = 10_000
_HOLES = re.compile(rb"\0+")


class StderrDecoder(Decoder):
    """Finds the prefix by itself unless one is given, and again where it changes within the file."""

    def __init__(self, prefix: str | None, notes: Notes) -> None:
        self._given = prefix
        self._notes = notes
        self._layouts: list[Layout] = []
        self._guesses = 0
        self._users: dict[bytes, bytes] = {}
        if prefix is not None:
            # The space that ends most prefixes is easily lost on a command line.
            self._layouts = [layout_of(prefix), layout_of(prefix + " ")][
                :: -1 if prefix[-1:].isalpha() else 1
            ]
        self._matched = False

    def boundary(self, data: bytes) -> int:
        end = len(data) - 1
        while (end := data.rfind(b"\n", 0, end)) >= 0:
            if data[end + 1] not in b"\t\r\n" and data[end + 1 : end + 3] not in (b"  ", b" "):
                break
        return end + 1

    def decode(self, piece: bytes) -> list[Record]:
        text = clean_lines(piece)
        if b"\t" in text:  # quicker than looking for two bytes
            text = text.replace(b"\n\t", b"\0")
        if not self._layouts:
            self._learn(text.split(b"\n"))
        if self._layouts and not self._layouts[0].forgeable:
            records = self._layouts[0].records(text)
            if len(records) == text.count(b"\n") + (not text.endswith(b"\n")):
                self._matched = True
                return _with_line_breaks(records) if b"\0" in text else records
        return self.decode_lines([(b"", b"", line) for line in text.split(b"\n")])

    def decode_lines(self, lines: Sequence[Line]) -> list[Record]:
        """The slow way, for lines of several layouts or of none. NUL stands for a line break."""
        found = [self._record(line) for _, _, line in lines]
        for _ in range(_MAX_LAYOUTS):
            strays = [line for (_, _, line), record in zip(lines, found, strict=True) if line and not record]
            if not strays or not self._learn(strays):
                break
            found = [record or self._record(line) for (_, _, line), record in zip(lines, found, strict=True)]
        self._matched = self._matched or any(found)
        if self._given is not None and not self._matched:
            self._refuse_prefix([line for _, _, line in lines])
        records: list[Record] = []
        continued: dict[int, list[bytes]] = {}
        is_open = False
        for (stamp, pid, line), record in zip(lines, found, strict=True):
            if record:
                records.append((record[0] or stamp, record[1] or pid, *record[2:]))
                is_open = True
            elif is_open and line.startswith((b"\0", b"  ")):  # an editor changed the tab or a blank line
                continued.setdefault(len(records) - 1, []).append(line)
            elif line.strip():
                self._notes.damaged += 1
                is_open = False
        for position, more in continued.items():
            record = records[position]
            records[position] = (*record[:7], b"\0".join([record[TEXT], *more]))
        return _with_line_breaks(records)

    def _learn(self, lines: list[bytes]) -> bool:
        if self._given is not None or self._guesses >= _MAX_GUESSES:
            return False
        lines = [line for line in lines if b":  " in line and not line.startswith(b"  ")]
        self._guesses += bool(lines and self._layouts)
        layout = guess_layout(lines)
        if layout is None or layout in self._layouts:
            return False
        # What is left of a line that lost its beginning must not set the pattern for whole ones.
        if any(_is_timed(known) for known in self._layouts) and not _is_timed(layout):
            return False
        self._layouts = [layout, *self._layouts[:_MAX_LAYOUTS]]
        self._layouts.sort(key=lambda known: "u" not in known.escapes)
        return True

    def _record(self, line: bytes) -> Record | None:
        if b":  " not in line or line.startswith((b"\t", b"\0")):
            return None
        for layout in self._layouts:
            record = layout.record(line)
            if record and layout.forgeable:
                return self._unforged(record, layout.record(line, longest_application=True) or record)
            if record:
                return record
        return None

    def _unforged(self, shortest: Record, longest: Record) -> Record:
        """Choose between the readings with the shortest and with the longest application name."""
        if shortest[4:] == longest[4:]:  # the same message, so the last fields before it are the real ones
            if len(self._users) >= _MAX_SESSIONS:
                self._users.clear()
            self._users[longest[PID]] = longest[USER]
            return longest
        if shortest[:4] == longest[:4]:
            return shortest
        for record in (shortest, longest):
            if shortest[PID] == longest[PID] and self._users.get(record[PID]) == record[USER]:
                return record
        self._notes.skipped[AMBIGUOUS] += 1
        self._notes.warn(
            "Some lines can be read as two users', and are left out. "
            "Put %a after %u, %d and %p in log_line_prefix, or use csvlog or jsonlog."
        )
        return (*shortest[:4], b"", b"", b"", b"")

    def _refuse_prefix(self, lines: list[bytes]) -> None:
        if layout := guess_layout(lines):
            raise InputError(
                f"--prefix '{self._given}' fits no line of the log, whose prefix looks like "
                f"'{layout.prefix}'. Give the server's log_line_prefix exactly, or leave --prefix out."
            )


def clean_lines(piece: bytes) -> bytes:
    """Unix line ends, and none of the NULs that a crash or a truncation leaves."""
    if b"\0" in piece:
        piece = _HOLES.sub(b"\n", piece)
    return piece.replace(b"\r\n", b"\n") if b"\r" in piece else piece


def _is_timed(layout: Layout) -> bool:
    return not set("mnt").isdisjoint(layout.escapes)


def _with_line_breaks(records: list[Record]) -> list[Record]:
    return [
        (*record[:7], record[7].replace(b"\0", b"\n")) if 0 in record[7] else record for record in records
    ]
