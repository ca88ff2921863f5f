"""Traces the names of a statement to tables and columns, as the server would."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from advisor.postgres.catalog import Catalog
from advisor.views import functions
from advisor.views.grammar.nodes import Block, Call, Join, Name, Node, Select, Source, Unsupported
from advisor.views.grammar.selects import parse
from advisor.views.qualifiers import without_column_schemas
from advisor.views.shadows import Shadows
from advisor.views.statement import Relation, Scope, Statement, Use, output_name

MAX_SOURCES = 200
_STORED_KINDS = ("r", "p")


@dataclass(frozen=True)
class _Level:
    """The relations of one block that a name can see from where it stands."""

    scope: Scope
    visible: Sequence[Relation]
    # Within FROM only some are visible: the names that were looked up, each with its result.
    lookups: list[tuple[Name, Relation | None]] | None = None


@dataclass(frozen=True)
class _Place:
    levels: tuple[_Level, ...] = ()  # the innermost first
    ctes: Mapping[str, tuple[list[str], Select | None]] = field(default_factory=dict)

    def within(self, level: _Level) -> "_Place":
        return replace(self, levels=(level, *self.levels))


def bind(text: str, catalog: Catalog, search_path: Sequence[str], shadows: Shadows) -> Statement:
    text = without_column_schemas(text)
    statement = Statement(text, *parse(text))
    if sum(isinstance(node, Source) for node in statement.root.walk()) > MAX_SOURCES:
        raise Unsupported(f"more than {MAX_SOURCES} tables and subqueries")
    _Binder(statement, catalog, search_path, shadows).select(statement.root, _Place(), "rows")
    return statement


class _Binder:
    def __init__(self, statement: Statement, catalog: Catalog, path: Sequence[str], shadows: Shadows) -> None:
        self._statement = statement
        self._catalog = catalog
        self._path = path
        self._shadows = shadows
        self._merged: set[tuple[Relation, str]] = set()  # by USING, into a column on the left
        self._parameters = Counter(node.name for node in statement.root.walk() if node.kind == "parameter")

    def select(self, select: Select, place: _Place, use: Use) -> list[str]:
        """Bind it, and return the names of its outputs."""
        for position, cte in enumerate(select.ctes):
            inner = place
            if select.recursive:
                later = {other.name for other in select.ctes[position + 1 :]}
                if any(node.kind == "table" and node.name in later for node in cte.select.walk()):
                    raise Unsupported("a CTE that reads a later one")
                names = _renamed(_first_names(cte.select), cte.columns)
                inner = replace(place, ctes={**place.ctes, cte.name: (names, None)})
            names = _renamed(self.select(cte.select, inner, "rows"), cte.columns)
            plain = None if select.recursive or cte.materialized else cte.select
            place = replace(place, ctes={**place.ctes, cte.name: (names, plain)})
        for limit in select.limits:
            self._expression(limit, place)
        if block := select.block:
            return self._block(block, select, place, use)
        names, *_ = [self._branch(branch, place) for branch in select.branches]
        if not all(key.kind == "number" or _bare(key) in names for key in select.order):
            raise Unsupported("an ORDER BY outside the brackets of its SELECT")
        return names

    def _branch(self, branch: Node, place: _Place) -> list[str]:
        if isinstance(branch, Select):
            return self.select(branch, place, "rows")
        if isinstance(branch, Block):
            return self._block(branch, None, place, "rows")
        self._expression(branch, place)
        return _first_names(branch)

    def _block(self, block: Block, select: Select | None, outer: _Place, use: Use) -> list[str]:
        scope = self._statement.scopes[block] = Scope(block, use, select)
        self._from(scope, outer)
        place = outer.within(_Level(scope, scope.relations))
        names: list[str] = []
        for item in block.items:
            value = item.args[0]
            if isinstance(value, Name) and value.kind == "star":
                names += self._star(value, scope)
            else:
                self._expression(value, place)
                names.append(output_name(item))
        for clause in filter(None, (block.where, block.having, block.window_clause)):
            self._expression(clause, place)
        for key in block.group.args if block.group else ():
            is_input = any(_bare(key) in relation.columns for relation in scope.relations)
            self._sort_key(key, block, [] if is_input else names, place)
        for key in (*block.distinct_on, *(select.order if select else ())):
            self._sort_key(key, block, names, place)
        if scope.aggregated and any(item.args[0].kind == "star" for item in block.items):
            raise Unsupported("a star beside GROUP BY")
        return names

    def _star(self, star: Name, scope: Scope) -> list[str]:
        if star.qualifier is None and scope.use == "exists" and not scope.block.distinct:
            return []
        chosen = [relation for relation in scope.relations if star.qualifier in (None, relation.alias)]
        if not chosen or scope.use != "rows" or (scope.using and star.qualifier is None):
            raise Unsupported("a star in this place")
        for relation in chosen:
            relation.starred = True
        return [name for relation in chosen for name in relation.columns]

    def _sort_key(self, key: Node, block: Block, names: Sequence[str], place: _Place) -> None:
        """Such a key may give an output's position or name, instead of an expression."""
        values = [item.args[0] for item in block.items]
        starred = any(value.kind == "star" for value in values)
        if key.kind == "number":
            if not key.name.isdigit() or not 1 <= int(key.name) <= max(len(names), len(values)):
                raise Unsupported("a position that is not in the select list")
            self._statement.output[key] = key if starred else values[int(key.name) - 1]
        elif _bare(key) in names:
            self._statement.output[key] = key if starred else values[names.index(key.name)]
        else:
            self._expression(key, place)

    def _from(self, scope: Scope, outer: _Place) -> None:
        lookups: list[tuple[Name, Relation | None]] = []
        self._joins(scope.block.joins, scope, outer, lookups)
        for name, found in lookups:
            if self._candidates(name, scope.relations) != ([found] if found else []):
                scope.flat = False  # in WHERE, the name would see more

    def _joins(
        self, joins: Sequence[Join], scope: Scope, outer: _Place, lookups: list[tuple[Name, Relation | None]]
    ) -> None:
        first = 0  # of the relations that an ON can see
        for join in joins:
            middle = len(scope.relations)
            first = middle if join.how == "comma" else first
            if join.source.kind == "nested":
                self._joins(join.source.joins, scope, outer, lookups)
                if {join.how, *(each.join.how for each in scope.relations[middle:])} - {"comma", "inner"}:
                    scope.flat = False
            else:
                beside = outer.within(_Level(scope, list(scope.relations), lookups))
                scope.relations.append(self._relation(join, beside if join.source.lateral else outer))
            if join.how in ("right", "full") or (join.how == "left" and join.using):
                scope.flat = False
            for name in join.using:
                self._using(name, scope, scope.relations[first:middle], scope.relations[middle:])
            if join.on:
                self._expression(join.on, outer.within(_Level(scope, scope.relations[first:], lookups)))
                scope.inner_conditions += [join.on] if join.how == "inner" else []
                # A parameter takes its type from where it is first met.
                if any(
                    self._parameters[node.name] > 1 for node in join.on.walk() if node.kind == "parameter"
                ):
                    scope.flat = False

    def _using(self, name: str, scope: Scope, left: Sequence[Relation], right: Sequence[Relation]) -> None:
        sides = [self._candidates(Name("column", 0, 0, name=name), side) for side in (left, right)]
        if any(len(side) != 1 for side in sides) or "=" in self._shadows.routines:
            raise Unsupported("this USING")
        (one,), (other,) = sides
        one.used.add(name)
        other.used.add(name)
        self._merged.add((other, name))
        scope.using.append((one, other, name))

    def _relation(self, join: Join, place: _Place) -> Relation:
        source = join.source
        relation = Relation(source.alias or source.name, [], join)
        if source.kind == "table":
            self._table(relation, source, place)
        elif isinstance(inner := source.args[0], Select):
            relation.columns, relation.select = self.select(inner, place, "rows"), inner
        else:
            known = source.name in functions.ROW_SOURCES - self._shadows.routines
            # unnest gives a composite's fields, whose names only the server knows.
            if not known or (source.name == "unnest" and not _plain_array(inner.args)):
                raise Unsupported("a function in FROM")
            for argument in inner.args:
                self._expression(argument, place)
            relation.columns = [relation.alias]
        if source.column_aliases:
            relation.columns, relation.table = _renamed(relation.columns, source.column_aliases), None
        return relation

    def _table(self, relation: Relation, source: Source, place: _Place) -> None:
        if source.schema is None and source.name in place.ctes:
            relation.columns, relation.select = place.ctes[source.name]
            return
        hidden = source.name in self._shadows.relations or source.name.startswith("pg_")
        table = self._catalog.resolve(source.schema, source.name, self._path)
        if table is None or (source.schema is None and hidden):
            raise Unsupported("a temporary, system or unknown table")
        relation.columns = list(table.columns)
        relation.table = table if table.kind in _STORED_KINDS and not table.row_security else None

    def _expression(self, node: Node, place: _Place) -> None:
        if isinstance(node, Name):
            self._column(node, place)
            return
        for part in node.args:
            if isinstance(part, Select):
                uses: dict[str, Use] = {"exists": "exists", "quantified": "members"}
                self.select(part, place, uses.get(node.kind, "rows"))
            else:
                self._expression(part, place)
        if isinstance(node, Call):
            self._call(node, place)

    def _call(self, call: Call, place: _Place) -> None:
        if len(call.arguments) < functions.least_arguments(call.name):
            raise Unsupported("a call with too few arguments")
        if call.name in functions.SCALAR:
            return
        if (
            call.name not in (functions.WINDOWS if call.windowed else functions.AGGREGATES)
            or not place.levels
        ):
            raise Unsupported("a function that is volatile, or not known to be harmless")
        scope = place.levels[0].scope
        if call.windowed:
            scope.windowed = True
            return
        owners = {self._statement.owner.get(node) for node in call.walk()} - {None}
        if owners and owners.isdisjoint(scope.relations):
            raise Unsupported("an aggregate that belongs to an outer query")
        scope.aggregates.append(call)

    def _column(self, name: Name, place: _Place) -> None:
        for level in place.levels:
            found = self._candidates(name, level.visible)
            if level.lookups is not None:
                level.lookups.append((name, found[0] if found else None))
            if len(found) == 1 and found[0].columns.count(name.name) == 1:
                self._statement.owner[name] = found[0]
                found[0].used.add(name.name)
                return
            if found:
                break
        raise Unsupported("a name that is not exactly one ordinary column")

    def _candidates(self, name: Name, relations: Sequence[Relation]) -> list[Relation]:
        if name.qualifier is not None:
            return [relation for relation in relations if relation.alias == name.qualifier]
        return [
            each for each in relations if name.name in each.columns and (each, name.name) not in self._merged
        ]


def _bare(node: Node) -> str | None:
    return node.name if isinstance(node, Name) and node.qualifier is None else None


def _plain_array(arguments: Sequence[Node]) -> bool:
    only = arguments[0] if len(arguments) == 1 else None
    return only is not None and (
        only.kind == "cast" or (only.kind == "array" and only.args[0].kind in ("number", "string", "cast"))
    )


def _renamed(names: Sequence[str], aliases: Sequence[str]) -> list[str]:
    if len(aliases) > len(names):
        raise Unsupported("more aliases than columns")
    return [*aliases, *names[len(aliases) :]]


def _first_names(node: Node) -> list[str]:
    """The output names that can be told before binding, as a recursive CTE needs them."""
    while isinstance(node, Select):
        node = node.branches[0]
    if not isinstance(node, Block):
        return [f"column{number + 1}" for number in range(len(node.args[0].args))]
    if any(item.args[0].kind == "star" for item in node.items):
        raise Unsupported("a star in a recursive CTE")
    return [output_name(item) for item in node.items]
