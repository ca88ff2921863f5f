"""What goes into clearing the market, and what comes out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from advisor.optimizations import Optimization
from advisor.valuation.money import Cost


@dataclass(frozen=True)
class OwnBid:
    amount: Decimal  # for the slots from tonight on
    last_day: date


@dataclass(frozen=True)
class Bidders:
    payers: Mapping[str, str]  # each role that may buy, with who pays for it
    automatic: frozenset[str]  # roles that have not opted out
    rewriters: frozenset[str]  # roles that send their queries through the rewriter
    own_bids: Mapping[str, Mapping[str, OwnBid]] = field(default_factory=dict)  # by optimization and payer
    caps: Mapping[str, Decimal] = field(default_factory=dict)  # by payer

    def own_bids_for(self, payer: str, names: Iterable[str]) -> list[OwnBid]:
        return [self.own_bids[name][payer] for name in names if payer in self.own_bids.get(name, ())]


@dataclass(frozen=True)
class Stake:
    """One payer's interest in one optimization."""

    payer: str
    saving_per_day: Decimal
    measured: bool
    bid: Decimal  # for the rest of the period
    own_bid: bool
    share: Decimal | None = None  # what she owes so far, if she is served


@dataclass(frozen=True)
class Offer:
    optimization: Optimization
    cost: Cost
    size_bytes: int
    measured: bool  # the cost is that of the real object
    stakes: tuple[Stake, ...] = ()
    bundle: tuple[str, ...] = ()
    reason: str | None = None  # why it is not sold
    buyers_short: int | None = None  # how many more buyers would get it built

    @property
    def name(self) -> str:
        return self.optimization.name

    @property
    def holders(self) -> tuple[Stake, ...]:
        return tuple(stake for stake in self.stakes if stake.share is not None)
