"""How large a game may be. docs/games.md states the same numbers."""

FILE_BYTES = 256 << 20
SLOTS = 10_000
OPTIMIZATIONS = 100_000
# A bid counts once for each optimization that it lists.
BIDS = 1_000_000
BIDS_TIMES_SLOTS = 100_000_000
DIGITS = 30
NAME_LENGTH = 1_000
