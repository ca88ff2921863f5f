"""Rewrites a statement that has psycopg's placeholders, which the server would see as `$n`."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

Parameters = Sequence[Any] | Mapping[str, Any]

_PLACEHOLDER = re.compile(r"%(?:\(([^)]+)\))?(.?)", re.DOTALL)
_NUMBERED = re.compile(r"\$[0-9]+")


class Rewritten(NamedTuple):
    sql: str
    # The names given to positional placeholders, which the rewriter may have moved or repeated.
    names: tuple[str, ...] = ()

    def fits(self, parameters: Parameters | None) -> bool:
        """If not, the original statement gets psycopg's own complaint."""
        if not self.names:
            return True
        is_list = isinstance(parameters, Sequence) and not isinstance(parameters, str | bytes)
        return is_list and len(parameters or ()) == len(self.names)

    def bind(self, parameters: Parameters | None) -> Parameters | None:
        return dict(zip(self.names, parameters or (), strict=True)) if self.names else parameters


def rewrite_placeholders(sql: str, rewrite: Callable[[str], str | None]) -> Rewritten | None:
    if _NUMBERED.search(sql):
        return None
    numbers: dict[str, str] = {}  # by the named placeholder that will stand for each
    names: list[str] = []
    pieces, end = [], 0
    for found in _PLACEHOLDER.finditer(sql):
        name, style = found.groups()
        if found[0] == "%%":
            written = "%"
        elif style in ("s", "b", "t"):
            if name is None:
                names.append(name := f"advisor {len(names)}")
            written = numbers.setdefault(f"%({name}){style}", f"${len(numbers) + 1}")
        else:
            return None
        pieces += [sql[end : found.start()], written]
        end = found.end()
    is_mixed = 0 < len(names) < len(numbers)
    result = None if is_mixed else rewrite("".join(pieces) + sql[end:])
    if result is None or set(_NUMBERED.findall(result)) != set(numbers.values()):
        return None
    placeholders = {number: placeholder for placeholder, number in numbers.items()}
    return Rewritten(
        _NUMBERED.sub(lambda found: placeholders[found[0]], result.replace("%", "%%")), tuple(names)
    )
