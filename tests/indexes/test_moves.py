"""The steps that a search may take besides adding one shortlisted index."""

from dataclasses import replace
from types import SimpleNamespace

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.moves import Moves
from advisor.indexes.oracle import Way, Ways
from advisor.postgres.names import TableName

T = TableName("public", "t")


def covering(*include, key="k"):
    return IndexDefinition.on(T, key, include=include)


def merge_up_to_two(first, second):
    include = tuple(sorted({*first.include, *second.include}))
    return replace(first, include=include) if len(include) <= 2 else None


def moves_for(ranks, refused=()):
    """Each index helps one probe of its own, down to its rank."""
    oracle = SimpleNamespace(indexes={index.name: index for index in ranks}, ways=[], probes=[])
    for index, rank in ranks.items():
        oracle.probes.append(SimpleNamespace(seconds_per_day=1))
        oracle.ways.append(Ways())
        oracle.ways[-1].record(frozenset([index.name]), Way(frozenset([index.name]), rank))
    probes = {frozenset([index.name]): [at] for at, index in enumerate(ranks)}
    return Moves(oracle, probes, refused, merge_up_to_two)


def unions(ranks, refused=()):
    moves = moves_for(ranks, refused)
    before = moves.all()
    moves.add_unions()
    return {name: set(moves.probes(move)) for move in moves.all() if move not in before for name in move}


RANKS = {covering("a"): 0.9, covering("b"): 0.2, covering("c"): 0.5, covering("d", key="other"): 0.1}


def test_the_most_useful_covering_indexes_of_one_key_are_merged_while_they_fit():
    assert unions(RANKS) == {covering("b", "c").name: {1, 2}}


def test_a_union_that_disappointed_is_not_proposed_again():
    assert unions(RANKS, refused=[covering("b", "c").name]) == {}


def test_an_index_narrows_only_to_those_that_do_a_part_of_its_work():
    wide = covering("a", "b")
    moves = moves_for({wide: 0.1, covering("a"): 0.5, covering("c"): 0.5, covering("a", key="other"): 0.5})
    assert moves.narrowings(wide.name) == [{covering("a").name}]
    assert moves.narrowings(covering("a").name) == []
