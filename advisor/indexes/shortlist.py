"""From all that might serve each query, the indexes that its planner really takes."""

from collections import defaultdict
from dataclasses import dataclass, field

from advisor.indexes.candidates import candidates, refusals
from advisor.indexes.definition import IndexDefinition
from advisor.indexes.inverted import inverted_index
from advisor.indexes.oracle import Names, Oracle
from advisor.indexes.probes import Probe
from advisor.indexes.redundancy import existing_definitions, existing_server
from advisor.optimizations import PassedOver
from advisor.postgres.names import TableName

_MOST_FOR_A_QUERY = 400
_ROUNDS = 3  # in each, the planner chooses among what it has not yet chosen
_LEAST_GAIN = 0.01  # of a query's cost; the planner itself takes costs this close for equal
_LARGEST_BUNDLE = 3
_MOST_PAIRS = 5000  # of an index and a probe


@dataclass
class Shortlist:
    # Single indexes and small sets, each with the probes that used it.
    moves: dict[Names, set[int]] = field(default_factory=lambda: defaultdict(set))
    passed_over: dict[PassedOver, None] = field(default_factory=dict)


def make_shortlist(oracle: Oracle, trigram_class: str | None) -> Shortlist:
    shortlist = Shortlist()
    existing: dict[TableName, dict[str, IndexDefinition]] = {}
    offered = []
    for probe in oracle.probes:
        indexes = _generate(probe, trigram_class, existing, shortlist.passed_over)
        offered.append([oracle.indexes.setdefault(index.name, index) for index in indexes])
    # Among all candidates the planner takes the widest, which may never fit or pay. So the plain go first.
    for tier in range(3):
        shown = [frozenset(each.name for each in indexes if _tier(each) <= tier) for indexes in offered]
        cases = [(at, names) for at, names in enumerate(shown) if any(_tier(i) == tier for i in offered[at])]
        for _ in range(_ROUNDS):
            found = zip(cases, oracle.ask(cases), strict=True)
            cases = [(at, names - way.uses) for (at, names), way in found if way.rank < 1 - _LEAST_GAIN]
    for position, ways in enumerate(oracle.ways):
        for uses, rank in ways.ranks.items():
            if rank < 1 - _LEAST_GAIN:
                for name in uses:
                    shortlist.moves[frozenset([name])].add(position)
                if len(uses) <= _LARGEST_BUNDLE:
                    shortlist.moves[uses].add(position)
    _spread(shortlist, oracle)
    return shortlist


def _spread(shortlist: Shortlist, oracle: Oracle) -> None:
    """An index may help probes that never asked for it. Try them on all, if that is little work."""
    singles = [move for move in shortlist.moves if len(move) == 1]
    if len(singles) * len(oracle.probes) <= _MOST_PAIRS:
        for move in singles:
            shortlist.moves[move].update(at for at in range(len(oracle.probes)) if oracle.usable(at, move))


def _tier(index: IndexDefinition) -> int:
    return 2 if index.include or index.predicate else 1 if len(index.keys) > 1 else 0


def _generate(
    probe: Probe,
    trigram_class: str | None,
    existing: dict[TableName, dict[str, IndexDefinition]],
    passed_over: dict[PassedOver, None],
) -> list[IndexDefinition]:
    found: dict[IndexDefinition, None] = {}
    for table, readings in probe.readings.items():
        for reading in readings:
            access = reading.access
            if table not in existing:
                existing[table] = existing_definitions(access.facts)
            containments = [each for arm in (access, *access.alternatives) for each in arm.containments]
            inverted = [inverted_index(each, access.facts, trigram_class) for each in containments]
            for index in (
                *candidates(access, reading.predicates),
                *filter(None, inverted),
                *refusals(access),
            ):
                if isinstance(index, PassedOver):
                    passed_over[index] = None
                elif not reading.may_use(index):
                    continue
                elif server := existing_server(index, existing[table]):
                    passed_over[PassedOver(index.description, f"the index {server} already serves it")] = None
                else:
                    found[index] = None
    return sorted(found, key=_tier)[:_MOST_FOR_A_QUERY]
