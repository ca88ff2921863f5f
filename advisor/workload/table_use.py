"""Which tables each user names, from sqlglot's tree of each shape. It shows where teams could share."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from sqlglot import exp

from advisor.workload.model import Usage
from advisor.workload.parsing import parse

_WRITES = (exp.Insert, exp.Update, exp.Delete, exp.Merge)


@dataclass(frozen=True)
class TableUse:
    """Executions. One that writes a table is not counted as reading it too."""

    table: str  # as the statements name it; without a database, views and search paths stay unresolved
    user: str
    reads: int
    writes: int


def table_use(usages: Iterable[Usage]) -> tuple[list[TableUse], int]:
    """By table and user, and the executions whose shape could not be parsed."""
    reads: Counter[tuple[str, str]] = Counter()
    writes: Counter[tuple[str, str]] = Counter()
    parsed: dict[str, dict[str, bool] | None] = {}
    unparsed = 0
    for usage in usages:
        if usage.shape.fingerprint not in parsed:
            tree = parse(usage.samples[0]) if usage.samples else None
            parsed[usage.shape.fingerprint] = None if tree is None else _tables(tree)
        tables = parsed[usage.shape.fingerprint]
        unparsed += usage.executions if tables is None else 0
        for table, written in (tables or {}).items():
            (writes if written else reads)[table, usage.user] += usage.executions
    return [TableUse(*key, reads[key], writes[key]) for key in sorted(reads | writes)], unparsed


def _tables(tree: exp.Expression) -> dict[str, bool]:
    """Each table, with whether it is written."""
    ctes = {_folded(cte.args["alias"].this) for cte in tree.find_all(exp.CTE)}
    found: dict[str, bool] = {}
    for table in tree.find_all(exp.Table):
        if not isinstance(table.this, exp.Identifier) or table.find_ancestor(exp.Lock):
            continue
        name = ".".join(map(_folded, table.parts[-2:]))
        target = table.parent if isinstance(table.parent, exp.Schema) else table
        written = isinstance(target.parent, _WRITES) and target.arg_key == "this"
        if written or name not in ctes:
            found[name] = written or found.get(name, False)
    return found


def _folded(identifier: exp.Expr) -> str:
    return identifier.name if identifier.args.get("quoted") else identifier.name.lower()
