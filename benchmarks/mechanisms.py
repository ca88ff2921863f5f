"""How each mechanism's time and memory grow from 10,000 to 100,000 bids.

Run on Linux as `python -m benchmarks.mechanisms [mixed] [many] [cascade]`.
It exits with 1 if a mechanism grows more than 15-fold.
"""

import gc
import multiprocessing
import random
import resource
import statistics
import sys
import time
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import TypeVar

from advisor.mechanisms import Bid, add_off, add_on, regret, shapley, subst_off, subst_on
from advisor.reports.tables import table

SMALL, LARGE = 10_000, 100_000
SLOTS = 30
MOST_GROWTH = 15
# For each number of slots. Short runs are the noisier ones.
REPEATS = {1: 3, SLOTS: 2}

Result = TypeVar("Result")
Game = tuple[dict[str, Fraction], list[Bid]]


def mixed(size: int, slots: int) -> Game:
    """Random stays and values. Each user wants 3 of 20 optimizations, from cheap to unaffordable."""
    rng = random.Random(0)
    costs = {f"o{n}": Fraction(size * (n + 1), 200) for n in range(20)}
    return costs, [_random_bid(rng, user, list(costs), slots) for user in range(size)]


def many(size: int, slots: int) -> Game:
    """An optimization for every ten bids, so that the substitutive mechanisms have thousands of phases."""
    rng = random.Random(0)
    costs = {f"o{n}": Fraction(rng.randint(100, 800), 100) for n in range(size // 10)}
    names = list(costs)
    return costs, [_random_bid(rng, user, names, slots) for user in range(size)]


def cascade(size: int, slots: int) -> Game:
    """The nth highest bid is just below an nth of the cost: in each slot, each round evicts one user."""
    cost, waiting = 10**12, [Fraction(0)] * (slots - 1)
    bids = [Bid(f"u{n}", ["o0"], [*waiting, Fraction((cost - 1) // n, 100)]) for n in range(1, size + 1)]
    random.Random(0).shuffle(bids)
    return {"o0": Fraction(cost, 100)}, bids


def _random_bid(rng: random.Random, user: int, names: list[str], slots: int) -> Bid:
    start = rng.randint(1, slots)
    values = [Fraction(rng.randrange(100), 100) for _ in range(rng.randint(1, slots - start + 1))]
    return Bid(f"u{user}", rng.sample(names, 3), values, start)


def _shapley(costs: dict[str, Fraction], bids: list[Bid]) -> object:
    return shapley(costs["o0"], {bid.user: bid.values[0] for bid in bids})


def _control(costs: dict[str, Fraction], bids: list[Bid]) -> object:
    """Files each bid under its optimizations. That is linear work: any growth above 10 is the machine's."""
    filed: dict[str, dict[str, int]] = {name: {} for name in costs}
    for bid in bids:
        for name in bid.optimizations:
            filed[name][bid.user] = bid.values[0].numerator
    return filed


GAMES = {"mixed": mixed, "many": many, "cascade": cascade}
OFFLINE = {"Control": _control, "Shapley": _shapley, "AddOff": add_off, "SubstOff": subst_off}
ONLINE = {"AddOn": add_on, "SubstOn": subst_on, "Regret": partial(regret, slots=SLOTS)}


def forked(work: Callable[[], Result]) -> Result:
    """Run `work` in a copy of this process, so that it leaves no freed memory for the next to reuse."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(work()))
    child.start()
    sender.close()
    result: Result = receiver.recv()
    child.join()
    return result


def measure(run: Callable[[], object]) -> tuple[float, int]:
    """CPU seconds, and by how many kB the peak of resident memory rose above that of the input."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    began = time.process_time()
    run()
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak


def growths(kind: str, slots: int) -> list[tuple[str, str, float, float, float, float]]:
    """For each mechanism: the large game's seconds and their growth, then its MB and their growth."""
    games = GAMES[kind](SMALL, slots), GAMES[kind](LARGE, slots)
    # The inputs are not the mechanism's garbage, so the collector need not walk them.
    gc.freeze()
    rows = []
    for name, mechanism in (OFFLINE if slots == 1 else ONLINE).items():
        print(f"{name}, {kind}", file=sys.stderr)
        small, large = (partial(measure, partial(mechanism, *game)) for game in games)
        runs = [(*forked(small), *forked(large)) for _ in range(REPEATS[slots])]
        short, low, long, high = map(statistics.median, zip(*runs, strict=True))
        rows.append((name, kind, long, long / short, high / 1024, high / low))
    return rows


def main(chosen: list[str]) -> int:
    if unknown := set(chosen) - set(GAMES):
        sys.exit(f"There is no game {min(unknown)}. Choose from {', '.join(GAMES)}.")
    rows = [
        row
        for kind in chosen or GAMES
        for slots in (1, SLOTS)
        for row in forked(partial(growths, kind, slots))
    ]
    header = ["Mechanism", "Game", "CPU seconds", "Time growth", "Peak MB", "Memory growth"]
    shown = [
        [name, kind, f"{seconds:.2f}", *(f"{each:.1f}" for each in rest)]
        for name, kind, seconds, *rest in rows
    ]
    print(table(header, shown, right=header[2:]))
    return int(any(max(row[3], row[5]) > MOST_GROWTH for row in rows if row[0] != "Control"))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
