"""Reads a .sql file, in which each statement stands for one execution."""

import re
from collections.abc import Iterator

from advisor.logs.records import Notes
from advisor.logs.sessions import RAN, Execution
from advisor.workload.lexer import split_statements, tokens

_COPY_DATA_END = re.compile(r"^\\\.\r?$", re.MULTILINE)
_SENDS = re.compile(r"\\(?:g|gx|gset|gexec|watch)\b")
_COPIES_IN = re.compile(r"\\copy\b.*\bfrom\s+stdin\b", re.IGNORECASE)


def script_executions(script: str, notes: Notes) -> Iterator[Execution]:
    for statement in split_statements("".join(_without_psql(script, notes))):
        yield [b"", b"", b"", b"", RAN, b"", b"", statement.encode(errors="replace")]


def _without_psql(script: str, notes: Notes) -> Iterator[str]:
    """The script without psql's backslash commands and the rows that follow COPY FROM stdin."""
    position = 0
    while position < len(script):
        start, position = position, len(script)
        words: list[str] = []
        for token in tokens(script, comments=False, start=start):
            is_copy = token.text == ";" and words[:1] == ["copy"] and "stdin" in words
            if token.text == "\\" or is_copy:
                position = script.find("\n", token.end) % (len(script) + 1)
                command = script[token.start : position]
                yield script[start : token.start] + (";" if is_copy or _SENDS.match(command) else "")
                if is_copy or _COPIES_IN.match(command):
                    end = _COPY_DATA_END.search(script, position)
                    position = end.end() if end else len(script)
                break
            if token.kind == "error" and len(token.text) > 1:
                line = script.count("\n", 0, token.start) + 1
                notes.warn(f"The quote or comment that opens in line {line} never closes. Close it.")
            words = [] if token.text == ";" else [*words[:1], *words[-3:], token.keyword]
        else:
            yield script[start:]
