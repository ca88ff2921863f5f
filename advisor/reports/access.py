"""Sets who can use each optimization, by the catalog, against who paid, by the books."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from advisor.optimizations import PUBLIC, Condition, Optimization
from advisor.reports.books import Books
from advisor.reports.findings import Access, Bypass, Finding
from advisor.reports.wording import listed

_POWERS = {
    "advisor": "is the advisor's role, which owns the gates",
    "advisor_member": "is a member of the advisor's role",
    "superuser": "is a superuser",
    "superuser_member": "can SET ROLE to a superuser",
    "table_owner": "owns {tables}, and so can name a gate's operator or rebuild an index without its gate",
    "pg_read_all_data": "is in pg_read_all_data: can read any view and the books, and name a gate's operator",
    "pg_write_all_data": "is in pg_write_all_data: can write to the books, and name a gate's operator",
    "createrole": "has CREATEROLE, which before PostgreSQL 16 lets it join a payer's role",
}


class AccessMap:
    def __init__(self, books: Books, conditions: Mapping[Optimization, Condition]) -> None:
        self._books = books
        self._conditions = conditions
        self._may_set = "SET" if books.database.version >= 160000 else "MEMBER"
        self._logins = {row.name: row for row in books.rows("audit.logins")}
        self._holders: defaultdict[str, dict[str, str]] = defaultdict(dict)
        for optimization, role, payer in books.rows("audit.holders"):
            self._holders[optimization][role] = payer
        grantees = sorted({name for condition in conditions.values() for name in condition.grantees})
        self._members: defaultdict[str, list[Any]] = defaultdict(list)
        for row in books.rows("audit.members", {"grantees": grantees, "may_set": self._may_set}):
            if self._is_gated(row.member):
                self._members[row.grantee].append(row)

    def holders(self, optimization: Optimization) -> list[str]:
        return sorted(self._holders[optimization.name])

    def access(self, optimization: Optimization) -> list[Access]:
        """Each role once, with its most direct route."""
        name, grantees = optimization.name, self._conditions[optimization].grantees
        found = {
            role: Access(name, role, "direct", None, self._payer(name, role)) for role in grantees - {PUBLIC}
        }
        for grantee in sorted(grantees):
            for role in self._reached(grantee):
                if grantee != PUBLIC:
                    found.setdefault(role, Access(name, role, "role", grantee, self._payer(name, role)))
        for role in self._reached(PUBLIC) if PUBLIC in grantees else []:
            found.setdefault(role, Access(name, role, "public", None, self._payer(name, role)))
        for role, payer in self._holders[name].items():
            found.setdefault(role, Access(name, role, "none", None, payer))
        return [found[role] for role in sorted(found)]

    def findings(self, optimization: Optimization) -> Iterator[Finding]:
        name, grantees = optimization.name, self._conditions[optimization].grantees
        holders = self._holders[name]
        for grantee in sorted(grantees):
            riders = [role for role in self._reached(grantee) if self._payer(name, role) is None]
            if grantee not in holders:
                shown = "PUBLIC" if grantee == PUBLIC else grantee
                reach = f" Through it, {listed(riders, 20)} can use it without paying." if riders else ""
                message = f"{shown} has a grant on {name} that nobody pays for.{reach}"
                yield Finding("unpaid_grant", name, shown, message)
                continue
            for role in riders:
                yield Finding(
                    "inherited_grant",
                    name,
                    role,
                    f"{role} can use {name} without paying, as a member of {grantee}.",
                    f"End the membership of {role} in {grantee}, or put both in one [accounts.NAME].",
                )
        for role in sorted(holders.keys() - grantees):
            yield Finding("missing_grant", name, role, f"{role} has paid for {name}, but has no grant on it.")

    def bypasses(self) -> list[Bypass]:
        found = {
            Bypass(row.role, _POWERS[row.power].format(tables=listed(row.tables, 3)))
            for row in self._books.rows("audit.powerful", {"may_set": self._may_set})
        }
        # An index's gate asks who logged in, but a view's privileges are those of the current role.
        found.update(
            Bypass(row.member, f"can SET ROLE to {grantee}, and then read that role's views")
            for optimization, condition in self._conditions.items()
            if optimization.kind == "view"
            for grantee in condition.grantees
            for row in self._members[grantee]
            if not row.inherits and self._payer(optimization.name, row.member) is None
        )
        return sorted(found, key=lambda bypass: (bypass.role, bypass.reason))

    def _is_gated(self, role: str) -> bool:
        return role in self._logins and not self._logins[role].trusted

    def _reached(self, grantee: str) -> list[str]:
        """The other login roles to which a grant to `grantee` gives access."""
        if grantee == PUBLIC:
            return list(filter(self._is_gated, self._logins))
        return [row.member for row in self._members[grantee] if row.inherits]

    def _payer(self, optimization: str, role: str) -> str | None:
        holders = self._holders[optimization]
        if role in holders:
            return holders[role]
        account: str | None = self._logins[role].payer if role in self._logins else None
        return account if account in holders.values() else None
