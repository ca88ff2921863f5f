"""Writes a statement out with its edits. All else keeps the user's own text, comments included."""

from collections.abc import Iterable

from advisor.postgres.names import identifier
from advisor.views.grammar.nodes import Node
from advisor.views.statement import Statement, output_name
from advisor.views.translation import Edits


def splice(statement: Statement, edits: Edits) -> str:
    text = statement.text

    def render(node: Node) -> str:
        if node in edits:
            return _joined(part if isinstance(part, str) else render(part) for part in edits[node])
        pieces, at = [], node.start
        for part in node.args:
            gap, written = text[at : part.start], render(part)
            pieces += [gap if written or gap.strip() else "", written]
            at = part.end
        written = _joined([*pieces, text[at : node.end]])
        if node.kind == "item" and not node.name and written != text[node.start : node.end]:
            name = identifier(output_name(node))
            is_that_column = node.args[0].kind == "column" and written.partition(".")[2] == name
            return written if is_that_column else f"{written} AS {name}"
        return written

    root = statement.root
    return _joined([text[: root.start], render(root), text[root.end :]])


def _joined(pieces: Iterable[str]) -> str:
    """With a space where two pieces would run together into one token."""
    kept: list[str] = []
    for piece in filter(None, pieces):
        if kept and _is_wordy(kept[-1][-1]) and _is_wordy(piece[0]):
            kept.append(" ")
        kept.append(piece)
    return "".join(kept)


def _is_wordy(char: str) -> bool:
    return char.isalnum() or char in "_$\"'" or not char.isascii()
