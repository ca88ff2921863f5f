"""One round: new rows, new queries, the views that they suggest, and a comparison of every rewrite."""

import itertools
import random
from collections import Counter
from dataclasses import dataclass, field

from psycopg.pq import ExecStatus

from advisor.postgres.catalog import read_catalog
from advisor.postgres.database import Connection, Database
from advisor.postgres.names import VIEWS_SCHEMA, identifier
from advisor.views.assembly import family, merge
from advisor.views.definition import ViewDefinition
from advisor.views.grammar.nodes import Unsupported
from advisor.views.rewriter import Reading, Rewriter
from advisor.views.shadows import Shadows
from advisor.views.sketches import sketch
from benchmarks.differential import tables
from benchmarks.differential.queries import Generated, Writer

_QUERIES = 30
_EMPTY_KEPT = 0.3  # of the queries without rows, which show little
_WITHOUT_PROJECTIONS = 0.7  # of the queries: one would take nearly any, and is the easy case
# The views are filled under other settings than the queries run under.
_BUILDER = {"TimeZone": "Pacific/Auckland", "DateStyle": "ISO, DMY"}
_READER = {"TimeZone": "America/Denver", "DateStyle": "ISO, MDY", "search_path": identifier(tables.SCHEMA)}

Answer = tuple[list[object], list[tuple[bytes | None, ...]]]


@dataclass
class Tally:
    queries: int = 0  # put to the rewriter
    rewritten: int = 0
    with_rows: int = 0
    kinds: Counter[str] = field(default_factory=Counter)
    differences: list[str] = field(default_factory=list)


class Trial:
    """Needs an empty database. Use it as a context manager."""

    def __init__(self, database: Database) -> None:
        self._builder, self._reader = database.connect(_BUILDER), database.connect(_READER)
        tables.create(self._builder)
        self._builder.execute(f"CREATE SCHEMA {VIEWS_SCHEMA}".encode())
        self._context = read_catalog(database), (tables.SCHEMA,)
        self.tally = Tally()

    def __enter__(self) -> "Trial":
        return self

    def __exit__(self, *_: object) -> None:
        self._builder.close()
        self._reader.close()

    def round(self, seed: int) -> None:
        dice = random.Random(seed)
        tables.refill(self._builder, dice)
        writer = Writer(dice)
        answers = {
            query: _answer(self._reader, query.text, query)
            for query in (writer.query() for _ in range(_QUERIES))
        }
        valid = {query: answer for query, answer in answers.items() if not isinstance(answer, str)}
        valid = {query: answer for query, answer in valid.items() if answer[1] or dice.random() < _EMPTY_KEPT}
        own = {query: self._sketches(query, dice) for query in valid}
        pool = [view for views in own.values() for view in views]
        alike = [pair for pair in itertools.combinations(pool, 2) if family(pair[0]) == family(pair[1])]
        pool += [merge(*pair) for pair in dice.sample(alike, min(len(alike), 20))]
        built: set[ViewDefinition] = set()
        for query, expected in valid.items():
            self.tally.queries += 1
            choices = [own[query], pool, dice.sample(pool, len(pool) // 3), own[query][:1]]
            choices = dice.sample(choices, len(choices))
            if dice.random() < _WITHOUT_PROJECTIONS:
                choices = [[view for view in held if not view.is_projection] for held in choices]
            for held in choices:
                if text := Rewriter(held, *self._context).rewrite(query.text):
                    used = {view for view in held if view.name in text}
                    self._build(used - built)
                    built |= used
                    self._compare(seed, query, expected, text, used)
                    break
        if built:
            self._builder.execute(f"DROP TABLE {', '.join(view.relation.quoted for view in built)}".encode())

    def _sketches(self, query: Generated, dice: random.Random) -> list[ViewDefinition]:
        try:
            views = sketch([Reading(query.text, *self._context, Shadows())], keep_values=dice.random() < 0.5)
        except Unsupported:
            return []
        return dice.sample(sorted(views, key=lambda view: view.name), len(views))

    def _build(self, views: set[ViewDefinition]) -> None:
        for view in views:
            self._builder.execute(f"CREATE TABLE {view.relation.quoted} AS {view.select}".encode())

    def _compare(
        self, seed: int, query: Generated, expected: Answer, text: str, used: set[ViewDefinition]
    ) -> None:
        tally = self.tally
        tally.rewritten += 1
        tally.with_rows += bool(expected[1])
        tally.kinds.update({_kind(view) for view in used})
        if (found := _answer(self._reader, text, query)) != expected:
            views = "\n".join(view.select for view in used)
            tally.differences.append(f"seed {seed}\n{query}\n{text}\n{views}\n{expected}\n{found}")


def _kind(view: ViewDefinition) -> str:
    if view.grouped:
        return "totals of a join" if len(view.tables) > 1 else "totals of a table"
    return "projection" if view.is_projection else "join or filter"


def _answer(connection: Connection, text: str, query: Generated) -> Answer | str:
    """Values as the server prints them, so that 1.0 is not 1.00; or the error."""
    result = connection.pgconn.exec_params(text.encode(), [value.encode() for value in query.parameters])
    if result.status != ExecStatus.TUPLES_OK:
        return result.error_message.decode()
    places = range(result.nfields)
    rows = [tuple(result.get_value(row, at) for at in places) for row in range(result.ntuples)]
    columns: list[object] = [(result.fname(at), result.ftype(at), result.fmod(at)) for at in places]
    return columns, rows if query.ordered else sorted(rows, key=repr)
