"""Makes the database match the books, by the difference alone."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial

import psycopg

from advisor.errors import BusyError
from advisor.market.kinds import keepers
from advisor.market.wanted import Wanted
from advisor.postgres.database import Database, Step, first_line


@dataclass
class Reconciler:
    """One failure stops nothing else: it is noted in `problems`, and the next run tries again."""

    database: Database
    dry_run: bool = False
    steps: list[Step] = field(default_factory=list)  # sent, or in a dry run to be sent
    problems: dict[str, str] = field(default_factory=dict)  # by what was being done

    def __post_init__(self) -> None:
        self.keepers = keepers(self.database)

    def match(self, wanted: Collection[Wanted]) -> None:
        for each in wanted:
            self.restore(each)
        self.sweep({each.optimization.name for each in wanted})

    def restore(self, wanted: Wanted) -> psycopg.Error | BusyError | None:
        """Build or repair, then grant and revoke. Return what kept it from being built."""
        optimization = wanted.optimization
        keeper = self.keepers[optimization.kind]
        error = self.apply(f"build {optimization.name}", partial(keeper.build, optimization))
        self.apply(f"grant {optimization.name}", partial(keeper.admit, optimization, sorted(wanted.roles)))
        return error

    def maintain(self, wanted: Collection[Wanted]) -> None:
        for each in wanted:
            keeper = self.keepers[each.optimization.kind]
            self.apply(f"keep up {each.optimization.name}", partial(keeper.maintain, each.optimization))

    def sweep(self, known: Collection[str]) -> None:
        for kind, keeper in self.keepers.items():
            self.apply(f"drop each {kind} that nobody pays for", partial(keeper.sweep, known))

    def forgive(self, name: str) -> None:
        """It is no longer wanted, so failing at it is no problem."""
        self.problems = {task: text for task, text in self.problems.items() if not task.endswith(f" {name}")}

    def apply(self, task: str, plan: Callable[[], list[Step]]) -> psycopg.Error | BusyError | None:
        self.problems.pop(task, None)
        planned: list[Step] = []

        def recorded() -> list[Step]:
            steps = plan()
            planned.extend([step for step in steps if step not in planned])
            return [] if self.dry_run else steps

        try:
            self.database.converge(recorded)
        except (BusyError, psycopg.Error) as error:
            if self.database.connection.broken or self.database.connection.closed:
                raise
            self.problems[task] = f"Could not {task}: {first_line(error)}"
            return error
        self.steps += planned
        return None
