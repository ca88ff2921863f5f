"""Reads a game from JSON: bare, or wrapped in `game` beside an `expected` result."""

import json
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

from advisor.errors import InputError
from advisor.games import fields, limits
from advisor.games.files import read_text
from advisor.games.game import MECHANISMS, Game, Mechanism, check_count, check_size, checked
from advisor.mechanisms import Bid

Parsed = TypeVar("Parsed")


class _Number(str):
    """A JSON number as it was written, so that no float ever holds it."""

    __slots__ = ()


class _Object(dict[str, object]):
    """A JSON object that remembers a key given twice, of which a plain dict would keep the last."""

    __slots__ = ("repeated",)

    def __init__(self, pairs: list[tuple[str, object]]) -> None:
        super().__init__(pairs)
        repeats = len(self) < len(pairs)
        self.repeated = Counter(key for key, _ in pairs).most_common(1)[0][0] if repeats else None


def read_json_game(path: Path, mechanism: Mechanism | None = None) -> Game:
    """The game in `path`, under `mechanism` in place of its own if one is given."""
    text = read_text(path)
    try:
        document = json.loads(
            text, object_pairs_hook=_Object, parse_int=_Number, parse_float=_Number, parse_constant=_Number
        )
    except json.JSONDecodeError as error:
        looks_like_json = text.lstrip().startswith(("{", "["))
        advice = "Check its quotes and commas." if looks_like_json else "Give CSV with --costs and --bids."
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). {advice}"
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested far deeper than a game. Is it the right file?") from None
    root = ""
    if isinstance(document, dict) and ("game" in document or "expected" in document):
        document, root = _record(document, str(path), ["game"], ["expected"])["game"], "game."
    return _game(document, str(path), root, mechanism)


def _game(document: object, source: str, root: str, override: Mechanism | None) -> Game:
    at = f"{source}, {root}"
    game = _record(document, source, ["mechanism", "costs", "bids"], ["slots"])
    mechanism = _text(game["mechanism"], f"{at}mechanism", _mechanism)
    # Offline there is only one slot, so a file need not say which.
    if "slots" not in game and mechanism.online:
        raise InputError(f'{source}: the field "slots" is missing. An online game needs it.')
    slots = _number(game.get("slots", "1"), f"{at}slots", fields.slot)

    prices, entries = _object(game["costs"], f"{at}costs"), _list(game["bids"], f"{at}bids")
    check_count(f"{at}costs", "optimizations", len(prices), limits.OPTIMIZATIONS)
    check_size(f"{at}bids", len(entries), slots)
    costs = {
        _text(name, f"{at}costs", fields.name): _number(
            cost, f"{at}costs[{fields.quoted(name)}]", fields.cost
        )
        for name, cost in prices.items()
    }
    bids = [_bid(entry, f"{at}bids[{n}]", needs_start=mechanism.online) for n, entry in enumerate(entries)]
    return checked(Game(override or mechanism, slots, costs, bids), source, lambda n: f"{root}bids[{n}]")


def _mechanism(text: str) -> Mechanism:
    if found := MECHANISMS.get(text.strip().lower()):
        return found
    raise ValueError(f"there is no mechanism {fields.quoted(text)}. Use one of: {', '.join(MECHANISMS)}.")


def _bid(entry: object, place: str, *, needs_start: bool) -> Bid:
    required = ["user", "optimizations", "values"]
    bid = _record(entry, place, [*required, "start"] if needs_start else required, ["start"])
    names = _list(bid["optimizations"], f"{place}.optimizations")
    values = _list(bid["values"], f"{place}.values")
    check_count(f"{place}.values", "slots", len(values), limits.SLOTS)
    return Bid(
        _text(bid["user"], f"{place}.user", fields.name),
        tuple(_text(name, f"{place}.optimizations[{n}]", fields.name) for n, name in enumerate(names)),
        tuple(_number(value, f"{place}.values[{n}]", fields.amount) for n, value in enumerate(values)),
        _number(bid.get("start", "1"), f"{place}.start", fields.slot),
    )


def _record(value: object, place: str, required: Collection[str], optional: Collection[str]) -> _Object:
    record = _object(value, place)
    for key in record:
        if key not in required and key not in optional:
            hint = fields.suggestion(key, dict.fromkeys([*required, *optional]))
            raise InputError(f"{place}: there is no field {fields.quoted(key)}. {hint}")
    for key in required:
        if key not in record:
            raise InputError(f'{place}: the field "{key}" is missing. Add it.')
    return record


def _object(value: object, place: str) -> _Object:
    if not isinstance(value, _Object):
        raise _wrong_type(value, place, "an object in { }")
    if value.repeated is not None:
        raise InputError(f"{place}: {fields.quoted(value.repeated)} is given twice. Keep only one.")
    return value


def _list(value: object, place: str) -> list[object]:
    if not isinstance(value, list):
        raise _wrong_type(value, place, "a list in [ ]")
    return value


def _text(value: object, place: str, parse: Callable[[str], Parsed]) -> Parsed:
    if type(value) is not str:
        raise _wrong_type(value, place, "a name in quotes")
    return _parsed(value, place, parse)


def _number(value: object, place: str, parse: Callable[[str], Parsed]) -> Parsed:
    if not isinstance(value, str):
        raise _wrong_type(value, place, "a number")
    return _parsed(value, place, parse)


def _parsed(text: str, place: str, parse: Callable[[str], Parsed]) -> Parsed:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def _wrong_type(value: object, place: str, needed: str) -> InputError:
    if isinstance(value, str):
        found = f"the {'number' if isinstance(value, _Number) else 'text'} {fields.quoted(value)}"
    elif isinstance(value, list | dict):
        found = "a list" if isinstance(value, list) else "an object"
    else:
        found = json.dumps(value)
    return InputError(f"{place}: found {found}, but {needed} is needed.")
