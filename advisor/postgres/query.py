"""A user's query, before and after the server has been asked about it."""

from dataclasses import dataclass

from advisor.postgres.names import TableName
from advisor.workload.model import Usage

QueryKey = tuple[str, str]  # the user and the shape's fingerprint


@dataclass(frozen=True)
class Demand:
    """How often a user is expected to run a shape."""

    usage: Usage
    per_day: float
    logged_seconds: float | None  # the mean for one execution
    sped_up: bool = False  # she held a grant meanwhile, so the logged time may lie below the baseline

    @property
    def key(self) -> QueryKey:
        return self.usage.user, self.usage.shape.fingerprint


@dataclass(frozen=True)
class Query:
    """A demand that is safe to plan, with its baseline: every gate shut."""

    demand: Demand
    statements: tuple[str, ...]  # vetted samples; the first is the one that was planned
    search_path: tuple[str, ...]  # the user's, as schema names that exist
    tables: frozenset[TableName]  # that the plan reads or writes, through views; partitions as their root
    written: frozenset[TableName]
    cost: float  # the planner's
    seconds: float  # one execution: logged, or else from the planner's cost
    # Reads that may be timed: the statements, or a write's lookup as a SELECT. Empty if there is none.
    timeable: tuple[str, ...]
    buyer: bool = True  # False: counts only for the upkeep that its writes cause

    @property
    def key(self) -> QueryKey:
        return self.demand.key

    @property
    def user(self) -> str:
        return self.demand.usage.user

    @property
    def per_day(self) -> float:
        return self.demand.per_day
