"""The kinds of optimization. A new kind is one more entry here."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from advisor.optimizations import Keeper, Scout, Survey
from advisor.postgres.database import Database


@dataclass(frozen=True)
class Kind:
    package: str  # imported on demand, as a scout brings sqlglot with it
    class_prefix: str
    needs_rewriter: bool = False  # it helps only those who send their queries through the rewriter

    def keeper(self, database: Database) -> Keeper:
        make: Callable[[Database], Keeper] = getattr(
            import_module(f"{self.package}.keeper"), f"{self.class_prefix}Keeper"
        )
        return make(database)

    def scout(self, survey: Survey) -> Scout:
        make: Callable[[Survey], Scout] = getattr(
            import_module(f"{self.package}.scout"), f"{self.class_prefix}Scout"
        )
        return make(survey)


KINDS = {
    "index": Kind("advisor.indexes", "Index"),
    "view": Kind("advisor.views", "View", needs_rewriter=True),
}


def keepers(database: Database) -> dict[str, Keeper]:
    return {name: kind.keeper(database) for name, kind in KINDS.items()}
