"""Loads the migrations and the named queries in `sql/`."""

import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent
# A checkout keeps the folder beside the package; a wheel carries it inside.
SQL_FOLDER = _PACKAGE / "_sql" if (_PACKAGE / "_sql").is_dir() else _PACKAGE.parent / "sql"


@cache
def named_queries(file: str) -> dict[str, str]:
    """The queries of `sql/queries/FILE.sql`, each under a line `-- name: NAME`."""
    text = (SQL_FOLDER / "queries" / f"{file}.sql").read_text(encoding="utf-8")
    _, *parts = re.split(r"^-- name: (\w+)\n", text, flags=re.MULTILINE)
    return {name: body.strip() for name, body in zip(parts[::2], parts[1::2], strict=True)}


def migrations() -> list[tuple[int, str]]:
    """Each migration's number and text, in order."""
    paths = sorted((SQL_FOLDER / "migrations").glob("*.sql"))
    return [(int(path.name.partition("_")[0]), path.read_text(encoding="utf-8")) for path in paths]
