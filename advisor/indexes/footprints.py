"""Each candidate's size, build time and upkeep: roughly at first, from a sample once it may be chosen."""

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.facts import TableFacts
from advisor.indexes.sizes import Extent, needs_sample, rough_extent, sampled_extent
from advisor.indexes.upkeep import Upkeep, build_seconds
from advisor.optimizations import Footprint
from advisor.postgres.database import Database
from advisor.postgres.names import TableName

_UNKNOWN_SHARE = 0.3


class Footprints:
    def __init__(self, database: Database, upkeep: Upkeep) -> None:
        self._database = database
        self._upkeep = upkeep
        self._known: dict[str, Footprint] = {}
        self._settled: set[str] = set()
        self._shares: dict[tuple[TableName, str], float] = {}  # of the rows, by predicate

    def of(self, index: IndexDefinition, facts: TableFacts) -> Footprint:
        if index.name not in self._known:
            self._record(index, facts, rough_extent(index, facts, self._share(index, facts)))
        return self._known[index.name]

    def settle(self, index: IndexDefinition, facts: TableFacts) -> None:
        """Look at the table's rows, once."""
        wanted = index.name not in self._settled and needs_sample(index, facts)
        if wanted and (extent := sampled_extent(index, facts, self._database)):
            self._record(index, facts, extent)
        self._settled.add(index.name)

    def _share(self, index: IndexDefinition, facts: TableFacts) -> float:
        if index.predicate is None:
            return 1
        if (index.table, index.predicate) not in self._shares:
            extent = sampled_extent(index, facts, self._database)
            self._shares[index.table, index.predicate] = (
                extent.rows / facts.rows if extent else _UNKNOWN_SHARE
            )
        return self._shares[index.table, index.predicate]

    def _record(self, index: IndexDefinition, facts: TableFacts, extent: Extent) -> None:
        self._known[index.name] = Footprint(
            extent.size_bytes,
            build_seconds(index, facts, extent),
            self._upkeep.seconds_per_day(index, facts, extent),
        )
