"""Plain tables for a terminal, and CSV that is safe in a spreadsheet."""

import csv
import io
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal

from rich.cells import cell_len

from advisor.text import printable, spreadsheet_text

Cell = str | int | Decimal | None


def _shown(cell: Cell) -> str:
    if isinstance(cell, str):
        return printable(cell)
    return "" if cell is None else f"{cell:,f}" if isinstance(cell, Decimal) else f"{cell:,}"


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]], right: Collection[str] = ()) -> str:
    """Aligned columns. Numbers, and the columns named in `right`, stand to the right."""
    body = list(rows)
    to_right = [
        name in right or any(isinstance(row[position], int | Decimal) for row in body)
        for position, name in enumerate(header)
    ]
    lines = [[_shown(cell) for cell in row] for row in (header, *body)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])

    def padded(text: str, width: int, is_right: bool) -> str:
        padding = " " * (width - cell_len(text))
        return padding + text if is_right else text + padding

    return "\n".join("  ".join(map(padded, line, widths, to_right)).rstrip() for line in lines)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    def written(cell: Cell) -> object:
        if isinstance(cell, str):
            return spreadsheet_text(cell)
        return f"{cell:f}" if isinstance(cell, Decimal) else cell

    text = io.StringIO()
    csv.writer(text).writerows([written(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()
