"""Each payer's bid for a lot: her own, or else her saving on top of what she holds."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal

from advisor.market.kinds import KINDS
from advisor.market.model import Bidders, Offer, Stake
from advisor.optimizations import Effect
from advisor.settings import Settings
from advisor.valuation.money import ZERO, compute_price, round_down
from advisor.valuation.overlaps import Lot
from advisor.valuation.savings import Gain, Savings


class Bidding:
    def __init__(
        self, offers: Mapping[str, Offer], savings: Savings, bidders: Bidders, settings: Settings, days: int
    ) -> None:
        self._savings = savings
        self._bidders = bidders
        self._settings = settings
        self._days = days
        self._rewritten = {
            name for name, each in offers.items() if KINDS[each.optimization.kind].needs_rewriter
        }
        self._held: dict[str, dict[str, Decimal]] = defaultdict(dict)
        self._left = {  # paid for, but her own bid has run out, and the grant with it
            (stake.payer, name)
            for name, offer in offers.items()
            for stake in offer.holders
            if stake.own_bid
            and not any(bid.amount for bid in bidders.own_bids_for(stake.payer, offer.bundle or (name,)))
        }
        self.relied_on: dict[str, list[Effect]] = defaultdict(list)  # by optimization

    def hold(self, payer: str, name: str, share: Decimal) -> None:
        self._held[payer][name] = share

    def stakes(self, lot: Lot) -> dict[str, Stake]:
        """By payer, for those who do not hold the lot and gain from it or have bid for it."""
        roles: dict[str, list[str]] = {
            payer: [] for name in lot for payer in self._bidders.own_bids.get(name, ())
        }
        for role in self._savings.users(lot):
            if role in self._bidders.payers:
                roles.setdefault(self._bidders.payers[role], []).append(role)
        found = (self._stake(payer, roles[payer], lot) for payer in roles if lot[0] not in self._held[payer])
        return {stake.payer: stake for stake in found if stake}

    def _stake(self, payer: str, roles: list[str], lot: Lot) -> Stake | None:
        users = [role for role in roles if all(self._can_use(role, payer, name) for name in lot)]
        # One who does not use the rewriter bids nothing, but is shown what it would save her.
        gains = {role: self._gain(role, payer, lot) for role in users or roles}
        proven = sum(gain.proven for gain in gains.values())
        measured = proven > 0 and all(gain.measured for gain in gains.values())
        hoped = proven if proven > 0 else sum(gain.seconds for gain in gains.values())
        saving = self._money(hoped)
        own = [each.amount for each in self._bidders.own_bids_for(payer, lot)]
        automatic = self._bidders.automatic.intersection(users)
        if own or automatic:
            for name in lot:
                self.relied_on[name] += [effect for gain in gains.values() for effect in gain.effects]
        if own:
            return Stake(payer, saving, measured, sum(own, ZERO), own_bid=True)
        if hoped <= 0:
            return None
        # The grant goes to all of an account's roles, so a slowdown counts even for one that opted out.
        seconds = sum(
            gains[role].proven if role in automatic else min(0, gains[role].proven) for role in users
        )
        bid = self._money(seconds) * self._days
        if payer in self._bidders.caps:
            left = self._bidders.caps[payer] - sum(self._held[payer].values())
            bid = max(ZERO, min(bid, round_down(left)))
        return Stake(payer, saving, measured, bid, own_bid=False)

    def _gain(self, role: str, payer: str, lot: Lot) -> Gain:
        """What she has left must make her buy neither its twin nor what only helps together with it."""
        paid_for = self._used(role, payer)
        granted = {name for name in paid_for if (payer, name) not in self._left}
        cases = [paid_for] if granted == paid_for else [granted, paid_for]
        return min((self._savings.gain(role, set(lot), held) for held in cases), key=lambda gain: gain.proven)

    def _can_use(self, role: str, payer: str, name: str) -> bool:
        return (
            name not in self._rewritten
            or role in self._bidders.rewriters
            or payer in self._bidders.own_bids.get(name, ())
        )

    def _used(self, role: str, payer: str) -> set[str]:
        if self._settings.market.mechanism != "auto":
            return set()  # the paper's pure forms value each optimization alone
        return {name for name in self._held[payer] if self._can_use(role, payer, name)}

    def _money(self, seconds: float) -> Decimal:
        return round_down(compute_price(max(0, seconds), self._settings.prices))
