"""How large an index would be. Unlike hypopg, this allows for a B-tree's deduplication."""

from dataclasses import dataclass
from math import ceil, prod

import psycopg

from advisor.indexes.definition import IndexDefinition, IndexKey
from advisor.indexes.facts import TableFacts
from advisor.postgres.database import Database
from advisor.postgres.names import identifier

PAGE_BYTES = 8192
_LEAF_BYTES = (PAGE_BYTES - 40) * 0.9
_POINTER_BYTES = 6
_LONGEST_POSTING_LIST = 808
_SAMPLE_ROWS = 30_000
_SAMPLE_TIMEOUT = "10s"
_HEAVY_PAGES = 4  # a key that a sample finds on this many pages is frequent enough to count directly
_MANY_REPEATS = 100  # beyond it, the number hardly changes the size
_HASH_ROWS_PER_PAGE = 307
_BRIN_RANGE_PAGES = 128
# Equal values of these types may differ in their bytes, so their entries are never merged.
_NEVER_MERGED = ("numeric", "real", "double precision", "interval", "jsonb")
_ALIGNMENT_OF_WIDTH = {2: 2, 4: 4, 8: 8}

_SAMPLE = """
WITH sample AS (
  SELECT tableoid AS part, (ctid::text::point)[0] AS page, {predicate} AS inside, {values}
  FROM {table} TABLESAMPLE SYSTEM ({percent}) REPEATABLE (1)
), by_page AS (
  SELECT {keys}, count(*)::float8 AS n, sum({width}) AS width
  FROM sample WHERE inside GROUP BY {keys}, part, page
), by_key AS (
  SELECT sum(n) AS n, sum(n * n) AS squares, count(*) AS pages, sum(width) AS width
  FROM by_page GROUP BY {keys}
)
SELECT CASE WHEN pages >= {heavy} OR {percent} >= 100 THEN n END AS repeats, sum(n) AS entries,
       sum(squares - n) AS near_pairs, sum(n * n - squares) AS far_pairs, sum(width)::float8 AS width,
       (SELECT count(*) FROM sample) AS sampled
FROM by_key GROUP BY 1
"""
_GIN_SAMPLE = """
WITH sample AS (SELECT {value} AS value FROM {table} TABLESAMPLE SYSTEM ({percent}) REPEATABLE (1)),
by_key AS (
  SELECT count(*) AS n FROM sample, LATERAL (SELECT DISTINCT * FROM ({items}) AS i) AS item (key) GROUP BY key
)
SELECT (SELECT count(*) FROM sample) AS sampled, coalesce(sum(n), 0)::float8 AS items,
       count(*) AS keys, count(*) FILTER (WHERE n = 1) AS once, count(*) FILTER (WHERE n = 2) AS twice
FROM by_key
"""
_LEAVES = """jsonb_path_query(value, 'strict $.**') AS v WHERE jsonb_typeof(v) NOT IN ('object', 'array')"""
_JSON_KEYS = """jsonb_path_query(value, 'strict $.** ? (@.type() == "object").keyvalue().key')"""
_GIN_SAMPLE_ROWS = 3000


@dataclass(frozen=True)
class Extent:
    size_bytes: int
    rows: float  # that it holds
    entries: float  # more than `rows` in a GIN index


def rough_extent(index: IndexDefinition, facts: TableFacts, share: float) -> Extent:
    """From the statistics alone, which know nothing of how columns depend on each other."""
    rows = facts.rows * share
    widths = [_width(key, index, facts) for key in _stored(index)]
    if index.method == "gin":
        return _extent(rows * widths[0] / 3, rows, rows * max(1, widths[0] / 8))
    distinct = prod(facts.columns[name].distinct for key in index.keys for name in _read(key, index))
    return _of_groups(index, facts, _data_bytes(widths), [(rows, max(1, rows / distinct))])


def sampled_extent(index: IndexDefinition, facts: TableFacts, database: Database) -> Extent | None:
    """From a sample of the table's pages. None if the table cannot be read just now."""
    if index.method == "brin" or facts.has_foreign_part:
        return None
    try:
        with database.connection.transaction(force_rollback=True):
            # With row security off, a policy raises an error instead of running its owner's functions.
            database.connection.execute(
                f"SET LOCAL statement_timeout = '{_SAMPLE_TIMEOUT}'; SET LOCAL row_security = off;"
                " SET LOCAL transaction_read_only = on; SET LOCAL jit = off; SET LOCAL work_mem = '32MB'"
            )
            return (_sample_gin if index.method == "gin" else _sample)(index, facts, database)
    except psycopg.Error:
        if database.connection.broken:
            raise
        return None


def _sample(index: IndexDefinition, facts: TableFacts, database: Database) -> Extent | None:
    stored = _stored(index)
    percent = min(100, 100 * max(_SAMPLE_ROWS / facts.rows, 100 / facts.pages))
    # An expression, unlike a column, has no statistics that give its width.
    computed = [f"coalesce(pg_column_size(v{at}), 0)" for at, key in enumerate(stored) if key.expression]
    groups = database.rows(
        _SAMPLE.format(
            table=_source(facts),
            percent=percent,
            predicate=f"({index.predicate or 'true'})",
            values=", ".join(f"{_value(key)} AS v{at}" for at, key in enumerate(index.keys)),
            keys=", ".join(f"v{at}" for at in range(len(index.keys))),
            width=" + ".join(computed) or "0",
            heavy=_HEAVY_PAGES,
        )
    )
    if not groups:  # it would hold fewer rows than a sample can show
        return rough_extent(index, facts, 0.5 / _SAMPLE_ROWS) if index.predicate else None
    scale = facts.rows / groups[0].sampled if percent < 100 else 1
    entries = sum(group.entries for group in groups)
    computed_width = sum(group.width for group in groups) / entries / max(1, len(computed))
    widths = [round(computed_width) if key.expression else _width(key, index, facts) for key in stored]
    # Two rows of one page are sampled together; two rows of different pages each by its own chance.
    repeats = [
        (
            group.entries * scale,
            group.repeats * scale
            if group.repeats
            else 1 + (group.near_pairs + group.far_pairs * scale) / group.entries,
        )
        for group in groups
    ]
    return _of_groups(index, facts, _data_bytes(widths), repeats)


def _sample_gin(index: IndexDefinition, facts: TableFacts, database: Database) -> Extent | None:
    key = index.keys[0]
    operator_class, column_type = key.operator_class or "", facts.columns[index.columns[0]].type
    key_bytes = 12
    if operator_class.endswith("gin_trgm_ops"):
        items, key_bytes = f"SELECT unnest({operator_class.removesuffix('gin_trgm_ops')}show_trgm(value))", 4
    elif operator_class == "jsonb_path_ops":
        items, key_bytes = f"SELECT v FROM {_LEAVES}", 4
    elif column_type == "jsonb" and "to_tsvector" not in (key.expression or ""):
        items = f"SELECT v FROM {_LEAVES} UNION ALL SELECT {_JSON_KEYS}"
    else:
        items = f"SELECT unnest({'value' if column_type.endswith('[]') else 'tsvector_to_array(value)'})"
    percent = min(100, 100 * max(_GIN_SAMPLE_ROWS / facts.rows, 30 / facts.pages))
    (found,) = database.rows(
        _GIN_SAMPLE.format(value=_value(key), table=_source(facts), percent=percent, items=items)
    )
    if not found.items:
        return None
    scale = facts.rows / found.sampled if percent < 100 else 1
    # Chao's estimate of the keys that the sample missed, up to all those seen once being unique.
    unseen = min(found.once * (scale - 1), found.once**2 / max(1, 2 * found.twice))
    keys, entries = found.keys + unseen, found.items * scale
    pages_apart = facts.pages * keys / entries
    pointer_bytes = 1.3 if pages_apart < 0.1 else 2 if pages_apart < 8 else 3
    # The pages of entries are left half full by the order in which a build inserts them.
    size = keys * (_aligned(8 + key_bytes) + 12) * 1.8 + entries * pointer_bytes * 1.4
    return _extent(size, facts.rows, entries)


def _of_groups(
    index: IndexDefinition, facts: TableFacts, data: int, groups: list[tuple[float, float]]
) -> Extent:
    """Each group is a number of rows, and how often each of their keys is repeated."""
    rows = sum(count for count, _ in groups)
    if index.method == "brin":
        ranges = facts.pages / _BRIN_RANGE_PAGES
        return _extent(2 * PAGE_BYTES + ranges * (2 * data + 24), rows, ranges)
    if index.method == "hash":
        overflow = sum(count * min(1, repeats / _HASH_ROWS_PER_PAGE) for count, repeats in groups)
        return _extent((_buckets(facts.rows) + overflow / _HASH_ROWS_PER_PAGE) * PAGE_BYTES, rows, rows)
    if index.method == "spgist":
        return _extent(
            sum(
                count * (34 + (data if index.include or repeats < 50 else 0) / 2) for count, repeats in groups
            ),
            rows,
            rows,
        )
    entry = _aligned(8 + data)
    merges = _merges(index, facts)
    leaves = sum(
        count * (_merged_bytes(entry, repeats) if merges else entry + 4) for count, repeats in groups
    )
    return _extent(leaves / _LEAF_BYTES * PAGE_BYTES * (1 + (entry + 4) / _LEAF_BYTES), rows, rows)


def _buckets(rows: float) -> int:
    """A hash index has a power of two of them, or from 512 on some quarters of the way to the next."""
    wanted = max(2, ceil(rows / _HASH_ROWS_PER_PAGE))
    power = 1 << (wanted - 1).bit_length()
    return power if power <= 512 else _aligned(wanted, power // 8)


def _merges(index: IndexDefinition, facts: TableFacts) -> bool:
    """Whether rows of one key share an entry."""
    return not index.include and all(
        facts.columns[key.column].type not in _NEVER_MERGED and facts.columns[key.column].deterministic
        if key.column
        else not (key.expression or "").upper().startswith(("EXTRACT", "DATE_PART"))
        for key in index.keys
    )


def needs_sample(index: IndexDefinition, facts: TableFacts) -> bool:
    """The statistics give a column's width, but neither an expression's nor how often keys repeat."""
    if index.method != "btree":
        return index.method == "gin"
    if any(key.expression for key in index.keys):
        return True
    distinct = [facts.columns[key.column].distinct for key in index.keys if key.column]
    return (
        _merges(index, facts) and max(distinct) < facts.rows and prod(distinct) > facts.rows / _MANY_REPEATS
    )


def _merged_bytes(entry: int, repeats: float) -> float:
    """For one row, where rows of one key share an entry that lists their addresses."""
    listed = min(repeats, max(2, (_LONGEST_POSTING_LIST - entry) // _POINTER_BYTES))
    return min(entry + 4, (entry + 4 + 3) / listed + _POINTER_BYTES)


def _extent(size: float, rows: float, entries: float) -> Extent:
    return Extent((ceil(size / PAGE_BYTES) + 1) * PAGE_BYTES, rows, entries)


def _stored(index: IndexDefinition) -> list[IndexKey]:
    return [*index.keys, *map(IndexKey, index.include)]


def _read(key: IndexKey, index: IndexDefinition) -> list[str]:
    return [key.column] if key.column else [name for name in index.columns if name in (key.expression or "")]


def _width(key: IndexKey, index: IndexDefinition, facts: TableFacts) -> int:
    width = max((facts.columns[name].width for name in _read(key, index)), default=8)
    return width if key.column or index.method == "gin" else min(width, 24)


def _data_bytes(widths: list[int]) -> int:
    total = 0
    for width in widths:
        total = _aligned(total, _ALIGNMENT_OF_WIDTH.get(width, 1)) + width
    return total


def _aligned(size: int, unit: int = 8) -> int:
    return -(-size // unit) * unit


def _value(key: IndexKey) -> str:
    return identifier(key.column) if key.column else f"({key.expression})"


def _source(facts: TableFacts) -> str:
    return ("" if facts.table.kind == "p" else "ONLY ") + facts.table.name.quoted
