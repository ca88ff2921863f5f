"""Which tables may be given an index, and the reason for each that may not."""

import psycopg

from advisor.indexes.facts import TableFacts, read_facts
from advisor.optimizations import PassedOver, Survey
from advisor.postgres.catalog import Table
from advisor.postgres.explain import reason_for
from advisor.postgres.names import OWN_SCHEMAS, TableName

_FEWEST_PAGES = 4


class Tables:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._facts: dict[TableName, TableFacts | None] = {}
        self._reasons: dict[TableName, str] = {}
        # An index on a partitioned table lies on every partition.
        self._excluded = {
            table.root or name
            for name, table in survey.catalog.tables.items()
            if survey.settings.exclude.covers(name.schema, name.name)
        }

    @property
    def passed_over(self) -> list[PassedOver]:
        return [PassedOver(f"indexes on {name}", reason) for name, reason in sorted(self._reasons.items())]

    def facts(self, name: TableName) -> TableFacts | None:
        """Of the table, or of the root if it is a partition. None if it can have no index of ours."""
        tables = self._survey.catalog.tables
        table = tables.get(name)
        if table is None or name.schema in OWN_SCHEMAS:
            return None
        table = tables.get(table.root or name, table)
        if table.name not in self._facts:
            found = self._obstacle(table) or self._read(table)
            self._facts[table.name] = None if isinstance(found, str) else found
            if isinstance(found, str):
                self._reasons[table.name] = found
        return self._facts[table.name]

    def indexable(self, name: TableName) -> TableFacts | None:
        """As `facts`, but None for a table that is too small to gain."""
        facts = self.facts(name)
        if facts and facts.pages < _FEWEST_PAGES:
            self._reasons[facts.table.name] = "the table is so small that reading it whole is as quick"
            return None
        return facts

    def _obstacle(self, table: Table) -> str | None:
        if table.kind == "v":
            return "a view has no rows of its own"
        if table.kind == "f":
            return "a foreign table cannot be indexed"
        if table.name in self._excluded:
            return "the settings exclude it"
        return None if table.owned else "the advisor's role does not own the table"

    def _read(self, table: Table) -> TableFacts | str:
        database = self._survey.database
        try:
            facts = read_facts(database, table)
        except psycopg.Error as error:
            if database.connection.broken:
                raise
            return f"it could not be examined: {reason_for(error.sqlstate)}"
        return facts if facts.columns else "the table is gone"
