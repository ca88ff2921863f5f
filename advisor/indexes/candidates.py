"""The indexes that might serve one access. The planner decides later which of them do."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import permutations

from advisor.indexes.accesses import Access
from advisor.indexes.definition import IndexDefinition, IndexKey, Method
from advisor.indexes.facts import TEXT_TYPES, TableFacts
from advisor.indexes.predicates import Predicate, predicate_of
from advisor.indexes.safety import MAY_OUTGROW, MAY_RAISE, Term, column_term, fits_btree
from advisor.optimizations import PassedOver

MOST_COLUMNS = 8
_MOST_KEYS = 4
_MOST_JOINS = 6
_MOST_ARMS = 12
_WIDEST_COVER = 0.75  # of a row's bytes; a wider index is a second copy of the table
_BRIN_CORRELATION = 0.9
_BRIN_PAGES = 1024
_HASH_ROWS_PER_VALUE = 200  # an insert walks past all the entries of its value
_NOT_ORDERED = (
    "json",
    "jsonb",
    "xml",
    "point",
    "tsvector",
    "box",
    "circle",
    "line",
    "lseg",
    "path",
    "polygon",
)

Keys = Sequence[tuple[Term, IndexKey]]


def candidates(access: Access, predicates: Collection[Predicate]) -> list[IndexDefinition]:
    """`predicates` are those of its conditions that hold in every execution of the query."""
    found = [*_btrees(access), *_long_values(access), *_block_ranges(access)]
    for arm in access.alternatives[:_MOST_ARMS]:
        arm.passed_up = set(access.facts.columns)  # the arms meet in a bitmap, which covers nothing
        found += candidates(arm, ())
    if predicates:
        found += _partial(access, sorted(predicates))
        for predicate in sorted(predicates) if len(predicates) > 1 else ():
            found += _partial(access, [predicate])
    return list(dict.fromkeys(found))


def refusals(access: Access) -> Iterator[PassedOver]:
    """The keys that the access asks for and may not have."""
    table = access.facts.table.name
    for columns in access.unsafe:  # the expression itself may hold a user's literal
        yield PassedOver(f"index on {table} (an expression of {', '.join(columns)})", MAY_RAISE)
    ordered = [term for ordering in access.orderings for term, _ in ordering[:1]]
    for term in (*access.equal, *access.listed, *access.joined, *access.ranges, *access.prefixes, *ordered):
        if not fits_btree([term], access.facts):
            yield PassedOver(f"B-tree index on {table} ({term.key})", MAY_OUTGROW)


def covering(index: IndexDefinition, needed: Iterable[str], facts: TableFacts) -> IndexDefinition | None:
    """The index with `needed` in INCLUDE, unless that makes it unsafe or nearly as wide as the table."""
    keyed = {key.column for key in index.keys}
    include = tuple(name for name in facts.columns if name in {*needed, *index.include} - keyed)
    stored = [name for name in facts.columns if name in keyed or name in include]
    limited = stored if index.method == "btree" else include
    width = sum(facts.columns[name].width for name in stored) + 12
    row_width = sum(column.width for column in facts.columns.values()) + 28
    if (
        any(key.expression for key in index.keys)  # the planner reads no expression back from an index
        or len(stored) > MOST_COLUMNS
        or width > row_width * _WIDEST_COVER
        or not fits_btree((column_term(name, facts) for name in limited), facts)
    ):
        return None
    return replace(index, include=include)


def _distinct(term: Term, facts: TableFacts) -> float:
    return max(facts.columns[name].distinct for name in term.columns)


def _define(facts: TableFacts, keys: Keys, method: Method = "btree") -> IndexDefinition:
    columns = tuple({name for term, _ in keys for name in term.columns})
    return IndexDefinition(facts.table.name, tuple(key for _, key in keys), method, columns=columns)


def _btrees(access: Access) -> Iterator[IndexDefinition]:
    for keys in _key_lists(access):
        safe: list[tuple[Term, IndexKey]] = []
        for term, key in keys:
            terms = [each for each, _ in safe]
            if term not in terms and len(safe) < _MOST_KEYS and fits_btree([*terms, term], access.facts):
                safe.append((term, key))
        if safe:
            index = _define(access.facts, safe)
            yield index
            yield covering(index, access.needed, access.facts) or index


def _key_lists(access: Access) -> Iterator[Keys]:
    """Equalities first, then at most one range, prefix or ordering: nothing after it narrows the scan."""
    facts = access.facts

    def usable(terms: Iterable[Term]) -> list[tuple[Term, IndexKey]]:
        fit = [term for term in terms if term.type not in _NOT_ORDERED and fits_btree([term], facts)]
        return [(term, term.key) for term in sorted(fit, key=lambda term: -_distinct(term, facts))]

    equal, listed, ranges = usable(access.equal), usable(access.listed), usable(access.ranges)
    joined = usable(access.joined)[:_MOST_JOINS]
    prefixes = [(term, _by_pattern(term)) for term, _ in usable(access.prefixes)]
    pinned = [*equal, *listed][: _MOST_KEYS - 1]
    for key in (*equal, *listed, *joined, *ranges, *prefixes):
        yield [key]
    yield [*equal, *listed]
    yield equal[:2]
    for key in (*ranges, *prefixes):
        yield [*pinned, key]
        yield [*pinned, key, *ranges]
    for ordering in access.orderings:
        if all(fits_btree([term], facts) for term, _ in ordering[:1]):
            yield ordering
            yield [*equal[: _MOST_KEYS - 1], *ordering]
    for key in joined:
        yield [key, *pinned, *ranges[:1]]
        yield [*equal[:2], key, *ranges[:1]]
    yield from permutations(joined[:4], 2)
    yield [*joined[:3], *ranges[:1]]


def _by_pattern(term: Term) -> IndexKey:
    return replace(
        term.key, operator_class="bpchar_pattern_ops" if term.type == "character" else "text_pattern_ops"
    )


def _long_values(access: Access) -> Iterator[IndexDefinition]:
    """Hash and SP-GiST take values of any length, so they stand in where a B-tree is not safe."""
    facts = access.facts
    for term in (*access.equal, *access.listed, *access.joined, *access.prefixes):
        if fits_btree([term], facts):
            continue
        plain_text = term.type in TEXT_TYPES[:2] and all(
            facts.columns[name].deterministic for name in term.columns
        )
        few_alike = facts.rows <= _HASH_ROWS_PER_VALUE * _distinct(term, facts)
        radix = _define(facts, [(term, term.key)], "spgist")
        if few_alike and term not in access.prefixes:
            yield _define(facts, [(term, term.key)], "hash")
        elif plain_text:
            yield radix
        if plain_text and (wide := covering(radix, access.needed, facts)) and wide.include:
            yield wide


def _block_ranges(access: Access) -> Iterator[IndexDefinition]:
    facts = access.facts
    for term in access.ranges if facts.pages >= _BRIN_PAGES else ():
        column = facts.table.columns.get(term.key.column or "")
        if column and abs(column.correlation or 0) >= _BRIN_CORRELATION and fits_btree([term, term], facts):
            yield _define(facts, [(term, term.key)], "brin")


def _partial(access: Access, predicates: Sequence[Predicate]) -> Iterator[IndexDefinition]:
    facts = access.facts
    settled = {
        name for predicate in predicates if len(predicate.columns) == 1 for name in predicate.columns
    } - {term.key.column for term in access.ranges}

    def unsettled(terms: Iterable[Term]) -> list[Term]:
        return [term for term in terms if term.key.column not in settled]

    rest = replace(
        access,
        equal=unsettled(access.equal),
        listed=unsettled(access.listed),
        filters=[each for each in access.filters if predicate_of(each, facts) not in predicates],
    )
    indexes = list(_btrees(rest))
    if not indexes:
        # The predicate does all the work, and any narrow key will do.
        safe = [name for name in facts.columns if fits_btree([column_term(name, facts)], facts)]
        ordered = [name for name in safe if facts.columns[name].type not in _NOT_ORDERED]
        best = min(
            ordered,
            key=lambda name: (name not in settled, name not in rest.needed, facts.columns[name].width),
            default=None,
        )
        indexes = [IndexDefinition.on(facts.table.name, best)] if best else []
        indexes += filter(None, [covering(index, rest.needed, facts) for index in indexes])
    read = tuple(name for predicate in predicates for name in predicate.columns)
    for index in indexes:
        yield replace(index, predicate=conjunction(predicates), columns=(*index.columns, *read))


def conjunction(predicates: Iterable[Predicate]) -> str:
    return " AND ".join(predicate.sql for predicate in sorted(predicates))
