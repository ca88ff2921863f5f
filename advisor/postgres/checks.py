"""Whether a server is fit for the advisor, and the commands that would make it so."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import psycopg

from advisor.errors import AdvisorError
from advisor.postgres.database import Database, first_line
from advisor.postgres.names import OWN_SCHEMAS, identifier
from advisor.postgres.schema import installed_version
from advisor.settings import Settings
from advisor.sql_files import named_queries
from advisor.text import counted

_SQL = named_queries("checks")
_OLDEST_VERSION = 150000
_MOST_OWNERS_NAMED = 3


@dataclass(frozen=True)
class Finding:
    check: str
    status: Literal["ok", "note", "problem"]  # a note is worth knowing, and stops nothing
    message: str
    fix: tuple[str, ...] = ()  # SQL, or after "$ " a command for the server's shell


def problem(check: str, message: str, *fix: str) -> Finding:
    return Finding(check, "problem", message, fix)


def require_ready(database: Database, settings: Settings, *, changing: bool) -> None:
    """Raise the first problem that would stop the advisor from planning, or with `changing` from building."""
    for finding in server_findings(database, settings, changing=changing):
        if finding.status == "problem":
            raise AdvisorError("\n  ".join([finding.message, *finding.fix]))


def server_findings(database: Database, settings: Settings, *, changing: bool) -> Iterator[Finding]:
    """In the order in which they should be mended."""
    # A connection through any other kind of pooler is refused when it is made.
    yield Finding("pooler", "ok", "Each connection has a session of its own.")
    [server] = database.rows(_SQL["server"])
    if database.version < _OLDEST_VERSION:
        yield problem("version", f"The server is PostgreSQL {server.version}. The advisor needs 15 or later.")
        return
    yield Finding("version", "ok", f"PostgreSQL {server.version}.")
    real = settings.trials.what_if == "real"
    yield Finding("hypopg", "ok", 'Not needed with what_if = "real".') if real else _hypopg(database, server)
    if changing or real:
        yield _writable(database, server)
    if changing:
        fine = Finding(
            "privileges", "ok", f"Role {identifier(database.role)} can keep the advisor's schemas."
        )
        yield from [*_own_schemas(database, server), *_role(database, server)] or [fine]
        yield from _tables(database)
        yield from _users_schemas(database)


def _hypopg(database: Database, server: Any) -> Finding:
    role = identifier(database.role)
    created = next(iter(database.rows(_SQL["hypopg_rights"])), None)
    create, here = "CREATE EXTENSION hypopg;", f'in database "{database.name}"'
    if created is None and server.hypopg_available:
        return problem(
            "hypopg", f"The extension hypopg is not created {here}. There, as a superuser:", create
        )
    if created is None:
        return problem(
            "hypopg",
            "The extension hypopg is not installed on the server. Install its package (this is Debian's), "
            f"then create it {here} as a superuser:",
            f"$ apt install postgresql-{database.version // 10000}-hypopg",
            create,
        )
    schema = identifier(created.schema)
    fix = [f"GRANT USAGE ON SCHEMA {schema} TO {role};"] * (not created.usable)
    fix += [f"GRANT EXECUTE ON FUNCTION {', '.join(created.closed)} TO {role};"] * bool(created.closed)
    if fix:
        return problem("hypopg", f"Role {role} may not use hypopg. As a superuser:", *fix)
    try:
        database.rows(f"SELECT FROM {schema}.hypopg()")
    except psycopg.Error as error:
        if database.connection.broken:
            raise
        return problem("hypopg", f"hypopg does not load: {first_line(error)}. Install its package again.")
    return Finding("hypopg", "ok", f"Created in schema {schema}.")


def _writable(database: Database, server: Any) -> Finding:
    if server.standby:
        message = "The server is a standby, where nothing can be built. Give -d the primary."
        return problem("primary", message)
    if server.read_only:
        fix = f"ALTER ROLE {identifier(server.login)} SET default_transaction_read_only = off;"
        return problem("primary", "Transactions are read-only by default. Let the advisor write:", fix)
    return Finding("primary", "ok", "The server accepts writes.")


def _own_schemas(database: Database, server: Any) -> Iterator[Finding]:
    role = identifier(database.role)
    schemas = database.rows(_SQL["own_schemas"], [list(OWN_SCHEMAS)])
    if len(schemas) < len(OWN_SCHEMAS) and not server.may_create:
        fix = f"GRANT CREATE ON DATABASE {identifier(database.name)} TO {role};"
        yield problem("privileges", f"Role {role} may not create schemas. As the database's owner:", fix)
    if foreign := next((schema for schema in schemas if not schema.owned), None):
        owner = identifier(foreign.owner)
        yield problem(
            "privileges",
            f'Schema "{foreign.name}" belongs to role {owner}, whose rights role {role} lacks. '
            f"If the advisor made that schema, connect as {owner}. If not, rename it.",
        )
        return
    try:
        installed = installed_version(database)
    except AdvisorError as error:
        yield problem("privileges", str(error))
        return
    if schemas and not installed:
        message = f'Schema "{schemas[0].name}" exists without the advisor\'s books. Rename it or drop it.'
        yield problem("privileges", message)


def _role(database: Database, server: Any) -> Iterator[Finding]:
    role = identifier(database.role)
    if not server.may_use_plpgsql:
        fix = f"GRANT USAGE ON LANGUAGE plpgsql TO {role};"
        yield problem("privileges", f"Role {role} may not use PL/pgSQL. As a superuser:", fix)
    if not server.login_inherits:
        yield problem(
            "privileges",
            f"Role {identifier(server.login)} has the rights of {role} only after SET ROLE, so it could not "
            f"open a gate to measure an index. Log in as {role}, or as a member that inherits its rights.",
        )


def _tables(database: Database) -> Iterator[Finding]:
    role = identifier(database.role)
    owners = database.rows(_SQL["table_owners"], [list(OWN_SCHEMAS)])
    ours = sum(owner.tables for owner in owners if owner.owned)
    others = [owner for owner in owners if not owner.owned]
    # Membership in a superuser would make the advisor one.
    fix = tuple(
        f"ALTER TABLE {owner.example} OWNER TO {role};" + " -- and so for the others" * (owner.tables > 1)
        if owner.superuser
        else f"GRANT {identifier(owner.owner)} TO {role};"
        for owner in others[:_MOST_OWNERS_NAMED]
    )
    if ours:
        yield Finding("tables", "ok", f"Role {role} can index {counted(ours, 'table')}.")
        if others:
            number = counted(sum(owner.tables for owner in others), "more table")
            yield Finding("tables", "note", f"It does not own {number}. To change that, as a superuser:", fix)
    elif others:
        message = f"Role {role} owns no table, and only an owner can build an index."
        yield problem("tables", f"{message} Connect as one, or run as a superuser:", *fix)
    elif not database.rows(_SQL["own_schemas"], [list(OWN_SCHEMAS)]):  # with books, a night has work left
        yield problem("tables", f'Database "{database.name}" has no table. Check the name in -d.')


def _users_schemas(database: Database) -> Iterator[Finding]:
    role = identifier(database.role)
    if closed := ", ".join(identifier(schema.name) for schema in database.rows(_SQL["closed_schemas"])):
        message = f"Role {role} cannot put an index beside its tables in {closed}. As a superuser:"
        yield Finding("tables", "note", message, (f"GRANT USAGE, CREATE ON SCHEMA {closed} TO {role};",))
    if shared := ", ".join(identifier(schema.name) for schema in database.rows(_SQL["open_schemas"])):
        message = (
            f"Everybody may create objects in {shared}, and so could add a function after the advisor has "
            "checked a query and before it plans it. Unless they need to:"
        )
        yield Finding("trust", "note", message, (f"REVOKE CREATE ON SCHEMA {shared} FROM PUBLIC;",))
