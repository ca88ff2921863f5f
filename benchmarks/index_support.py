"""What the parts of `benchmarks.index_targets` share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from advisor.indexes.definition import IndexDefinition
from advisor.market.advice import Advice
from advisor.market.model import Offer
from advisor.postgres.database import Connection
from advisor.postgres.names import TableName
from advisor.settings import Prices
from advisor.workload.model import Usage
from advisor.workload.shapes import shape_of
from benchmarks.tpc import PEERS

MB = 10**6  # as the peers count


@dataclass(frozen=True)
class Result:
    subject: str
    ours: str
    peers: str
    target: str
    met: bool


def usage(user: str, samples: Sequence[str], executions: int = 1, seconds: float | None = None) -> Usage:
    shape = shape_of(samples[0])
    assert shape
    timed = 0 if seconds is None else executions
    return Usage(user, shape, executions, tuple(samples), timed, round((seconds or 0) * 1e6 * timed))


def peer_set(name: str) -> list[IndexDefinition]:
    found = re.findall(r"ON (?:public\.)?(\w+) \((.*)\)", (PEERS / f"{name}.sql").read_text())
    return [IndexDefinition.on(TableName("public", table), *columns.split(",")) for table, columns in found]


def advised(advice: Advice) -> list[IndexDefinition]:
    return [IndexDefinition.of(offer.optimization) for offer in advice.offers]


class Stopwatch:
    """The CPU time of a connection's server process, which other work disturbs least (Linux)."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._counter = Path(f"/proc/{connection.info.backend_pid}/schedstat")

    def read(self) -> float:
        return int(self._counter.read_text().split()[0]) / 1e9

    def seconds(self, statement: str) -> float:
        before = self.read()
        self.connection.execute(statement.encode())
        return self.read() - before


def quoted_seconds(offers: Sequence[Offer], prices: Prices) -> dict[str, float]:
    """The seconds a day that each buyer was told she would save by what she is served."""
    quotes: dict[str, float] = {}
    for stake in (stake for offer in offers for stake in offer.holders):
        seconds = float(stake.saving_per_day / prices.compute_per_hour) * 3600
        quotes[stake.payer] = quotes.get(stake.payer, 0) + seconds
    return quotes


def quote_results(workload: str, quoted: Mapping[str, float], saved: Mapping[str, float]) -> list[Result]:
    for user in sorted(quoted):
        print(f"{workload}: {user} was quoted {quoted[user]:.3f} s a day and saves {saved[user]:.3f} s")
    true = sum(quote for user, quote in quoted.items() if abs(saved[user] - quote) <= 0.25 * quote)
    share = true / sum(quoted.values()) if quoted else 0
    slower = sum(saved[user] < 0 for user in quoted)
    return [
        Result(f"{workload}, quoted money within 25%", f"{share:.0%}", "", "90% or more", share >= 0.9),
        Result(f"{workload}, buyers slower overall", f"{slower} of {len(quoted)}", "", "none", not slower),
    ]
