"""Keeps the books' roles and payers in step with the server's roles and with the settings."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from typing import Any

from advisor.errors import InputError
from advisor.market.model import Bidders, OwnBid
from advisor.market.periods import period_start
from advisor.postgres.database import Database
from advisor.postgres.schema import installed_version
from advisor.postgres.shared_names import readable_names
from advisor.settings import Settings
from advisor.sql_files import named_queries
from advisor.valuation.money import ZERO

_SQL = named_queries("roles")


@dataclass(frozen=True)
class Roster:
    bidders: Bidders
    names: Mapping[str, str]  # the role that a name in a log or in the settings means, former names too
    barred: Mapping[str, str]  # why each of the other roles cannot buy
    warnings: tuple[str, ...]


def check_accounts(database: Database, settings: Settings) -> None:
    logins = set(readable_names(database, _SQL["logins"]).values())
    aliases = dict(database.rows(_SQL["aliases"])) if installed_version(database) else {}
    for name in sorted((logins | aliases.keys()) & settings.accounts.keys()):
        known_as = {name, *(each for each in aliases.get(name, ()) if each not in logins)}
        if known_as.isdisjoint(settings.accounts[name].roles):
            raise InputError(
                f'The account "{name}" has the name of a role that is not in it, so their bills would mix. '
                "Add that role to the account, or rename the account."
            )


def update_roster(database: Database, settings: Settings, day: date) -> Roster:
    """Call it within a transaction."""
    _follow_server(database, settings.accounts)
    rows = database.rows(_SQL["roles"], {"period": period_start(day)})
    names = {former: row.name for row in rows for former in row.former_names} | {r.name: r.name for r in rows}
    account_of = {
        names[role]: name for name, each in settings.accounts.items() for role in each.roles if role in names
    }
    excluded = {names.get(role) for role in settings.exclude.roles}
    rewriters = {names.get(role) for role in settings.views.users}
    listed = [*settings.exclude.roles, *settings.views.users]
    listed += [role for account in settings.accounts.values() for role in account.roles]
    warnings = [f'The settings name "{role}", which is no role.' for role in listed if role not in names]
    payers, barred = {}, {}
    for row in rows:
        payer = account_of.get(row.name, row.name)
        if payer != row.payer and row.holds:
            # Moving her now would sell her the same saving under two names.
            warnings.append(
                f'"{row.name}" holds grants, so "{row.payer}" pays for her until the period ends.'
            )
            payer = row.payer
        elif payer != row.payer:
            database.rows(_SQL["set_payer"], {"role": row.name, "payer": payer})
        if reason := _why_barred(row, row.name in excluded):
            barred[row.name] = reason
        else:
            payers[row.name] = payer
    bidders = Bidders(
        payers=payers,
        automatic=frozenset(row.name for row in rows if row.autobid),
        rewriters=frozenset(
            row.name for row in rows if (row.name in rewriters if row.use_views is None else row.use_views)
        ),
        own_bids=_own_bids(database, payers, day),
        caps=_caps(settings, payers, account_of),
    )
    return Roster(bidders, names, barred, tuple(warnings))


def less_spent(database: Database, bidders: Bidders, day: date) -> Bidders:
    """Caps and own bids, less what is owed for sales that have ended in this period, tonight's too."""
    caps, own_bids = dict(bidders.caps), {name: dict(bids) for name, bids in bidders.own_bids.items()}
    for payer, name, by_own_bid, share in database.rows(_SQL["spent"], {"period": period_start(day)}):
        if payer in caps:
            caps[payer] -= share
        if by_own_bid and (bid := own_bids.get(name, {}).get(payer)):
            own_bids[name][payer] = replace(bid, amount=max(ZERO, bid.amount - share))
    return replace(bidders, caps=caps, own_bids=own_bids)


def _why_barred(row: Any, excluded: bool) -> str | None:
    if row.superuser:
        return "run by a superuser, for whom gates stay shut"
    if row.is_advisor:
        return "run by the advisor's own role or a member of it, for whom gates stay shut"
    return "run by an excluded role" if excluded else None


def _follow_server(database: Database, accounts: Collection[str]) -> None:
    for query in ("unlink_dropped", "forget_preferences", "orphan_bids"):
        database.rows(_SQL[query])
    for (name,) in database.rows(_SQL["former_accounts"], {"accounts": list(accounts)}):
        database.rows(_SQL["rename_account"], {"old": name, "new": _unused(database, f"{name} (account)")})

    def rename(old: str, new: str) -> str:
        if old not in accounts:
            database.rows(_SQL["rename_payer"], {"old": old, "new": new})
        database.rows(_SQL["rename_role"], {"old": old, "new": new})
        return new

    renames = database.rows(_SQL["renamed"])
    # In two rounds, as two roles may have swapped names.
    moved = [(row, rename(row.old, _unused(database, f"{row.old} (renamed)"))) for row in renames]
    for row, interim in moved:
        if database.value(_SQL["is_role"], {"name": row.new}):
            rename(row.new, _unused(database, f"{row.new} (dropped)"))
        rename(interim, row.new)
        database.rows(_SQL["remember_name"], {"role": row.new, "former": row.old})
    database.rows(_SQL["register"], {"logins": list(readable_names(database, _SQL["logins"]))})


def _unused(database: Database, name: str) -> str:
    while database.value(_SQL["is_taken"], {"name": name}):
        name += "'"
    return name


def _caps(settings: Settings, payers: Mapping[str, str], account_of: Mapping[str, str]) -> dict[str, Decimal]:
    """A payer that is no account keeps to the cap of the account that its roles are waiting to join."""
    caps: dict[str, Decimal] = {}
    for role, payer in payers.items():
        account = payer if payer in settings.accounts else account_of.get(role)
        if account is not None and (cap := settings.accounts[account].monthly_cap) is not None:
            caps[payer] = min(cap, caps.get(payer, cap))
    return caps


def _own_bids(database: Database, payers: Mapping[str, str], day: date) -> dict[str, dict[str, OwnBid]]:
    """An account bids the highest of its roles' bids."""
    bids: dict[str, dict[str, OwnBid]] = defaultdict(dict)
    for row in database.rows(_SQL["bids"], {"period": period_start(day)}):
        if row.role in payers:
            amount = row.per_day * max(0, (row.last_day - max(day, row.first_day)).days + 1)
            other = bids[row.optimization].get(payers[row.role], OwnBid(ZERO, row.last_day))
            bids[row.optimization][payers[row.role]] = OwnBid(
                max(amount, other.amount), max(row.last_day, other.last_day)
            )
    return dict(bids)
