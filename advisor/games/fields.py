"""Single amounts, slots and names. Each function raises ValueError with the reason for a refusal."""

import re
from collections.abc import Collection
from decimal import Decimal
from difflib import get_close_matches
from fractions import Fraction
from functools import lru_cache

from advisor.games import limits

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,9})?")
_NOT_FINITE = re.compile(r"[+-]?(?:s?nan|inf|infinity|∞)", re.IGNORECASE)


def quoted(text: str) -> str:
    """Found text, cut to a length that suits a message."""
    return f'"{text}"' if len(text) <= 60 else f'"{text[:40]}…" ({len(text):,} characters)'


def suggestion(found: str, known: Collection[str]) -> str:
    close = get_close_matches(found[:60].lower(), known, n=1)
    return f'Did you mean "{close[0]}"?' if close else f"Use one of: {', '.join(known)}."


@lru_cache(maxsize=4096)
def amount(text: str) -> Fraction:
    """An exact amount of 0 or more, written with a decimal point."""
    text = text.strip()
    if _NOT_FINITE.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not finite. Give an amount such as 12.50.")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not an amount. Write it like 1234.50.")
    number = Decimal(text)
    if number < 0:
        raise ValueError(f"{quoted(text)} is negative. No cost or value can be below 0.")
    if number.adjusted() >= limits.DIGITS or -int(number.as_tuple().exponent) > limits.DIGITS:
        raise ValueError(
            f"{quoted(text)} is beyond the limit of {limits.DIGITS} digits on each side of the decimal "
            "point. Round it, or use another unit."
        )
    return Fraction(number)


def cost(text: str) -> Fraction:
    if value := amount(text):
        return value
    raise ValueError("the cost is 0, but must be positive. Leave out what is free.")


def slot(text: str) -> int:
    """A slot's number, or a number of slots. A spreadsheet may have added zeros after the point."""
    whole = re.fullmatch(r"0*([0-9]{1,9})(?:[.,]0{1,2})?", text.strip())
    if not whole or not 1 <= int(whole[1]) <= limits.SLOTS:
        raise ValueError(
            f"{quoted(text)} is not a whole number from 1 to the limit of {limits.SLOTS:,} slots."
        )
    return int(whole[1])


def name(text: str) -> str:
    if not text.strip():
        raise ValueError("the name is empty. Give one.")
    if len(text) > limits.NAME_LENGTH:
        raise ValueError(f"the name {quoted(text)} is above the limit of {limits.NAME_LENGTH:,} characters.")
    return text
