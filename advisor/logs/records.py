"""The record that every format is decoded into, and the account of what could not be used."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

# Plain tuples of bytes, as the regular expressions return them: a log holds millions.
# stamp, pid, user, database, level, duration in ms, verb, text. What is unknown is empty.
Record = tuple[bytes, bytes, bytes, bytes, bytes, bytes, bytes, bytes]
STAMP, PID, USER, DATABASE, LEVEL, DURATION, VERB, TEXT = 0, 1, 2, 3, 4, 5, 6, 7

# What may stand before a message's text: the SQLSTATE of a verbose log, a duration, a verb and its name.
MESSAGE_HEAD = (
    rb"(?:[0-9A-Z]{5}: |)(?:duration: (?P<duration>[0-9]{1,12}+\.[0-9]++|[0-9]{1,12}+) ms *+|)"
    rb"(?:(?P<verb>statement(?=:)|bind|parse|execute fetch from|execute|plan(?=:))"
    rb"(?:: |:(?=[\0\n]|\Z)| [^:\n]*+: | .*?: )|)"
)
_MESSAGE_HEAD = re.compile(MESSAGE_HEAD)


def message_record(
    stamp: bytes, pid: bytes, user: bytes, database: bytes, level: bytes, text: bytes
) -> Record:
    head = _MESSAGE_HEAD.match(text)
    assert head  # every part is optional
    duration, verb = head.groups(b"")
    return stamp, pid, user, database, level, duration, verb, text[head.end() :]


def decoded(text: bytes, encoding: str = "cp1252") -> str:
    """UTF-8 where it is valid. One log holds the encodings of all its databases."""
    for codec in ("utf-8", encoding):
        try:
            return text.decode(codec)
        except UnicodeDecodeError:
            continue
    return text.decode("latin-1")


@dataclass
class Notes:
    """What reading one file left out."""

    damaged: int = 0  # records or lines in no known form
    warnings: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


class Decoder(ABC):
    """Turns the bytes of one format into records, a piece at a time."""

    def boundary(self, data: bytes) -> int:
        """Where the last record of `data` begins; 0 if there is only one."""
        return data.rfind(b"\n", 0, -1) + 1

    def is_whole(self, last_record: bytes) -> bool:
        return last_record.endswith(b"\n")

    @abstractmethod
    def decode(self, piece: bytes) -> list[Record]: ...

    def finish(self) -> Iterator[list[Record]]:
        """The records that were held back in case more of them followed."""
        return iter(())
