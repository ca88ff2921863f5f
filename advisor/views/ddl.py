"""The statements that make, refresh and drop the objects of one view."""

import hashlib
import json
from dataclasses import dataclass

from advisor.postgres.database import Step
from advisor.postgres.names import STORE_SCHEMA, VIEWS_SCHEMA, TableName, identifier, literal
from advisor.views.definition import ViewDefinition

_MAX_INDEX_COLUMNS = 32
_WRITES = "INSERT OR UPDATE OR DELETE"
# With row security off, a policy that would hide rows raises an error instead.
_REFRESH_SETTINGS = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL row_security = off"


@dataclass(frozen=True)
class Objects:
    """What a view's objects are called, quoted."""

    name: str

    @property
    def wrapper(self) -> str:
        return identifier(VIEWS_SCHEMA, self.name)

    @property
    def stored(self) -> str:
        """The materialized view, and also the function that finds the tables by name."""
        return identifier(STORE_SCHEMA, self.name)

    @property
    def source(self) -> str:
        """The one object that depends on the base columns, so a blocked ALTER TABLE quotes this name."""
        return identifier(STORE_SCHEMA, f"first run: advisor release TABLE ({self._digest})")

    @property
    def triggers(self) -> tuple[str, str]:
        return f"advisor_{self.name}", f"advisor_{self.name}_rows"

    @property
    def extra_column(self) -> str:
        """A name that no column of the view has."""
        return f"advisor_{self._digest}"

    @property
    def _digest(self) -> str:
        return hashlib.sha256(self.name.encode()).hexdigest()[:12]


def _list(columns: tuple[str, ...]) -> str:
    return ", ".join(map(identifier, columns))


def make_private(relation: str) -> str:
    return f"CALL advisor_store.make_private({literal(relation)})"


def create_source(objects: Objects, view: ViewDefinition) -> Step:
    """The defining statement as a view that checks its reader's own rights on the tables."""
    source = literal(objects.source)
    tables = f"ARRAY[{_regclasses(view)}]"
    spec = literal(json.dumps(view.optimization().spec))
    return Step(
        f"CREATE VIEW {objects.source} WITH (security_invoker) AS {view.select};\n"
        f"{make_private(objects.source)};\n"
        "INSERT INTO advisor.view_state (name, spec, source, tables, binding)\n"
        f"VALUES ({literal(objects.name)}, {spec}, {source}, {tables},"
        f" advisor_store.binding({source}, {tables}))"
    )


def _regclasses(view: ViewDefinition) -> str:
    return ", ".join(f"{literal(table.quoted)}::regclass" for table in sorted(view.reads))


def create_triggers(objects: Objects, table: TableName, holds_rows: bool) -> Step:
    """Its lock waits out the table's open writes, so a refresh after it misses none."""
    on_statement, on_row = map(identifier, objects.triggers)
    mark = f"EXECUTE FUNCTION advisor.view_mark({literal(objects.name)})"
    statements = [
        f"CREATE OR REPLACE TRIGGER {on_statement} BEFORE {_WRITES} OR TRUNCATE ON {table.quoted}"
        f" FOR EACH STATEMENT {mark}",
        f"ALTER TABLE ONLY {table.quoted} ENABLE ALWAYS TRIGGER {on_statement}",
    ]
    if holds_rows:
        statements += [
            f"CREATE OR REPLACE TRIGGER {on_row} AFTER {_WRITES} ON {table.quoted} FOR EACH ROW {mark}",
            f"ALTER TABLE ONLY {table.quoted} ENABLE REPLICA TRIGGER {on_row}",
        ]
    return Step(";\n".join(statements), blocks=True)


def drop_triggers(objects: Objects, table: TableName) -> Step:
    drops = (f"DROP TRIGGER IF EXISTS {identifier(name)} ON {table.quoted}" for name in objects.triggers)
    return Step(";\n".join(drops), blocks=True)


def _natural_key(view: ViewDefinition) -> tuple[str, ...]:
    """The grouping columns, ordered so that their index serves readers too; empty if they cannot be a key."""
    key = view.unique_key or ()
    if len(key) > _MAX_INDEX_COLUMNS:
        return ()
    leading = next((index for index in view.indexes if set(index) <= set(key)), ())
    return tuple(dict.fromkeys((*leading, *key)))


def stored_select(objects: Objects, view: ViewDefinition, rows: str) -> str:
    """A refresh that blocks no reader needs a unique key, so rows without one are numbered."""
    number = "" if _natural_key(view) else f", row_number() OVER () AS {objects.extra_column}"
    # In the order of their index, the rows of a range lie on few pages.
    order = f" ORDER BY {_list(view.indexes[0])}" if view.grouped and view.indexes else ""
    return f"SELECT *{number} FROM {rows}{order}"


def create_indexes(objects: Objects, view: ViewDefinition, relation: str) -> dict[str, str]:
    """Each index of the stored rows by name."""
    key = _natural_key(view) or (objects.extra_column,)
    name = f"{objects.name}_key"
    statements = {name: f"CREATE UNIQUE INDEX {identifier(name)} ON {relation} ({_list(key)})"}
    for number, columns in enumerate(view.indexes, start=1):
        if columns != key[: len(columns)]:
            name = f"{objects.name}_{number}"
            statements[name] = f"CREATE INDEX {identifier(name)} ON {relation} ({_list(columns)})"
    return statements


def _refreshing(objects: Objects, statement: str) -> str:
    name = literal(objects.name)
    return (
        f"{_REFRESH_SETTINGS};\nCALL advisor_store.begin_refresh({name});\n"
        f"{statement};\nCALL advisor_store.finish_refresh({name})"
    )


def create_stored(objects: Objects, view: ViewDefinition) -> Step:
    create = (
        f"CREATE MATERIALIZED VIEW {objects.stored} WITH (vacuum_truncate = false)"
        f" AS {stored_select(objects, view, objects.source)};\n{make_private(objects.stored)}"
    )
    return Step(_refreshing(objects, create), builds=True)


def refresh(objects: Objects) -> Step:
    return Step(_refreshing(objects, f"REFRESH MATERIALIZED VIEW CONCURRENTLY {objects.stored}"), builds=True)


def vacuum(objects: Objects) -> Step:
    return Step(f"VACUUM (ANALYZE, SKIP_LOCKED) {objects.stored}", builds=True)


def vacuum_marks() -> Step:
    """Every read would otherwise step over the deleted marks."""
    return Step("VACUUM (SKIP_LOCKED, INDEX_CLEANUP ON) advisor.view_marks")


def clear_marks(objects: Objects) -> Step:
    """A refresh that is begun and not finished leaves the view stale without its marks."""
    return Step(f"{_REFRESH_SETTINGS};\nCALL advisor_store.begin_refresh({literal(objects.name)})")


def _create_function(function: str, returns: str, body: str) -> str:
    # It runs with the reader's rights, so anybody may. The planner cannot see its cost, which is the point.
    return (
        f"CREATE OR REPLACE FUNCTION {function}() RETURNS SETOF {returns}\n"
        "LANGUAGE plpgsql STABLE PARALLEL SAFE COST 1 ROWS 1\n"
        f"SET search_path = pg_catalog, pg_temp SET standard_conforming_strings = on AS {literal(body)};\n"
        f"GRANT EXECUTE ON FUNCTION {function}() TO PUBLIC"
    )


def create_wrapper(objects: Objects, view: ViewDefinition) -> Step:
    """Three ways to the same rows, of which the filter lets exactly one through.

    A join could not probe the stored rows' indexes if the filter stood inside the branches, or if the
    function stood bare, without the subquery that OFFSET keeps in place. A plain 0 there would rule out
    parallel plans.
    """
    name, way, columns = literal(objects.name), objects.extra_column, _list(view.columns)
    body = f"#variable_conflict use_column\nBEGIN RETURN QUERY {view.select}; END"
    # A serializable reader of the marks could make a writer fail to commit.
    by_freshness = (
        f"({way} = 'stored') = (SELECT CASE current_setting('transaction_isolation')"
        f" WHEN 'serializable' THEN false ELSE advisor_store.is_fresh({name}) END)"
    )
    comment = f"Always as current as its tables: {view.description}"
    return Step(
        f"""{_create_function(objects.stored, objects.source, body)};
CREATE OR REPLACE VIEW {objects.wrapper} AS
SELECT {columns} FROM (
  SELECT {columns}, 'stored'::text AS {way} FROM {objects.stored}
  UNION ALL SELECT {columns}, 'tables'::text FROM {objects.source}
  UNION ALL SELECT {columns}, 'by name'::text
  FROM (SELECT * FROM {objects.stored}() OFFSET '0'::bigint) AS found
) AS ways
WHERE CASE advisor_store.plan({name}, advisor_store.required_plan({_regclasses(view)}))
  WHEN 'stored' THEN {way} <> 'tables' AND {by_freshness}
  WHEN 'either' THEN {way} <> 'by name' AND {by_freshness}
  WHEN 'tables' THEN {way} = 'tables'
  ELSE {way} = 'by name' END;
COMMENT ON VIEW {objects.wrapper} IS {literal(comment)};
{make_private(objects.wrapper)}"""
    )


def retire_wrapper(objects: Objects, retired: Objects, columns: str, body: str) -> Step:
    """Leave those who built on the wrapper a view that reads the tables and holds on to none of them."""
    return Step(
        f"{_create_function(retired.stored, 'record', body)};\n"
        f"CREATE OR REPLACE VIEW {objects.wrapper} AS SELECT * FROM {retired.stored}() AS rows ({columns});\n"
        f"ALTER VIEW {objects.wrapper} RENAME TO {identifier(retired.name)}",
        blocks=True,
    )


def drop_wrapper(objects: Objects) -> Step:
    return Step(
        f"DROP VIEW IF EXISTS {objects.wrapper};\nDROP FUNCTION IF EXISTS {objects.stored}()", blocks=True
    )


def drop_stored(objects: Objects) -> Step:
    return Step(f"DROP MATERIALIZED VIEW IF EXISTS {objects.stored}")


def drop_source(objects: Objects) -> Step:
    name = literal(objects.name)
    return Step(
        f"DROP VIEW IF EXISTS {objects.source};\n"
        f"DELETE FROM advisor.view_state WHERE name = {name};\n"
        f"DELETE FROM advisor.view_marks WHERE name = {name}"
    )
