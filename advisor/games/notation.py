"""Reads amounts as a spreadsheet shows them, and never guesses between 1.234 and 1,234."""

import re
from collections.abc import Iterable

from advisor.games.fields import quoted

_CURRENCY = re.compile(r"^([$€£¥])\s*|(?<=[0-9])\s*([$€£¥])$")
_MARK_NAMES = {".": "point", ",": "comma"}
# A plain space does not group digits here: "100 100" is more likely two values than one.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}'’\u00a0\u202f][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_GROUPING = {mark: str.maketrans(mark, ".", f"{other}'’\u00a0\u202f") for mark, other in (".,", ",.")}
# The decimal mark of the locales whose spreadsheets write each delimiter.
_USUAL_MARK = {",": ".", ";": ","}


class Notation:
    """How one file writes its amounts, learnt from those that can be read in only one way."""

    def __init__(self, amounts: Iterable[str], delimiter: str) -> None:
        self._usual_mark = _USUAL_MARK.get(delimiter)
        self._examples: dict[str, str] = {}
        self._currency: str | None = None
        for text in dict.fromkeys(amounts):
            readings = _readings(_CURRENCY.sub("", text))
            if len(readings) == 1:
                self._examples.setdefault(next(iter(readings)), text)

    def plain(self, text: str) -> str:
        """The amount with a decimal point and no grouping; unchanged if it is no amount."""
        readings = _readings(self._without_currency(text))
        if len(set(readings.values())) <= 1:
            return next(iter(readings.values()), text)
        if len(self._examples) == 1:
            return readings[next(iter(self._examples))]
        if not self._examples and self._usual_mark and self._usual_mark in text:
            return readings[self._usual_mark]
        mark = "." if "." in text else ","
        whole = readings["," if mark == "." else "."]
        decimal = readings[mark].replace(".", mark)
        raise ValueError(
            f"{quoted(text)} is ambiguous: its {_MARK_NAMES[mark]} may mark decimals or thousands. "
            f"Write {decimal}0 or {whole}."
        )

    def _without_currency(self, text: str) -> str:
        if found := _CURRENCY.search(text):
            sign = found[1] or found[2]
            self._currency = self._currency or sign
            if sign != self._currency:
                raise ValueError(
                    f"{quoted(text)} is not in {self._currency}, as others are. Use one currency."
                )
            return _CURRENCY.sub("", text, count=1)
        return text


def _readings(text: str) -> dict[str, str]:
    """What the text means under each decimal mark that fits it."""
    return {mark: text.translate(_GROUPING[mark]) for mark, form in _NUMBERS.items() if form.fullmatch(text)}
