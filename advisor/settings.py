"""The settings of `advisor.toml`, with their defaults. Each dataclass is one section."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal


@dataclass(frozen=True)
class Prices:
    compute_per_hour: Decimal = Decimal("1.00")
    storage_per_gb_month: Decimal = Decimal("1.00")
    currency: str = "USD"


@dataclass(frozen=True)
class Market:
    mechanism: Literal["auto", "additive", "substitutive"] = "auto"
    settle: Literal["period", "exit"] = "period"
    profile_days: int = 28


@dataclass(frozen=True)
class Trials:
    time_budget_seconds: float = 600
    statement_timeout_seconds: float = 60
    what_if: Literal["hypopg", "real"] = "hypopg"


@dataclass(frozen=True)
class Locks:
    timeout_seconds: float = 3
    attempts: int = 5


@dataclass(frozen=True)
class Views:
    users: tuple[str, ...] = ()


@dataclass(frozen=True)
class Account:
    roles: tuple[str, ...] = ()
    monthly_cap: Decimal | None = None


@dataclass(frozen=True)
class Exclude:
    roles: tuple[str, ...] = ()
    schemas: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()

    def covers(self, schema: str, table: str) -> bool:
        return schema in self.schemas or table in self.tables or f"{schema}.{table}" in self.tables


@dataclass(frozen=True)
class Settings:
    prices: Prices = Prices()
    market: Market = Market()
    trials: Trials = Trials()
    locks: Locks = Locks()
    views: Views = Views()
    exclude: Exclude = Exclude()
    accounts: Mapping[str, Account] = field(default_factory=dict)
