"""Reasons to leave a statement alone although it is understood."""

from collections.abc import Iterator

from advisor.views import functions
from advisor.views.grammar.nodes import Block, Call, Node, Select, Source, Unsupported
from advisor.views.shadows import Shadows
from advisor.views.statement import Statement
from advisor.views.value_types import EXACT, INTEGERS, family_of, scale_of

_NAMED_KINDS = ("operator", "quantified", "in", "distinct", "escaped", "sign", "case", "cast", "call")
_HIDDEN_ROUTINES = {"between": {"<", "<=", ">", ">="}, "escaped": {"like_escape"}}


def check(statement: Statement, shadows: Shadows) -> None:
    """Raise `Unsupported` if reading other rows, or reading them in another order, could show."""
    if shadows.odd_syntax:
        raise Unsupported("a setting that changes how statements are read")
    sorted_windows = {name for block in statement.scopes for name in block.ordered_windows}
    probes = {scope.select for scope in statement.scopes.values() if scope.use == "exists"}
    for node in statement.root.walk():
        if not shadows.routines.isdisjoint(_routines(node)):
            raise Unsupported("a function, an operator or a type that the search path redefines")
        if isinstance(node, Select) and node.limited and not node.order and node not in probes:
            raise Unsupported("LIMIT without ORDER BY")
        in_row_order = isinstance(node, Call) and not node.ordered and node.window not in sorted_windows
        if in_row_order and node.name in functions.LISTING | functions.POSITIONAL:
            raise Unsupported("a function that lists or numbers rows without ORDER BY")
        if node.kind == "array" and isinstance(node.args[0], Select) and not node.args[0].order:
            raise Unsupported("an array of rows without ORDER BY")
    for block, scope in statement.scopes.items():
        if block.distinct_on and not (scope.select and scope.select.order):
            raise Unsupported("DISTINCT ON without ORDER BY")
    if sum(relation.select is None for relation in statement.relations) > 1 and _filters_can_fail(statement):
        raise Unsupported("a filter that can fail on a row which only the plan of a join keeps from it")
    if _chooses_among_equals(statement):
        raise Unsupported("a choice among numerics that can be equal and differ in their decimal places")


def _routines(node: Node) -> Iterator[str]:
    if node.kind in _NAMED_KINDS:
        yield node.name
    if node.name == "nullif" or node.kind == "quantified":
        yield "="
    yield from _HIDDEN_ROUTINES.get(node.kind, ())


def _filters_can_fail(statement: Statement) -> bool:
    clauses = (clause for block in statement.scopes for clause in (block.from_clause, block.where) if clause)
    waiting = [part for clause in clauses for part in _filters(clause)]
    seen: set[Node] = set()
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            if _can_fail(statement, node):
                return True
            waiting += [*node.args, *filter(None, [statement.definition(node)])]
    return False


def _filters(clause: Node) -> Iterator[Node]:
    for part in clause.args:
        if part.kind == "nested":
            yield from _filters(part)
        elif not isinstance(part, Source):
            yield part


def _can_fail(statement: Statement, node: Node) -> bool:
    """By a cast from text, a division by zero, or a product that overflows."""
    if node.kind not in ("cast", "operator") or not any(part.kind == "column" for part in node.walk()):
        return False
    last = node.args[-1]
    if node.kind == "cast":
        return family_of(statement, last) in ("text", "char", None) and node.name not in ("text", "varchar")
    if node.name in ("/", "%"):
        return last.kind != "number" and not (isinstance(last, Call) and last.name == "nullif")
    return node.name == "*" and family_of(statement, node) in INTEGERS


def _chooses_among_equals(statement: Statement) -> bool:
    """Of 0 and 0.00, a group, DISTINCT, UNION, min and max keep whichever comes first or last."""
    chosen: list[Node] = []
    for node in statement.root.walk():
        if isinstance(node, Call) and (node.distinct or node.name in ("min", "max")):
            chosen += node.arguments
        elif isinstance(node, Block):
            chosen += [statement.output.get(key, key) for key in node.group.args] if node.group else []
            chosen += [item.args[0] for item in node.items] if node.distinct and not node.distinct_on else []
        elif isinstance(node, Select) and node.merges_duplicates:
            blocks = (each for branch in node.branches for each in branch.walk() if isinstance(each, Block))
            chosen += [item.args[0] for block in blocks for item in block.items]
    return any(
        family_of(statement, each) == "numeric" and scale_of(statement, each) is None for each in chosen
    )


def sums_floats(statement: Statement) -> bool:
    """Whether the last digits of a result may depend on the order of the rows."""
    calls = (node for node in statement.root.walk() if isinstance(node, Call) and not node.ordered)
    summed = (argument for call in calls if call.name in functions.SUMMING for argument in call.arguments)
    return any(family_of(statement, argument) not in (*EXACT, "interval") for argument in summed)
