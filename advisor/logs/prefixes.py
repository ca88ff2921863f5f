"""Turns a `log_line_prefix` into the pattern of a line of the stderr log."""

import re
from collections.abc import Callable
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import Any

from advisor.logs.clock import STAMP_PATTERN
from advisor.logs.records import MESSAGE_HEAD, Record

# A severity or the label of a further line, in any language.
LEVEL_PATTERN = r"LOG|[A-Z]{3,14}+[1-5 ]?|명령 구문|[A-Z]{0,9}+[\x80-\xff][A-Z\x80-\xff]{1,40}+ ?".encode()

_ESCAPE = re.compile(r"%(-?\d*)(.?)", re.DOTALL)
_NUMBER = r"-?[0-9]*"
_NAME = r".{0,63}?"
_PATTERNS = {
    **dict.fromkeys("mt", STAMP_PATTERN),
    **dict.fromkeys("lxPQ", _NUMBER),
    **dict.fromkeys("rhL", r"[^ \n]{0,255}?"),
    **dict.fromkeys("uda", _NAME),
    "i": r"(?:idle(?: in transaction(?: \(aborted\))?)?|[A-Z_]+(?: [A-Z]+)*|authentication|startup"
    r"|notify interrupt|streaming [0-9A-F/]+|)(?: waiting(?: for [0-9A-F/]+)?)?",
    "b": r"(?:client backend|.{0,96}?)",
    "s": f"(?:{STAMP_PATTERN}|)",
    "n": r"[0-9]{9,10}\.[0-9]{3}",
    "p": r"[0-9]+",
    "c": r"[0-9a-f]+\.[0-9a-f]+",
    "v": r"[-0-9/]*",
    "e": r"[0-9A-Z]{5}",
}
# The escapes that can fill each field of a record, the best first.
_SOURCES = {"stamp": "mnt", "pid": "pc", "user": "u", "database": "d"}
_FIELDS = ("stamp", "pid", "user", "database", "level", "duration", "verb", "text")


class Layout:
    """The lines that one prefix produces. NUL stands for the line breaks inside a record."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.escapes = "".join(letter for _, letter in _ESCAPE.findall(prefix) if letter in _PATTERNS)
        self.pattern = self._compile(longest_application=False)
        order = [self.pattern.groupindex[name] - 1 for name in _FIELDS]
        self._ordered: Callable[[Any], Record] | None = None if order == sorted(order) else itemgetter(*order)
        # A client chooses her application name, so she can make it look like the fields after it.
        self.forgeable = not set("udpcmtn").isdisjoint(self.escapes.partition("a")[2])

    def records(self, text: bytes) -> list[Record]:
        """The record of every line that matches."""
        found = self.pattern.findall(text)
        return list(map(self._ordered, found)) if self._ordered else found

    def record(self, line: bytes, *, longest_application: bool = False) -> Record | None:
        match = (self._greedy if longest_application else self.pattern).match(line)
        if match is None:
            return None
        found: Any = match.groups(b"")
        return self._ordered(found) if self._ordered else found

    @cached_property
    def _greedy(self) -> re.Pattern[bytes]:
        return self._compile(longest_application=True)

    def _compile(self, *, longest_application: bool) -> re.Pattern[bytes]:
        fields = {
            letter: name
            for name, letters in _SOURCES.items()
            for letter in [letter for letter in letters if letter in self.escapes][:1]
        }
        missing = "".join(f"(?P<{name}>)" for name in _SOURCES if name not in fields.values())
        first, *rest = _ESCAPE.split(self.prefix)
        pattern, closing = re.escape(first), ""
        for width, letter, literal in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            part = _PATTERNS.get(letter, "%" if letter == "%" else "")
            if letter == "a" and longest_application:
                part = part.rstrip("?")
            elif letter in ("d", "r", "h") and pattern.endswith("@"):
                part = r"[^@\n]{0,255}?"  # a user's name often holds an @
            if part.endswith("}?") and literal[:1].isascii() and literal and not width:
                # Nearly always the field ends at the first separator, which a possessive match finds sooner.
                stops = re.escape(literal[0]) + "@" * pattern.endswith("@")
                part = rf"(?:[^{stops}\n]{{0,63}}+|{part})"
            if letter in fields:
                part = f"(?P<{fields.pop(letter)}>{part})"
            if letter == "q" and not closing:
                # The short form goes first, or the message of a background process could pose as a prefix.
                part, closing = ("(?:", "|)") if longest_application else ("(?:|", ")")
            pattern += (f" *{part} *" if width else part) + re.escape(literal)
        head = f"^{pattern}{closing}{missing}".encode(errors="surrogateescape")
        line = head + b"(?P<level>" + LEVEL_PATTERN + b"):  " + MESSAGE_HEAD + rb"(?P<text>.*)\n?"
        return re.compile(line, re.MULTILINE)


layout_of = lru_cache(maxsize=64)(Layout)
