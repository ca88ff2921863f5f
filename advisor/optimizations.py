"""What the market knows of an index or a view. A kind is a `Scout` and a `Keeper`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from advisor.postgres.catalog import Catalog
from advisor.postgres.database import Database, Step
from advisor.postgres.names import TableName
from advisor.postgres.query import Query, QueryKey
from advisor.settings import Settings

PUBLIC = "public"  # as a grantee; PostgreSQL lets no role have this name
QUICK_SECONDS = 0.02  # a rough timing of a quicker query would be mostly noise


@dataclass(frozen=True)
class Optimization:
    """An index or a view as plain data. It is stored, so an old `spec` must stay readable."""

    name: str  # [a-z0-9_], at most 48 characters, ending in a hash of the definition
    kind: str
    description: str = field(compare=False)  # one line
    tables: tuple[TableName, ...] = field(compare=False)
    spec: Mapping[str, Any] = field(compare=False)  # JSON that only its kind reads


@dataclass(frozen=True)
class Footprint:
    size_bytes: int
    build_seconds: float
    upkeep_seconds_per_day: float  # slower writes, marks and refreshes


@dataclass(frozen=True)
class Candidate:
    optimization: Optimization
    footprint: Footprint


@dataclass(frozen=True)
class Effect:
    """One way to run a query, open to a user who holds everything in `uses`.

    Of the ways open to her, the query takes the one of the lowest rank, be it faster or not.
    """

    query: QueryKey
    uses: frozenset[str]
    seconds_saved: float  # for one execution, against shut gates; negative for a slowdown
    # The planner's cost as a share of the baseline's. Less 1 for a view, as the rewriter chooses first.
    rank: float
    seconds_before: float
    measured: bool = False
    fresh_share: float = 1  # of the executions, those that it speeds up; `seconds_saved` allows for it


@dataclass(frozen=True)
class PassedOver:
    subject: str  # a candidate's description, or a table
    reason: str


@dataclass(frozen=True)
class Proposal:
    candidates: tuple[Candidate, ...] = ()
    effects: tuple[Effect, ...] = ()
    passed_over: tuple[PassedOver, ...] = ()


@dataclass(frozen=True)
class Survey:
    """What a scout works from."""

    database: Database
    catalog: Catalog
    settings: Settings
    queries: tuple[Query, ...]
    seconds_per_cost: float  # calibrated on this server
    break_even: Callable[[Footprint], float]  # the seconds a day that it must save to pay for itself
    rewriter_users: frozenset[str] = frozenset()
    jobs: int = 1
    replicas: tuple[str, ...] = ()


class Scout(Protocol):
    """Finds and values optimizations of one kind. Made from a `Survey`; it may cache between calls."""

    def propose(
        self,
        *,
        kept: Sequence[Optimization] = (),
        listed: Sequence[Optimization] = (),
        refused: Collection[str] = (),
        room_bytes: int | None = None,
    ) -> Proposal:
        """Estimate `kept` and `listed`, and search for what to add to `kept`, never one of `refused`.

        With `room_bytes`, the additions are the set that saves most and fits, whatever it costs. Without,
        they are those that pay for themselves, and a few runners-up. The effects cover the subsets of the
        candidates that a user could hold. Nothing in the database changes.
        """

    def measure(
        self,
        built: Sequence[Optimization],
        effects: Sequence[Effect],
        deadline: float,
        *,
        rough: bool = False,
    ) -> Proposal:
        """Time `effects`, in the order given, each with exactly its gates open, until `deadline`.

        `deadline` is on `time.monotonic`. The result has the effects that were timed, with any more that
        the real objects give rise to, and each of `built` with its real size and upkeep. An effect that
        is not `measured` is a better estimate. If `rough`, that will do for a slow query.
        """

    def plans(self, optimizations: Sequence[Optimization], effect: Effect) -> tuple[str, str]:
        """The query's plan before and after, as text."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Condition:
    """An optimization as the catalog has it now."""

    grantees: frozenset[str] = frozenset()  # who was granted it directly, `PUBLIC` included
    faults: tuple[str, ...] = ()  # what `Keeper.build` would repair: missing, invalid, a lost gate
    obsolete: str | None = None  # why it can never be built again, such as a dropped table


class Keeper(Protocol):
    """Builds and guards optimizations of one kind. Made from a `Database`.

    Steps are the difference from the catalog as it is now: none when there is nothing to do, and the
    rest of the job after an interruption. Asking for them works before the schema is installed.
    """

    def build(self, optimization: Optimization) -> list[Step]:
        """Build or repair it, opening it to nobody new."""

    def admit(self, optimization: Optimization, roles: Collection[str]) -> list[Step]:
        """Grant and revoke until exactly `roles` hold it, in open connections too."""

    def maintain(self, optimization: Optimization) -> list[Step]:
        """The nightly upkeep, such as a refresh."""

    def drop(self, optimization: Optimization) -> list[Step]: ...

    def sweep(self, known: Collection[str]) -> list[Step]:
        """Drop whatever of this kind the advisor made under any other name."""

    def inspect(self, optimization: Optimization) -> Condition: ...

    def size(self, optimization: Optimization) -> int: ...

    def plain_ddl(self, optimization: Optimization) -> list[str]:
        """Ungated statements that psql can run in a database without the advisor."""

    def instructions(self, optimization: Optimization) -> str:
        """How a holder uses it, for `advisor.my_grants`."""
