"""What the oracle has learned, as effects and as reasons."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

from advisor.indexes.lessons import Lessons
from advisor.indexes.oracle import Names, Oracle, Way, descend
from advisor.optimizations import Effect, PassedOver
from advisor.postgres.names import TableName

_DESCENT_STEPS = 12  # for one query; a subset that they do not reach gets the best plan seen within it
_LOSERS_SHOWN = 10


def estimated_effects(oracle: Oracle, lessons: Lessons, names: Names, chosen: Names) -> Iterator[Effect]:
    """The ways within `names`, explored most closely around the whole of it and around `chosen`."""
    by_table: dict[TableName, list[str]] = defaultdict(list)
    for name in names:
        by_table[oracle.indexes[name].table].append(name)
    cases = [
        (at, oracle.usable(at, (name for table in probe.readings for name in by_table[table])))
        for at, probe in enumerate(oracle.probes)
    ]
    descend(cases, oracle.ask, _DESCENT_STEPS)
    descend([(at, shown & chosen) for at, shown in cases], oracle.ask, _DESCENT_STEPS)
    for probe, ways in zip(oracle.probes, oracle.ways, strict=True):
        for uses, rank in ways.ranks.items():
            for query in probe.queries if uses <= names else ():
                saved = query.seconds * lessons.share_saved(query, Way(uses, rank))
                yield Effect(query.key, uses, saved, rank, query.seconds)


def losers(oracle: Oracle, left_out: Collection[str], *, budgeted: bool) -> Iterator[PassedOver]:
    """The candidates that would save most on their own, of those that are not in `left_out`."""
    alone: Counter[str] = Counter()
    for probe, ways in zip(oracle.probes, oracle.ways, strict=True):
        for uses, rank in ways.ranks.items():
            for name in uses if len(uses) == 1 and uses.isdisjoint(left_out) else ():
                alone[name] += round(probe.seconds_per_day * (1 - rank) * 1e6)
    reason = "what it adds is not worth its cost"
    if budgeted:
        reason = "its space saves more when spent on others, or they serve its queries as well"
    for name in sorted(+alone, key=lambda name: (-alone[name], name))[:_LOSERS_SHOWN]:
        yield PassedOver(oracle.indexes[name].description, f"estimated: {reason}")
