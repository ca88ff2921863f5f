"""Builds gated indexes, grants them and drops them. Every step comes from the catalog as it is now."""

from collections.abc import Collection
from typing import Any

from advisor.indexes import ddl
from advisor.indexes.definition import IndexDefinition
from advisor.indexes.layout import Layout, drop_parts, read_parts
from advisor.optimizations import Condition, Optimization
from advisor.postgres.database import Database, Step
from advisor.postgres.names import GATE_SCHEMA, TableName
from advisor.sql_files import named_queries

_SQL = named_queries("gates")


class IndexKeeper:
    def __init__(self, database: Database) -> None:
        self._database = database

    def build(self, optimization: Optimization) -> list[Step]:
        layout, gate = self._layout(optimization), self._gate()
        if layout.obsolete:
            return []
        repairs = list(_gate_repairs(gate).values())
        # Without this, a table's owner could no longer change the type of an indexed column.
        owners = {table.owner for table in layout.tables if not table.owner_sees_gate}
        if outsiders := set(gate.outsiders if gate else ()) - {table.owner for table in layout.tables}:
            repairs.append(f"REVOKE ALL ON SCHEMA {GATE_SCHEMA} FROM {ddl.grantees(outsiders)} CASCADE")
        if owners:
            repairs.append(f"GRANT USAGE ON SCHEMA {GATE_SCHEMA} TO {ddl.grantees(owners)}")
        if not self._tickets(optimization.name):
            defaults = [row.role for row in self._database.rows(_SQL["default_grantees"])]
            owner = gate.owner if gate else self._database.role
            repairs.append(ddl.create_ticket(optimization.name, owner, defaults))
        if _gate_repairs(gate):
            repairs += self._all_invalidations()
        return [Step("; ".join(repairs))] * bool(repairs) + layout.steps()

    def admit(self, optimization: Optimization, roles: Collection[str]) -> list[Step]:
        name, layout = optimization.name, self._layout(optimization)
        wanted = {row.name for row in self._database.rows(_SQL["roles"], [list(roles)])}
        grants = self._database.rows(_SQL["grants"], [name])
        holders = {grant.role for grant in grants}
        # Only a cascade removes what one holder has granted to another, so then everybody starts afresh.
        keep = holders & wanted if all(grant.plain for grant in grants) else set()
        changes = [ddl.revoke(name, holders - keep)] if holders - keep else []
        changes += [ddl.grant(name, wanted - keep)] if wanted - keep else []
        if not changes or (layout.obsolete and not self._tickets(name)):
            return []
        # In one transaction: nothing in the catalog would show that a crash had come between the two.
        return [Step("; ".join([*changes, *layout.invalidations()]))]

    def maintain(self, optimization: Optimization) -> list[Step]:
        return []

    def drop(self, optimization: Optimization) -> list[Step]:
        return self._drop(optimization.name)

    def sweep(self, known: Collection[str]) -> list[Step]:
        return [step for name in self._tickets() if name not in known for step in self._drop(name)]

    def inspect(self, optimization: Optimization) -> Condition:
        layout = self._layout(optimization)
        grantees = frozenset(grant.role for grant in self._database.rows(_SQL["grants"], [optimization.name]))
        faults = () if layout.obsolete else (*_gate_repairs(self._gate()), *layout.faults)
        return Condition(grantees, faults, layout.obsolete)

    def size(self, optimization: Optimization) -> int:
        oids = [part.oid for part in self._layout(optimization).kept.values()]
        return int(self._database.value(_SQL["size"], [oids]))

    def plain_ddl(self, optimization: Optimization) -> list[str]:
        # Under another name, or a later run would take it for one of its own that has lost its gate.
        return self._layout(optimization).plain_ddl(f"{optimization.name}_idx")

    def instructions(self, optimization: Optimization) -> str:
        return "Nothing to change: the planner uses this index for your queries as they are."

    def _layout(self, optimization: Optimization) -> Layout:
        return Layout(self._database, IndexDefinition.of(optimization))

    def _gate(self) -> Any:
        return next(iter(self._database.rows(_SQL["gate"])), None)

    def _tickets(self, name: str | None = None) -> list[str]:
        return [row.name for row in self._database.rows(_SQL["tickets"], [name])]

    def _all_invalidations(self) -> list[str]:
        """What an altered `is_open` answered is still cached for every index."""
        return [
            ddl.invalidate(TableName(part.schema, part.table_name), TableName(part.schema, part.name))
            for name in self._tickets()
            for part in read_parts(self._database, name)
            if not part.partitioned
        ]

    def _drop(self, name: str) -> list[Step]:
        """The ticket goes last, so that `sweep` finds whatever an interruption leaves."""
        steps = drop_parts(read_parts(self._database, name))
        if self._tickets(name):
            # CREATE TABLE ... LIKE copies the gate to tables that are not ours. Only a cascade reaches those.
            steps.append(Step(f"DROP FUNCTION IF EXISTS {ddl.ticket(name)} CASCADE", blocks=True))
        return steps


def _gate_repairs(gate: Any) -> dict[str, str]:
    """What is wrong with the objects that all gates share, and the SQL that mends each."""
    if gate is None:
        return {}
    statement, body = ddl.gate_function()
    repairs = {}
    if not gate.has_operator:
        repairs["the gate's operator is missing"] = ddl.gate_operator()
    if gate.source != body or not gate.as_declared:
        repairs[f"the gate's function {GATE_SCHEMA}.is_open was changed or dropped"] = statement
    if not gate.public:
        repairs[f"PUBLIC may not execute {GATE_SCHEMA}.is_open, so writes fail"] = (
            f"GRANT EXECUTE ON FUNCTION {GATE_SCHEMA}.is_open TO PUBLIC"
        )
    return repairs
