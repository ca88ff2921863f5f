"""Reads logs, .sql files and pg_stat_statements into one workload."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from advisor.errors import InputError
from advisor.logs.clock import moment
from advisor.logs.files import BrokenArchiveError, InputFile, RotatedError, blocks, find_files
from advisor.logs.formats import MAX_RECORD_BYTES, first_block, format_of, is_archive
from advisor.logs.overlap import Mark
from advisor.logs.records import Notes, decoded
from advisor.workload import advice
from advisor.workload.bookmarks import bookmark_from, place_of
from advisor.workload.counts import Counts
from advisor.workload.log_series import Progress, Series
from advisor.workload.model import Workload
from advisor.workload.scripts import script_executions
from advisor.workload.tally import NO_USER, Options, Tally

if TYPE_CHECKING:
    from advisor.workload.counters import Reading
    from advisor.workload.exports import Names

_ATTEMPTS = 3  # logrotate may run at the same moment


def read_workload(
    paths: Sequence[str | Path],
    *,
    user: str | None = None,
    prefix: str | None = None,
    database: str | None = None,
    jobs: int = 1,
    bookmark: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    counters: "Reading | None" = None,
    names: "Names | None" = None,
    encoding: str = "cp1252",
    script_user: str = "unnamed",
) -> Workload:
    """Who ran what in `paths`: files, folders, or "-" for standard input.

    `user` stands in where the input names none, and `database` leaves out the statements of any other.
    With the `bookmark` of an earlier result, folders and pg_stat_statements give only what is new.
    `progress` is called with the bytes read and their total. `counters` is a live reading of
    pg_stat_statements, `encoding` that of SQL which is not UTF-8, and `script_user` the user of .sql
    files if `user` is not given.
    """
    if not paths and counters is None:
        raise InputError("There is nothing to read. Give a log file, a folder of logs or a .sql file.")
    options = Options(user, prefix, database, encoding)
    may_be_idle = counters is not None or bool(bookmark and all(map(_is_folder, paths)))
    attempts = _ATTEMPTS if all(_is_folder(path) or Path(path).is_file() for path in paths) else 1
    while True:
        reader = _Reader(options, bookmark, names, script_user)
        try:
            reader.read_files(paths, may_be_idle, jobs, progress)
        except (RotatedError, FileNotFoundError):
            if not (attempts := attempts - 1):
                raise
            continue
        if counters is not None:
            reader.add_counters("live", counters)
        return reader.workload(is_continued=bool(bookmark))


def _is_folder(path: str | Path) -> bool:
    return Path(path).is_dir()


class _Reader:
    def __init__(
        self, options: Options, bookmark: Mapping[str, Any] | None, names: "Names | None", script_user: str
    ) -> None:
        self._options = options
        self._names = names
        self._script_user = script_user
        self._bookmark = bookmark_from(bookmark)
        self._series = Series(options, self._bookmark)
        self._counts = Counts()
        self._warnings: list[str] = []
        self._first, self._last = math.inf, -math.inf
        self._records = 0

    def read_files(
        self, paths: Sequence[str | Path], may_be_idle: bool, jobs: int, progress: Progress | None
    ) -> None:
        with ExitStack() as cleanup:
            files = find_files(paths, cleanup)
            usable = [self._add_file(file) for file in sorted(files, key=lambda file: file.modified)]
            if not any(usable) and not may_be_idle:
                raise InputError(advice.nothing_to_read(paths, files))
            self._read_logs(jobs, progress)

    def _add_file(self, file: InputFile) -> bool:
        """Read the file, or put it in line if it is a log. False if it holds nothing to read."""
        head = first_block(file)
        match format_of(file.name, head):
            case "empty":
                self._warnings += [f"{file.name} is empty."] * file.named
                return False
            case "unknown":
                if file.named:
                    raise InputError(advice.unknown_format(file.name, is_archive(head)))
                self._warnings.append(f"{file.name} is no PostgreSQL log, and is left out.")
                return False
            case "sql":
                self._add_script(file)
            case "export":
                self._add_export(file)
            case _:
                self._series.add(file, head)
        return True

    def _whole_text(self, file: InputFile) -> str:
        data = bytearray()
        try:
            for block in blocks(file):
                data += block
                if len(data) > MAX_RECORD_BYTES:
                    raise InputError(f"{file.name} is larger than {MAX_RECORD_BYTES >> 20} MB. Split it.")
        except BrokenArchiveError as error:
            raise InputError(f"{file.name} cannot be decompressed: {error}. Copy it again.") from None
        lines = bytes(data).replace(b"\0", b"").rstrip(b"\x1a").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if decoded(lines).encode() != lines:
            self._warnings.append(advice.not_unicode(file.name, self._options.encoding))
        return "\n".join(decoded(line, self._options.encoding) for line in lines.split(b"\n"))

    def _add_script(self, file: InputFile) -> None:
        user = self._options.user or self._script_user
        if self._options.user is None:
            self._warnings.append(
                f'A .sql file names no user, so its statements go to "{user}". Set one with --user.'
            )
        tally = Tally(Options(user), {}, f"script {self._records}")
        notes = Notes()
        tally.add(list(script_executions(self._whole_text(file), notes)))
        self._warnings += advice.on_file(file.name, notes)
        self._records += 1
        self._counts.add(tally.counts)

    def _add_export(self, file: InputFile) -> None:
        from advisor.workload.exports import Names, read_export

        text = self._whole_text(file)
        if file.in_folder:
            content = hashlib.sha256(text.encode()).digest()
            place = self._bookmark.find(content)
            self._bookmark.move(place, place_of(content, 0, file.size, Mark()))
            if place and not file.named:
                return
        notes = Notes()
        reading = read_export(file.name, text, file.modified, self._names or Names(), notes)
        if reading.rows and not self._options.user and not any(row.user for row in reading.rows):
            raise InputError(advice.export_without_users(file.name))
        self._warnings += advice.on_file(file.name, notes)
        self.add_counters("export", reading)

    def add_counters(self, origin: str, reading: "Reading") -> None:
        from advisor.workload.counters import count_added

        added = count_added(reading, self._bookmark.counters.get(origin, {}), self._options)
        self._bookmark.counters[origin] = added.state
        self._counts.add(added.counts)
        self._warnings += added.warnings
        self._records += bool(added.counts or added.counts.skipped)
        if added.first is not None:
            self._cover(added.first, reading.at)

    def _read_logs(self, jobs: int, progress: Progress | None) -> None:
        nameless = []
        for file, part in self._series.read(jobs, progress):
            if part.counts.skipped[NO_USER] and not part.counts:
                nameless.append(file)
            self._counts.add(part.counts)
            self._records += part.records
            self._cover(part.span.first, part.span.last)
            self._warnings += advice.on_part(file.name, part)
        self._counts.add(self._series.finish())
        if self._counts.skipped[NO_USER] and (not self._counts or any(file.named for file in nameless)):
            raise InputError(advice.log_without_users(nameless[0].name if nameless else "The log"))
        self._warnings += advice.on_overlaps(self._series.overlapping)

    def _cover(self, first: float, last: float) -> None:
        self._first, self._last = min(self._first, first), max(self._last, last)

    def workload(self, *, is_continued: bool) -> Workload:
        usages = self._counts.usages()
        warnings = self._warnings + advice.on_skipped(self._counts.skipped)
        if self._options.prefix is None:
            warnings += advice.on_names({usage.user for usage in usages})
        if not usages:
            nothing_new = is_continued and not self._records
            warnings.append(advice.on_no_statements(self._counts, self._options.database, nothing_new))
        is_timed = self._first <= self._last
        return Workload(
            usages,
            moment(self._first) if is_timed else None,
            moment(self._last) if is_timed else None,
            dict(sorted((+self._counts.skipped).items())),
            tuple(dict.fromkeys(warnings)),
            self._bookmark.to_json(),
        )
