"""Has a user who did not pay try what others bought."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from psycopg import errors

from advisor.market.model import Offer
from advisor.postgres.database import connect, first_line
from advisor.postgres.names import VIEWS_SCHEMA
from astro_workload.observatory import Answers

DsnOf = Callable[[str], str]


@dataclass(frozen=True)
class Attempt:
    """The same request from a payer and from somebody else."""

    optimization: str
    kind: str
    description: str
    payer: str
    payer_got: str
    outsider: str
    outsider_got: str
    refused: bool


def attempts(offers: Iterable[Offer], answers: Mapping[str, Answers], dsn_of: DsnOf) -> list[Attempt]:
    """One for each kind that was sold, if possible by a user who wanted it and bid too little."""
    chances = [
        (offer, user)
        for offer in offers
        if offer.holders
        for user in answers
        if user not in {stake.payer for stake in offer.holders}
    ]
    chances.sort(key=lambda chance: -sum(each.bid for each in chance[0].stakes if each.payer == chance[1]))
    found: dict[str, Attempt | None] = {}
    for offer, outsider in chances:
        kind = offer.optimization.kind
        if not found.get(kind):
            found[kind] = attempt(offer, outsider, answers, dsn_of)
    return [each for each in found.values() if each]


def attempt(offer: Offer, outsider: str, answers: Mapping[str, Answers], dsn_of: DsnOf) -> Attempt | None:
    """None for an index that is in no plan of its first payer."""
    optimization, payer = offer.optimization, offer.holders[0].payer
    if optimization.kind == "view":
        (_, payer_got), (used, got) = (_read_view(dsn_of(user), offer) for user in (payer, outsider))
    else:
        table = str(optimization.tables[0])
        for statement in (each for each in answers[payer] if table in each):
            used, payer_got = _plan_with_index(dsn_of(payer), offer, statement)
            if used:
                break
        else:
            return None
        used, got = _plan_with_index(dsn_of(outsider), offer, statement)
    return Attempt(
        offer.name, optimization.kind, optimization.description, payer, payer_got, outsider, got, not used
    )


def _read_view(dsn: str, offer: Offer) -> tuple[bool, str]:
    with connect(dsn) as connection:
        try:
            [(rows,)] = connection.execute(f"SELECT count(*) FROM {VIEWS_SCHEMA}.{offer.name}".encode())
        except errors.InsufficientPrivilege as error:
            return False, f"ERROR: {first_line(error)}"
    return True, f"{rows:,} rows"


def _plan_with_index(dsn: str, offer: Offer, statement: str) -> tuple[bool, str]:
    """Whether the plan uses the index, and how it reads the index's table."""
    with connect(dsn) as connection:
        [(plans,)] = connection.execute(f"EXPLAIN (FORMAT JSON) {statement}".encode())
    nodes = list(_nodes(plans[0]["Plan"]))
    table = offer.optimization.tables[0].name
    with_index = [node for node in nodes if node.get("Index Name") == offer.name]
    scan = (with_index or [node for node in nodes if node.get("Relation Name") == table])[0]
    source = f"using {scan['Index Name']}" if "Index Name" in scan else f"on {table}"
    return bool(with_index), f"{scan['Node Type']} {source}"


def _nodes(plan: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield plan
    for child in plan.get("Plans", ()):
        yield from _nodes(child)
