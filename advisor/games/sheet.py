"""Finds the table in a CSV file as a spreadsheet saved it: any delimiter, a title above, blank rows."""

import csv
import io
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import TypeVar

from advisor.errors import InputError
from advisor.games.fields import quoted, suggestion
from advisor.games.files import read_text
from advisor.games.game import check_count

Parsed = TypeVar("Parsed")

_DELIMITERS = ",;\t|"
_TITLE_LINES = 100
_REMARKS = frozenset({"note", "comment", "remark", "description"})


@dataclass(frozen=True, slots=True)
class Row:
    path: Path
    line: int
    cells: Mapping[str, str]

    def read(self, column: str, parse: Callable[[str], Parsed]) -> Parsed:
        """A cell that must be filled. A ValueError from `parse` is given the cell's place."""
        if not self.cells[column]:
            raise self.error(column, "the cell is empty. Fill it in, or delete the row.")
        try:
            return parse(self.cells[column])
        except ValueError as error:
            raise self.error(column, str(error)) from None

    def error(self, column: str, reason: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}, column {column}: {reason}")


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    rows: Sequence[Row]


@dataclass(frozen=True)
class Columns:
    """The columns of one kind of table, and other names by which a header may call them."""

    required: Sequence[str]
    optional: Sequence[str]
    aliases: Mapping[str, str]

    def named(self, heading: str) -> str | None:
        name = _tidy(heading).casefold()
        name = self.aliases.get(name, name)
        return name if name in self.required or name in self.optional else None


def read_sheet(path: Path, columns: Columns, most_rows: int) -> Sheet:
    text = read_text(path)
    header_line, delimiter = _find_header(path, text, columns)
    records = _records(path, text, header_line, delimiter)
    _, headings = next(records)
    names = _column_names(f"{path}, line {header_line}", headings, columns)
    rows: list[Row] = []
    for line, record in records:
        cells = {}
        for name, cell in zip_longest(names, record, fillvalue=""):
            if name:
                cells[name] = cell
            elif cell:
                raise InputError(
                    f"{path}, line {line}: {quoted(cell)} stands under no column name. Name its column, or "
                    f"put quotes around a cell that holds {delimiter!r}."
                )
        rows.append(Row(path, line, cells))
        check_count(str(path), "rows", len(rows), most_rows)
    return Sheet(delimiter, rows)


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip().strip("\u200b\ufeff"))


def _find_header(path: Path, text: str, columns: Columns) -> tuple[int, str]:
    """The first line that names every required column, or else the one that names most columns."""
    best, most = None, 0
    for number, line in enumerate(islice(io.StringIO(text), _TITLE_LINES), start=1):
        for delimiter in _DELIMITERS:
            named = {columns.named(cell.strip().strip('"')) for cell in line.split(delimiter, 100)} - {None}
            if named.issuperset(columns.required):
                return number, delimiter
            if len(named) > most:
                best, most = (number, delimiter), len(named)
    if best is None:
        raise InputError(
            f"{path} has no header in its first {_TITLE_LINES} lines. "
            f"Put a row with {', '.join(columns.required)} above the data."
        )
    return best


def _records(path: Path, text: str, first_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with the line on which it starts."""
    lines = (line.rstrip(" \n") + "\n" for line in islice(io.StringIO(text), first_line - 1, None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for record in reader:
            if any(cells := [_tidy(cell) for cell in record]):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: not valid CSV ({error}). Check its quotes.") from None


def _column_names(place: str, headings: Sequence[str], columns: Columns) -> list[str]:
    """Each column's own name; an empty one for a column without a heading."""
    found = {columns.named(heading) for heading in headings}
    absent = [name for name in (*columns.required, *columns.optional) if name not in found]
    names: list[str] = []
    for heading in headings:
        name = columns.named(heading)
        # An unknown column may be an absent one misspelt, and a lost "start" would move every bid.
        if name is None and heading and absent and heading.casefold().removesuffix("s") not in _REMARKS:
            hint = suggestion(heading, [*absent, "note"])
            raise InputError(f"{place}: there is no column {quoted(heading)}. {hint}")
        if name in names:
            raise InputError(f'{place}: the column "{name}" is there twice. Keep only one.')
        names.append(name or ("note" if heading else ""))
    if absent and absent[0] in columns.required:
        raise InputError(f'{place}: the column "{absent[0]}" is missing. Add it.')
    return names
