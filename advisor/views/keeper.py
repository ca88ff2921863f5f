"""Builds, grants, refreshes and drops views, always from what the catalog holds now."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from advisor.optimizations import PUBLIC, Condition, Optimization
from advisor.postgres.database import Database, Step
from advisor.postgres.names import identifier
from advisor.sql_files import named_queries
from advisor.views import ddl
from advisor.views.ddl import Objects
from advisor.views.definition import ViewDefinition
from advisor.views.eligibility import Member, family, refusal
from advisor.views.inventory import Inventory, is_installed, take_inventory


class ViewKeeper:
    """The `Keeper` of views."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._queries = named_queries("view_keeping")

    def build(self, optimization: Optimization) -> list[Step]:
        objects, view = Objects(optimization.name), ViewDefinition.of(optimization)
        found = take_inventory(self._database, objects)
        holders = [role for role, grant in found.grants.items() if grant.plain]
        steps = []
        # The wrapper stands on the stored rows, and these on the source: each falls with the one below.
        delegated = not all(grant.from_owner for grant in found.stored_grants.values())
        if not (found.bound and found.populated) or delegated:
            steps += self._drop_stored(objects, found)
            found = replace(found, stored=False, wrapper=False, indexes=(), stored_grants={})
        if not found.bound:
            steps += [ddl.drop_source(objects)] if found.source or found.recorded else []
            steps.append(ddl.create_source(objects, view))
        steps += _watch(objects, found, family(self._database, view))
        if not found.stored:
            steps.append(ddl.create_stored(objects, view))
        indexes = ddl.create_indexes(objects, view, objects.stored)
        steps += [Step(sql, builds=True) for name, sql in indexes.items() if name not in found.indexes]
        if found.stored_grants:
            steps.append(Step(ddl.make_private(objects.stored)))
        if not found.reachable:
            steps.append(Step("GRANT USAGE ON SCHEMA advisor_views TO PUBLIC"))
        if not found.wrapper:
            steps += [ddl.vacuum(objects), ddl.create_wrapper(objects, view), *_grant(objects, holders)]
        return steps

    def admit(self, optimization: Optimization, roles: Collection[str]) -> list[Step]:
        objects = Objects(optimization.name)
        grants = take_inventory(self._database, objects).grants
        wanted = {row.rolname for row in self._database.rows(self._queries["other_roles"], [list(roles)])}
        wanted |= {PUBLIC} & set(roles)
        if not all(grant.from_owner for grant in grants.values()):
            # Only its grantor can revoke a privilege on a column, so the wrapper is made anew.
            wrapper = ddl.create_wrapper(objects, ViewDefinition.of(optimization))
            return [_as_one([self._withdraw(objects), wrapper, *_grant(objects, wanted)])]
        kept = {role for role, grant in grants.items() if grant.plain} & wanted
        steps = _grant(objects, wanted - kept)
        if surplus := grants.keys() - kept:
            steps.insert(0, Step(f"REVOKE ALL ON {objects.wrapper} FROM {_roles(surplus)}"))
        return [_as_one(steps)] if steps else []

    def maintain(self, optimization: Optimization) -> list[Step]:
        """Refresh a stale view, unless writes come so steadily that it would be stale again at once."""
        steps = self.refresh(optimization)
        if steps and self._database.value(self._queries["never_quiet"], [optimization.name]):
            return [ddl.clear_marks(Objects(optimization.name)), ddl.vacuum_marks()]
        return steps

    def refresh(self, optimization: Optimization) -> list[Step]:
        """Make a built view fresh, first watching any partition that is new."""
        objects = Objects(optimization.name)
        if not take_inventory(self._database, objects).stored:
            return []
        if self.is_fresh(optimization):
            return []
        repairs = self.build(optimization)
        if ddl.create_stored(objects, ViewDefinition.of(optimization)) in repairs:
            return repairs
        return [*repairs, ddl.refresh(objects), ddl.vacuum(objects), ddl.vacuum_marks()]

    def is_fresh(self, optimization: Optimization) -> bool:
        found = take_inventory(self._database, Objects(optimization.name))
        return found.bound and bool(self._database.value(self._queries["is_fresh"], [optimization.name]))

    def is_readable(self) -> bool:
        """False also where another role runs the nights."""
        return bool(self._database.value(self._queries["readable"]))

    def built(self) -> list[Optimization]:
        """The views in the database, by name."""
        rows = self._database.rows(self._queries["definitions"]) if is_installed(self._database) else []
        return [replace(ViewDefinition.from_spec(spec).optimization(), name=name) for name, spec in rows]

    def drop(self, optimization: Optimization) -> list[Step]:
        return self.drop_named(optimization.name)

    def drop_named(self, name: str) -> list[Step]:
        objects = Objects(name)
        found = take_inventory(self._database, objects)
        steps = self._drop_stored(objects, found)
        steps += [ddl.drop_triggers(objects, table) for table in sorted(found.triggers)]
        return [*steps, ddl.drop_source(objects)] if steps or found.source or found.recorded else []

    def sweep(self, known: Collection[str]) -> list[Step]:
        if not is_installed(self._database):
            return []
        names = [name for (name,) in self._database.rows(self._queries["names"]) if name not in known]
        retired = [Objects(name) for (name,) in self._database.rows(self._queries["retired"])]
        return [
            *(step for name in names for step in self.drop_named(name)),
            *(ddl.drop_wrapper(objects) for objects in retired if not self._is_built_upon(objects)),
        ]

    def inspect(self, optimization: Optimization) -> Condition:
        objects, view = Objects(optimization.name), ViewDefinition.of(optimization)
        found = take_inventory(self._database, objects)
        faults = tuple(_faults(objects, view, found, family(self._database, view)))
        return Condition(frozenset(found.grants), faults, refusal(self._database, view))

    def size(self, optimization: Optimization) -> int:
        return int(self._database.value(self._queries["size"], [Objects(optimization.name).stored]))

    def plain_ddl(self, optimization: Optimization) -> list[str]:
        objects, view = Objects(optimization.name), ViewDefinition.of(optimization)
        relation = identifier(view.tables[0].schema, optimization.name)
        select = ddl.stored_select(objects, view, f"({view.select}) AS source")
        return [
            f"CREATE MATERIALIZED VIEW {relation} AS {select}",
            *ddl.create_indexes(objects, view, relation).values(),
            f"ANALYZE {relation}",
        ]

    def instructions(self, optimization: Optimization) -> str:
        columns = ", ".join(map(identifier, ViewDefinition.of(optimization).columns))
        return (
            f"SELECT {columns} FROM advisor_views.{optimization.name}; or send your usual SQL through "
            "`advisor rewrite` or advisor.client.Connection."
        )

    def _drop_stored(self, objects: Objects, found: Inventory) -> list[Step]:
        steps = [self._withdraw(objects)] if found.wrapper or found.function else []
        return [*steps, ddl.drop_stored(objects)] if found.stored else steps

    def _withdraw(self, objects: Objects) -> Step:
        """Take the wrapper away, without harm to a view that a buyer has made on top of it."""
        if not self._is_built_upon(objects):
            return ddl.drop_wrapper(objects)
        names = {"stored": objects.stored, "wrapper": objects.wrapper}
        ((name, body, columns),) = self._database.rows(self._queries["retirement"], names)
        return _as_one([ddl.retire_wrapper(objects, Objects(name), columns, body), ddl.drop_wrapper(objects)])

    def _is_built_upon(self, objects: Objects) -> bool:
        return bool(self._database.value(self._queries["is_built_upon"], [objects.wrapper]))


def _watch(objects: Objects, found: Inventory, members: list[Member]) -> list[Step]:
    lacking = [member for member in members if not found.triggers.get(member.name)]
    surplus = found.triggers.keys() - {member.name for member in members}
    return [
        *(ddl.create_triggers(objects, member.name, member.kind == "r") for member in lacking),
        *(ddl.drop_triggers(objects, table) for table in sorted(surplus)),
    ]


def _faults(objects: Objects, view: ViewDefinition, found: Inventory, members: list[Member]) -> Iterator[str]:
    if found.stored_grants:
        yield f"its stored rows were granted by hand to {', '.join(found.stored_grants)}"
    if not (found.populated and found.wrapper):
        yield "the view is missing"
        return
    if not found.bound:
        yield "a table, a column or an enum label that it reads was renamed or replaced"
    if not found.reachable:
        yield "USAGE on schema advisor_views was revoked from PUBLIC"
    for name in ddl.create_indexes(objects, view, objects.stored):
        if name not in found.indexes:
            yield f"its index {name} is missing"
    for member in members:
        # A new partition is ordinary life: the view is stale until a refresh starts to watch it.
        expected = member.name in view.reads or member.name in found.triggers or member.oid in found.watched
        if expected and not found.triggers.get(member.name):
            yield f"its trigger on {member.name} is missing, disabled or changed"


def _roles(roles: Iterable[str]) -> str:
    return ", ".join("PUBLIC" if role == PUBLIC else identifier(role) for role in sorted(roles))


def _grant(objects: Objects, roles: Collection[str]) -> list[Step]:
    return [Step(f"GRANT SELECT ON {objects.wrapper} TO {_roles(roles)}")] if roles else []


def _as_one(steps: list[Step]) -> Step:
    return Step(";\n".join(step.sql for step in steps), blocks=any(step.blocks for step in steps))
