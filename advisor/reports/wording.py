"""Phrases that the terminal and the page share."""

from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 8) -> str:
    """As in "ann, bob and cy", or "ann, bob and 12 more"."""
    if len(names) > most + 1:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def bid_kind(own_bid: bool) -> str:
    return "own" if own_bid else "automatic"


def paragraphs(*parts: str | None) -> str:
    """The parts that are not empty, with a blank line between them."""
    return "\n\n".join(filter(None, parts))
