"""The result of `advisor price`, as JSON and for a terminal."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

from advisor.games import limits
from advisor.games.explain import Sale
from advisor.games.game import Game
from advisor.mechanisms import Outcome, round_up
from advisor.reports.tables import table
from advisor.text import counted, printable


def _exact(amount: Fraction) -> str:
    """A cost, a bid or a sum of them in full, with no zeros at the end."""
    whole, part = divmod(int(amount * 10**limits.DIGITS), 10**limits.DIGITS)
    return f"{whole}.{part:0{limits.DIGITS}}".rstrip("0").rstrip(".")


def _billed(share: Fraction) -> str:
    return _exact(Fraction(round_up(share)))


def _aligned(amounts: Sequence[str]) -> list[Decimal]:
    """A column of amounts, all with as many places as the longest."""
    parts = [amount.partition(".") for amount in amounts]
    places = max([2, *(len(part) for _, _, part in parts)])
    return [Decimal(f"{whole}.{part:0<{places}}") for whole, _, part in parts]


def outcome_json(outcome: Outcome) -> dict[str, object]:
    grants = [
        {
            "user": grant.user,
            "optimization": grant.optimization,
            "from": grant.first,
            "to": grant.last,
            "payment": _billed(grant.payment),
        }
        for grant in outcome.grants
    ]
    return {"implemented": dict(outcome.implemented), "grants": grants}


def outcome_text(game: Game, outcome: Outcome) -> str:
    users = {bid.user for bid in game.bids}
    served = {grant.user for grant in outcome.grants}
    summary = (
        f"{game.mechanism.title} over {counted(game.slots, 'slot')}: "
        f"{len(outcome.implemented):,} of {counted(len(game.costs), 'optimization')} built, "
        f"{len(served):,} of {counted(len(users), 'user')} served."
    )
    parts = [summary]
    if game.costs:
        parts.append(_optimizations_table(game, outcome))
    if outcome.grants:
        payments = _aligned([_billed(grant.payment) for grant in outcome.grants])
        rows = [
            (grant.user, grant.optimization, grant.first, grant.last, payment)
            for grant, payment in zip(outcome.grants, payments, strict=True)
        ]
        parts.append(table(["User", "Optimization", "From slot", "To slot", "Pays"], rows))
    if unserved := sorted(users - served):
        parts.append(printable(f"Not served, and paying nothing: {', '.join(unserved)}"))
    return "\n\n".join(parts)


def _optimizations_table(game: Game, outcome: Outcome) -> str:
    payers = Counter(grant.optimization for grant in outcome.grants)
    paid: defaultdict[str, Fraction] = defaultdict(Fraction)
    for grant in outcome.grants:
        paid[grant.optimization] += Fraction(round_up(grant.payment))
    names = sorted(game.costs)
    rows = zip(
        names,
        _aligned([_exact(game.costs[name]) for name in names]),
        [f"slot {outcome.implemented[name]}" if name in outcome.implemented else "no" for name in names],
        [payers[name] for name in names],
        _aligned([_exact(paid[name]) for name in names]),
        strict=True,
    )
    return table(["Optimization", "Cost", "Built", "Payers", "Collected"], rows)


def explanation_json(sales: Sequence[Sale]) -> list[dict[str, object]]:
    return [
        {
            "slot": sale.slot,
            "optimization": sale.optimization,
            "holders": sale.holders,
            "rounds": [
                {
                    "users": each.size,
                    "share": _billed(each.share),
                    "dropped": {user: _exact(sale.residual_bids[user]) for user in each.dropped},
                }
                for each in sale.rounds
            ],
            "served": sale.served,
        }
        for sale in sales
    ]


def explanation_text(game: Game, sales: Sequence[Sale]) -> str:
    parts = ["\n".join(map(printable, _sale_lines(game, sale))) for sale in sales]
    if sales and game.mechanism.substitutes:
        parts.insert(0, "The lowest share is sold first, and its buyers leave the bidding for the others.")
    if sales and len({sale.slot for sale in sales}) < game.slots:
        parts.append("In the other slots no bid starts, so nobody new is served.")
    return "\n\n".join(parts)


def _sale_lines(game: Game, sale: Sale) -> Iterator[str]:
    bidders = counted(len(sale.residual_bids), "bidder")
    earlier = f" and {counted(sale.holders, 'user')} served earlier" if sale.holders else ""
    cost = _exact(game.costs[sale.optimization])
    yield f"Slot {sale.slot}, {sale.optimization} (cost {cost}): {bidders}{earlier}"
    for user in sorted(user for user, bid in sale.residual_bids.items() if not bid):
        yield f"  {user} bids 0 and takes no part."
    for number, each in enumerate(sale.rounds, start=1):
        dropped = ", ".join(f"{user} (bid {_exact(sale.residual_bids[user])})" for user in each.dropped)
        verdict = f"Dropped out: {dropped}." if dropped else "Nobody drops out."
        yield f"  Round {number}: {counted(each.size, 'user')}, share {_billed(each.share)}. {verdict}"
    if sale.served:
        yield f"  {'Now also' if sale.holders else 'Built, and'} serving {', '.join(sale.served)}."
    else:
        yield "  Nobody new is served." if sale.holders else "  Not built."
