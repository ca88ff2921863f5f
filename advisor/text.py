"""Keeps users' text as text in a terminal and in a spreadsheet."""

import unicodedata

_HIDDEN_CATEGORIES = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})


def printable(text: str, *, keep_lines: bool = False) -> str:
    """Spell out control and direction characters, which a terminal would obey."""
    if text.isprintable():
        return text
    kept = "\n\t" if keep_lines else ""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _HIDDEN_CATEGORIES and char not in kept else char
        for char in text
    )


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before a text cell that a spreadsheet would run as a formula."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """As in "1 user" and "1,200 users"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def size_text(size_bytes: int) -> str:
    """A size in PostgreSQL's units, which are powers of 1024."""
    for unit, power in (("TB", 4), ("GB", 3), ("MB", 2), ("kB", 1)):
        if size_bytes >= 1024**power:
            return f"{size_bytes / 1024**power:.1f} {unit}"
    return f"{size_bytes} B"
