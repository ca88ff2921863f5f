"""A game's file as text, however it was saved."""

import json
from pathlib import Path

from advisor.errors import InputError
from advisor.games import limits

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, without a byte-order mark and with plain line ends."""
    data = _read_bytes(path)
    if data.startswith(_WORKBOOK_MARKS):
        raise InputError(f'{path} is a workbook or an archive. Save each sheet as "CSV UTF-8".')
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: the encoding is neither UTF-8 nor UTF-16, and a guess could change a "
            "name. Save the file as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path} is empty. Check that it was saved.")
    return text


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= limits.FILE_BYTES:
            with path.open("rb") as file:
                # A pipe has no size to check beforehand.
                data = file.read(limits.FILE_BYTES + 1)
            if len(data) <= limits.FILE_BYTES:
                return data
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    raise InputError(f"{path} is larger than the limit of {limits.FILE_BYTES >> 20} MB. Split the game.")
