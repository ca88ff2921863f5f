"""One slot of the market: who is served, and at what share. No I/O."""

from collections import defaultdict
from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from math import ceil

from advisor.market.bidding import Bidding
from advisor.market.model import Bidders, Offer, Stake
from advisor.mechanisms import add_on_slot, round_up, subst_on_slot
from advisor.optimizations import Effect
from advisor.settings import Settings
from advisor.valuation.money import SMALLEST, ZERO, round_down
from advisor.valuation.overlaps import Game, Lot, arrange
from advisor.valuation.savings import Savings


@dataclass(frozen=True)
class Clearing:
    offers: Mapping[str, Offer]
    relied_on: Mapping[str, list[Effect]]  # by optimization: what the bids for it rest on

    @property
    def sold(self) -> frozenset[str]:
        return frozenset(name for name, offer in self.offers.items() if offer.holders)


def clear(
    offers: Mapping[str, Offer],
    for_sale: Set[str],
    savings: Savings,
    bidders: Bidders,
    settings: Settings,
    days: int,
) -> Clearing:
    """Serve whom the mechanisms serve, with `days` slots left. `offers` come with their holders so far."""
    return _Slot(offers, Bidding(offers, savings, bidders, settings, days)).run(
        _games(offers, for_sale, savings, settings, days), for_sale
    )


def _games(
    offers: Mapping[str, Offer], for_sale: Set[str], savings: Savings, settings: Settings, days: int
) -> list[Game]:
    seconds_per_money = 3600 / float(settings.prices.compute_per_hour)
    break_even = {name: float(offer.cost.total) * seconds_per_money / days for name, offer in offers.items()}
    sold = _sold_lots(offers)
    # Apart, so that what cannot be bought tonight never draws something that can into its bundle.
    return [
        game
        for names in (offers.keys() & for_sale, offers.keys() - for_sale)
        for game in arrange(
            savings, {name: break_even[name] for name in names}, sold, settings.market.mechanism
        )
    ]


def _sold_lots(offers: Mapping[str, Offer]) -> dict[str, Lot]:
    """A bundle stays one lot only while its members have the same holders, or their shares would differ."""
    alike: dict[tuple[Lot, frozenset[str]], list[str]] = defaultdict(list)
    for name, offer in sorted(offers.items()):
        if offer.holders:
            alike[offer.bundle or (name,), frozenset(each.payer for each in offer.holders)].append(name)
    return {name: tuple(names) for names in alike.values() for name in names}


class _Slot:
    def __init__(self, offers: Mapping[str, Offer], bidding: Bidding) -> None:
        self._offers = offers
        self._bidding = bidding
        self._holders = {name: {each.payer: each for each in offer.holders} for name, offer in offers.items()}
        for name, offer in offers.items():
            for stake in offer.holders:
                bidding.hold(stake.payer, name, stake.share or ZERO)

    def run(self, games: list[Game], for_sale: Set[str]) -> Clearing:
        # What a payer gets in a later game can raise her saving in an earlier one, so those are played again.
        playable = [game for game in games if game[0][0] in for_sale]
        served = -1
        while served < (served := sum(map(len, self._holders.values()))):
            for game in playable:
                self._play(game)
        # What is left for each payer is valued anew, on top of all that she holds now.
        offers = [offer for game in games for lot in game for offer in self._results(lot, game, for_sale)]
        return Clearing({offer.name: offer for offer in offers}, self._bidding.relied_on)

    def _cost(self, lot: Lot) -> Fraction:
        return sum((Fraction(self._offers[name].cost.total) for name in lot), Fraction())

    def _play(self, game: Game) -> None:
        stakes = {lot: self._bidding.stakes(lot) for lot in game}
        if len(game) == 1:
            (lot,) = game
            bids = {payer: Fraction(_usable(stake.bid, lot)) for payer, stake in stakes[lot].items()}
            served = add_on_slot(self._cost(lot), self._holders[lot[0]].keys(), bids)
            self._serve(lot, [stakes[lot][payer] for payer in served if payer in stakes[lot]])
            return
        # Games are formed anew each night, so a payer may hold two of one game. She counts for both.
        held = {f"{payer}\0{name}": name for (name,) in game for payer in self._holders[name]}
        holding = {payer for (name,) in game for payer in self._holders[name]}
        wishes: dict[str, dict[str, Fraction]] = {}
        for lot in game:
            for payer in stakes[lot].keys() - holding:
                wishes.setdefault(payer, {})[lot[0]] = Fraction(stakes[lot][payer].bid)
        given = subst_on_slot({lot[0]: self._cost(lot) for lot in game}, held, wishes)
        for lot in game:
            self._serve(lot, [stakes[lot][payer] for payer in wishes if given.get(payer) == lot[0]])

    def _serve(self, lot: Lot, newcomers: list[Stake]) -> None:
        if not newcomers:
            return
        for name in lot:
            holders = self._holders[name]
            holders.update({stake.payer: self._part(stake, name, lot) for stake in newcomers})
            share = round_up(self._cost((name,)) / len(holders))
            for payer, stake in holders.items():
                holders[payer] = replace(stake, share=share)
            for stake in newcomers:
                self._bidding.hold(stake.payer, name, share)

    def _part(self, stake: Stake, name: str, lot: Lot) -> Stake:
        """A bundle's saving and bid, divided among its members as its cost is."""
        weight = self._cost((name,)) / self._cost(lot)
        return replace(
            stake,
            saving_per_day=round_down(Fraction(stake.saving_per_day) * weight),
            bid=round_up(Fraction(_usable(stake.bid, lot)) * weight),
        )

    def _results(self, lot: Lot, game: Game, for_sale: Set[str]) -> list[Offer]:
        others = self._bidding.stakes(lot)
        bids = sorted((_usable(stake.bid, lot) for stake in others.values()), reverse=True)
        short = min(
            (ceil(self._cost(lot) / Fraction(bid)) - count for count, bid in enumerate(bids, 1) if bid),
            default=None,
        )
        results = []
        for name in lot:
            offer = self._offers[name]
            stakes = {payer: self._part(stake, name, lot) for payer, stake in others.items()}
            stakes.update(self._holders[name])
            sold = bool(self._holders[name])
            reason = offer.reason or _why_unsold(others, short, name in for_sale and len(game) > 1)
            results.append(
                replace(
                    offer,
                    stakes=tuple(stakes[payer] for payer in sorted(stakes)),
                    bundle=lot if len(lot) > 1 else (),
                    reason=None if sold else reason,
                    buyers_short=short if not sold and not offer.reason and short and short > 0 else None,
                )
            )
        return results


def _usable(bid: Decimal, lot: Lot) -> Decimal:
    """Each member's share is rounded up, and their sum must stay within the bid."""
    return max(ZERO, bid - SMALLEST * (len(lot) - 1))


def _why_unsold(stakes: Mapping[str, Stake], buyers_short: int | None, has_substitutes: bool) -> str:
    if not stakes:
        return "it saves nobody anything beyond what they hold"
    if not any(stake.saving_per_day or stake.bid for stake in stakes.values()):
        return f"nobody's saving is worth {SMALLEST} a day"
    if buyers_short is None:
        return "nobody bids: opted out, at a cap, not using the rewriter, or a saving that cannot be timed"
    if buyers_short > 0:
        return "the bids do not cover its cost in equal shares"
    return "its bidders hold a substitute" if has_substitutes else "it has not been measured yet"
