"""Reads a game from two CSV files, one of costs and one of bids."""

import re
from collections.abc import Container
from fractions import Fraction
from pathlib import Path

from advisor.games import fields, limits
from advisor.games.game import Game, Mechanism, check_size, checked
from advisor.games.notation import Notation
from advisor.games.sheet import Columns, Row, read_sheet
from advisor.mechanisms import Bid

_COSTS = Columns(
    required=("optimization", "cost"),
    optional=(),
    aliases={"optimisation": "optimization", "optimizations": "optimization", "name": "optimization"},
)
_BIDS = Columns(
    required=("user", "optimizations", "values"),
    optional=("start", "end"),
    aliases={
        "optimization": "optimizations",
        "optimisation": "optimizations",
        "optimisations": "optimizations",
        "value": "values",
        "bid": "values",
    },
)


def read_csv_game(costs_path: Path, bids_path: Path, mechanism: Mechanism) -> Game:
    """The game in the two files. Online, its horizon ends with the last bid."""
    costs = _costs(costs_path)
    sheet = read_sheet(bids_path, _BIDS, limits.BIDS)
    notation = Notation(
        (text for row in sheet.rows for text in _values(row.cells["values"])), sheet.delimiter
    )
    bids: list[Bid] = []
    slots = longest = 1
    for row in sheet.rows:
        bids.append(_bid(row, costs, notation))
        slots = max(slots, bids[-1].end) if mechanism.online else 1
        longest = max(longest, len(bids[-1].values))
        # Checked as the rows go by, since one short row can stand for thousands of values.
        check_size(f"{bids_path}, line {row.line}", len(bids), longest)
    game = Game(mechanism, min(slots, limits.SLOTS), costs, bids)
    return checked(game, str(bids_path), lambda position: f"line {sheet.rows[position].line}")


def _costs(path: Path) -> dict[str, Fraction]:
    sheet = read_sheet(path, _COSTS, limits.OPTIMIZATIONS)
    notation = Notation((row.cells["cost"] for row in sheet.rows), sheet.delimiter)
    costs: dict[str, Fraction] = {}
    lines: dict[str, int] = {}
    for row in sheet.rows:
        name = row.read("optimization", fields.name)
        if lines.setdefault(name, row.line) != row.line:
            reason = f"{fields.quoted(name)} has a cost on line {lines[name]} too. Keep only one."
            raise row.error("optimization", reason)
        costs[name] = row.read("cost", lambda text: fields.cost(notation.plain(text)))
    return costs


def _bid(row: Row, known: Container[str], notation: Notation) -> Bid:
    user = row.read("user", fields.name)
    names = row.read("optimizations", lambda text: _names(text, known))
    values = row.read("values", lambda text: tuple(_amount(each, notation) for each in _values(text)))
    start = row.read("start", fields.slot) if "start" in row.cells else 1
    if row.cells.get("end"):
        end = row.read("end", fields.slot)
        if end < start:
            raise row.error("end", f"the bid ends in slot {end}, before it starts in slot {start}.")
        stay = end - start + 1
        if len(values) not in (1, stay):
            reason = f"there are {len(values)} values for slots {start} to {end}. Give one, or one for each."
            raise row.error("values", reason)
        values *= stay // len(values)
    return Bid(user, names, values, start)


def _values(cell: str) -> list[str]:
    return [text.strip() for text in re.split("[|;]", cell)]


def _amount(text: str, notation: Notation) -> Fraction:
    plain = notation.plain(text)
    if re.search("[0-9][ ,]+[0-9]", plain):
        raise ValueError(f"{fields.quoted(text)} is not one amount. Write 1234.50, or 10|20 for two slots.")
    return fields.amount(plain)


def _names(cell: str, known: Container[str]) -> tuple[str, ...]:
    """The optimizations in a cell. A name may itself hold a separator, as "orders (a, b)" does."""
    separator = None if cell in known else next((mark for mark in "|;," if mark in cell), None)
    return tuple(fields.name(name.strip()) for name in (cell.split(separator) if separator else [cell]))
