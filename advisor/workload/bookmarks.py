"""Where the last reading stopped, as JSON. Files are known by their content, as rotation renames them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from advisor.errors import InputError
from advisor.logs.overlap import Mark
from advisor.workload.tally import Prepared

_VERSION = 1
_HEAD_BYTES = 4096
_ABSENT_FILES = 100  # remembered in case they come back
_MARKED_FILES = 20
_CONNECTIONS = 5_000
_PREPARED_BYTES = 1024 * 1024


@dataclass
class Place:
    """How far one file has been read."""

    head_bytes: int
    head_hash: str
    offset: int
    size: int  # on disk, to pass over a compressed file without inflating it
    mark: Mark = field(default_factory=Mark)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def place_of(head: bytes, offset: int, size: int, mark: Mark) -> Place:
    known = head[:_HEAD_BYTES]
    return Place(len(known), _digest(known), offset, size, mark)


@dataclass
class Bookmark:
    places: list[Place] = field(default_factory=list)
    connections: dict[bytes, tuple[bytes, bytes]] = field(default_factory=dict)
    prepared: Prepared = field(default_factory=dict)
    counters: dict[str, Any] = field(default_factory=dict)  # by where they were read
    _present: dict[str, Place] = field(default_factory=dict)
    _moved: set[str] = field(default_factory=set)

    def find(self, head: bytes) -> Place | None:
        digests = {size: _digest(head[:size]) for size in {place.head_bytes for place in self.places}}
        matches = [place for place in self.places if digests[place.head_bytes] == place.head_hash]
        return max(matches, key=lambda place: place.offset, default=None)

    def move(self, old: Place | None, new: Place) -> None:
        """Note a file's place for the next reading. `find` goes on answering for this one."""
        self._moved |= {new.head_hash, old.head_hash if old else ""}
        twin = self._present.get(new.head_hash)
        self._present[new.head_hash] = twin if twin and twin.offset > new.offset else new

    def to_json(self) -> dict[str, Any]:
        absent = [place for place in self.places if place.head_hash not in self._moved]
        places = [*self._present.values(), *absent[:_ABSENT_FILES]]
        if not places and not self.counters:
            return {}
        timed = [place for place in places if place.mark.first <= place.mark.last]
        marked = {id(place) for place in sorted(timed, key=lambda place: place.mark.last)[-_MARKED_FILES:]}
        prepared, size = [], 0
        for (pid, name), text in reversed(self.prepared.items()):
            if (size := size + len(text) + 100) <= _PREPARED_BYTES:
                prepared.append([_text(pid), _text(name.encode()), _text(text.encode())])
        connections = list(self.connections.items())[-_CONNECTIONS:]
        return {
            "version": _VERSION,
            "files": [_place_json(place, id(place) in marked) for place in places],
            "connections": [[_text(pid), *map(_text, names)] for pid, names in connections],
            "prepared": prepared[::-1],
            "counters": self.counters,
        }


def bookmark_from(data: Mapping[str, Any] | None) -> Bookmark:
    if not data:
        return Bookmark()
    if data.get("version") != _VERSION:
        raise InputError(
            "The place where the last night stopped was stored by a newer advisor. Upgrade this one."
        )
    return Bookmark(
        [_place(entry) for entry in data["files"]],
        {_bytes(pid): (_bytes(user), _bytes(database)) for pid, user, database in data["connections"]},
        {(_bytes(pid), _bytes(name).decode()): _bytes(text).decode() for pid, name, text in data["prepared"]},
        dict(data["counters"]),
    )


def _text(data: bytes) -> str:
    return data.replace(b"\0", b"").decode("latin-1")  # jsonb holds neither NUL nor invalid UTF-8


def _bytes(text: str) -> bytes:
    return text.encode("latin-1")


def _place_json(place: Place, with_mark: bool) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "head": [place.head_bytes, place.head_hash],
        "offset": place.offset,
        "size": place.size,
    }
    if with_mark:
        mark = place.mark
        entry["mark"] = [mark.first, mark.last, list(map(list, mark.head)), list(map(list, mark.tail))]
    return entry


def _place(entry: Mapping[str, Any]) -> Place:
    place = Place(entry["head"][0], entry["head"][1], entry["offset"], entry["size"])
    if "mark" in entry:
        first, last, head, tail = entry["mark"]
        place.mark = Mark(first, last, list(map(tuple, head)), list(map(tuple, tail)))
    return place
