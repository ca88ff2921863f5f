"""Finds the input files, and reads their bytes through any compression and Unicode encoding."""

import codecs
import os
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from advisor.errors import AdvisorError, InputError

STDIN = "-"
BLOCK_BYTES = 128 * 1024
_ZSTD_STEP = 256  # bounds what one step can inflate to

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class BrokenArchiveError(Exception):
    """The compressed data is damaged or cut short. All that came before has been delivered."""


class RotatedError(AdvisorError):
    """A file was replaced between two looks at it."""


@dataclass(frozen=True)
class InputFile:
    name: str  # for messages
    path: Path
    size: int
    modified: float
    named: bool  # given by itself
    in_folder: bool


def check_paths(paths: Sequence[str | Path]) -> None:
    for path in paths:
        if str(path) == STDIN:
            continue
        if not os.path.exists(path):
            raise InputError(f"{path} does not exist. Give a log file, a folder of logs or a .sql file.")
        if not os.access(path, os.R_OK):
            raise InputError(f"{path} may not be read by this user. Server logs often need the group adm.")


def find_files(paths: Sequence[str | Path], cleanup: ExitStack) -> list[InputFile]:
    """Each file once. A pipe is copied to a temporary file, as a log may have to be read twice."""
    check_paths(paths)
    found: dict[object, InputFile] = {}
    for given in dict.fromkeys(map(str, paths)):
        in_folder = given != STDIN and os.path.isdir(given)
        for name in _walk(given) if in_folder else [given]:
            path = Path(name)
            if name == STDIN:
                name, path = "standard input", _spooled(sys.stdin.buffer, cleanup)
            elif not in_folder and not stat.S_ISREG(path.stat().st_mode):
                path = _spooled(cleanup.enter_context(path.open("rb")), cleanup)
            status = path.stat()
            identity = (status.st_dev, status.st_ino or path.resolve())
            twin = found.get(identity)
            found[identity] = InputFile(
                name,
                path,
                status.st_size,
                status.st_mtime,
                named=not in_folder or bool(twin and twin.named),
                in_folder=in_folder or bool(twin and twin.in_folder),
            )
    return list(found.values())


def _walk(folder: str) -> list[str]:
    names = []
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        names += [os.path.join(parent, name) for name in files if not name.startswith(".")]
    names = sorted(filter(os.path.isfile, names))
    check_paths(names)
    return names


def _spooled(source: IO[bytes], cleanup: ExitStack) -> Path:
    path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="advisor-")), "input")
    with path.open("wb") as copy:
        shutil.copyfileobj(source, copy)
    return path


def is_compressed(file: InputFile) -> bool:
    with file.path.open("rb") as raw:
        return _inflater(raw.read(10)) is not None


def blocks(file: InputFile, start: int = 0, progress: Callable[[int], None] | None = None) -> Iterator[bytes]:
    """The file's text from byte `start` on, counted after inflating it and turning UTF-16 into UTF-8."""
    with file.path.open("rb") as raw:
        magic = raw.read(64)
        inflater = _inflater(magic)
        if inflater is None and _wide_encoding(magic) is None:
            raw.seek(start + (len(codecs.BOM_UTF8) if magic.startswith(codecs.BOM_UTF8) else 0))
            start, stream = 0, iter(partial(raw.read, BLOCK_BYTES), b"")
        else:
            raw.seek(0)
            stream = _narrowed(inflater(raw) if inflater else iter(partial(raw.read, BLOCK_BYTES), b""))
        for block in stream:
            if progress:
                progress(raw.tell())
            if start < len(block):
                yield block[start:]
            start = max(0, start - len(block))


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:16:2], head[1:16:2]
    if len(odd) > 3 and all(even) != all(odd) and not (any(even) and any(odd)):
        return "utf-16-le" if all(even) else "utf-16-be"
    return None


def _narrowed(stream: Iterator[bytes]) -> Iterator[bytes]:
    first = next(stream, b"")
    if encoding := _wide_encoding(first):
        decode = codecs.getincrementaldecoder(encoding)("replace").decode
        yield decode(first).encode()
        yield from (decode(block).encode() for block in stream)
    else:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from stream


def _inflater(magic: bytes) -> Callable[[IO[bytes]], Iterator[bytes]] | None:
    if magic.startswith(b"\x1f\x8b"):
        import gzip

        return lambda raw: _in_blocks(_read_all(gzip.GzipFile(fileobj=raw)), ())
    if magic.startswith(b"BZh") and magic[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        import bz2

        return lambda raw: _in_blocks(_read_all(bz2.BZ2File(raw)), ())
    if magic.startswith(b"\xfd7zXZ"):
        import lzma

        return lambda raw: _in_blocks(_read_all(lzma.LZMAFile(raw)), (lzma.LZMAError,))
    if magic.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")):
        import zstandard

        return lambda raw: _in_blocks(_zstd_frames(raw, zstandard), (zstandard.ZstdError,))
    return None


def _read_all(archive: Any) -> Iterator[bytes]:
    with archive:
        yield from iter(partial(archive.read1, BLOCK_BYTES), b"")


def _zstd_frames(raw: IO[bytes], zstandard: Any) -> Iterator[bytes]:
    # The library's stream reader ends silently where a file is cut short.
    frame, data = None, b""
    while data := data or raw.read(_ZSTD_STEP):
        frame = frame or zstandard.ZstdDecompressor().decompressobj()
        yield frame.decompress(data)
        frame, data = (None, frame.unused_data) if frame.eof else (frame, b"")
    if frame:
        raise EOFError("the file ends too early")


def _in_blocks(pieces: Iterator[bytes], errors: tuple[type[Exception], ...]) -> Iterator[bytes]:
    block = bytearray()
    failure = None
    expected: tuple[type[Exception], ...] = (EOFError, OSError, zlib.error, *errors)
    try:
        for piece in pieces:
            block += piece
            while len(block) >= BLOCK_BYTES:
                yield bytes(block[:BLOCK_BYTES])
                del block[:BLOCK_BYTES]
    except expected as error:
        failure = error
    if block:
        yield bytes(block)
    if failure:
        raise BrokenArchiveError(str(failure))
