"""Computes a block's aggregates from those of a grouped view, with the same values, types and scales."""

from advisor.views import functions
from advisor.views.grammar.nodes import Call, Case, Node
from advisor.views.translation import Mismatch, Parts, Translation
from advisor.views.value_types import EXACT, family_of


def stored_total(translation: Translation, call: Call) -> Parts | None:
    """The aggregate for one row of the view, if the view has it as it is."""
    if call.distinct or call.ordered or call.filter or len(call.arguments) > 1:
        return None
    argument = call.arguments[0] if call.arguments else None
    family = family_of(translation.body.statement, argument) if argument else None
    if call.name == "avg":
        total, count = (_measure(translation, function, argument) for function in ("sum", "count"))
        return [f"({total}::numeric / {count})"] if total and count and family in EXACT else None
    stored = _measure(translation, call.name, argument)
    if stored is None or (call.name == "sum" and family not in EXACT):
        return None
    return [f"{stored}::bigint" if (call.name, family) == ("sum", "int") else stored]


def roll_up(translation: Translation, call: Call) -> None:
    """Restate an aggregate so that each row of the view counts as the rows that it stands for."""
    if call.distinct or call.name in functions.EXTREMES:
        stored = None if call.distinct else _measure(translation, call.name, call.arguments[0])
        for part in call.args:
            if stored and part is call.arguments[0]:
                translation.edits[part] = [stored]
            else:
                translation.row(part)
        return
    if call.name not in ("count", "sum", "avg") or call.ordered or len(call.arguments) > 1:
        raise Mismatch
    argument = call.arguments[0] if call.arguments else None
    family = family_of(translation.body.statement, argument) if argument else None
    if call.name != "count" and family not in EXACT:
        raise Mismatch
    if call.filter:
        translation.row(call.filter)
    only: Parts = [" FILTER (WHERE ", call.filter, ")"] if call.filter else []

    def summed(function: str) -> Parts:
        return ["sum(", *_share(translation, function, argument), ")", *only]

    if call.name == "count":
        translation.edits[call] = ["coalesce(", *summed("count"), ", 0)::bigint"]
    elif call.name == "avg":
        translation.edits[call] = ["(", *summed("sum"), " / ", *summed("count"), ")"]
    else:
        translation.edits[call] = [*summed("sum"), "::bigint" if family == "int" else ""]


def _measure(translation: Translation, function: str, argument: Node | None) -> str | None:
    if argument is None or (function == "count" and argument.kind == "number"):
        return translation.supply.measure(function, None, "*")
    text = translation.spell(argument)
    return translation.supply.measure(function, argument, text) if text else None


def _share(translation: Translation, function: str, argument: Node | None) -> Parts:
    """What one row of the view adds to a sum or a count: a bigint or a numeric, whose sum is a numeric."""
    if stored := _measure(translation, function, argument):
        return [stored]
    if argument is None:
        raise Mismatch
    value = translation.spell.unfold(argument)
    if isinstance(value, Case):
        return _share_by_case(translation, function, value)
    family = family_of(translation.body.statement, value)
    if family == "null":
        return ["NULL::bigint"]
    # A sum's type follows that of its columns, which only the view's own tables are kept from changing.
    foreign = any(
        node.kind == "column" and not translation.is_covered(node) for node in translation.spell.parts(value)
    )
    if function == "sum" and (foreign or family not in EXACT):
        raise Mismatch
    # What is the same for all the rows behind one of the view counts once for each.
    translation.row(argument)
    rows = _share(translation, "count", None)
    if function == "sum":
        return ["(", argument, ")::numeric * ", *rows]
    if family is None and value.kind != "column":
        raise Mismatch
    return ["num_nonnulls(", argument, ") * ", *rows]


def _share_by_case(translation: Translation, function: str, case: Case) -> Parts:
    """The conditions are read from the view's keys, and each branch becomes its share."""
    text = translation.body.statement.text
    parts: list[str | Node] = []
    at = case.start
    for part in case.args:
        parts.append(text[at : part.start])
        at = part.end
        if part in case.results:
            parts += _share(translation, function, part)
        else:
            translation.row(part)
            parts.append(part)
    return [*parts, text[at : case.end]]
