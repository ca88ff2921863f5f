"""Whether a server is fit for the advisor, and the commands that would make it so."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import psycopg

from advisor.errors import AdvisorError
from advisor.postgres.database import Database, connect, first_line
from advisor.postgres.names import OWN_SCHEMAS, identifier
from advisor.postgres.schema import installed_version
from advisor.settings import Settings
from advisor.sql_files import named_queries
from advisor.text import counted

_SQL = named_queries("checks")
_OLDEST_VERSION = 150000

Status = Literal["ok", "note", "problem"]  # a note is worth knowing, and stops nothing


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    message: str
    fix: tuple[str, ...] = ()  # commands; those for a shell start with "$ "


def require_ready(database: Database, settings: Settings, *, changing: bool) -> None:
    """Raise the first problem that would stop the advisor from planning, or with `changing` from building."""
    for finding in server_findings(database, settings, changing=changing):
        if finding.status == "problem":
            raise AdvisorError("\n  ".join([finding.message, *finding.fix]))


def server_findings(database: Database, settings: Settings, *, changing: bool) -> Iterator[Finding]:
    """In the order in which they should be mended."""
    yield (pooler := _pooler(database))
    if pooler.status == "problem":
        return  # no setting of this connection can be relied on
    [server] = database.rows(_SQL["server"])
    if database.version < _OLDEST_VERSION:
        yield Finding(
            "version", "problem", f"The server is PostgreSQL {server.version}; the advisor needs 15 or later."
        )
        return
    yield Finding("version", "ok", f"PostgreSQL {server.version}.")
    real = settings.trials.what_if == "real"
    yield Finding("hypopg", "ok", 'Not needed with what_if = "real".') if real else _hypopg(database, server)
    if changing or real:
        yield _writable(database, server)
    if changing:
        yield from _privileges(database, server)
        yield from _tables(database)


def _pooler(database: Database) -> Finding:
    if _shares_sessions(database):
        return Finding(
            "pooler",
            "problem",
            "The connection goes through a pooler in transaction or statement mode. The advisor needs sessions "
            "of its own: give -d the server's own host and port, or a pool with pool_mode = session.",
        )
    return Finding("pooler", "ok", "Each connection has a session of its own.")


def _shares_sessions(database: Database) -> bool:
    """Whether two connections that are both open can be served by one server process, or one by two."""

    def process(connection: psycopg.Connection[Any]) -> int:
        return int(connection.execute("SELECT pg_catalog.pg_backend_pid()").fetchall()[0][0])

    ours = process(database.connection)
    # A pooler makes up the process id that it announces.
    if ours == database.connection.info.backend_pid:
        return False
    # A pool may take turns among its idle processes, so one look is not enough.
    with connect(database.dsn) as other:
        return any(process(other) == ours or process(database.connection) != ours for _ in range(4))


def _hypopg(database: Database, server: Any) -> Finding:
    role = identifier(database.role)
    installed = next(iter(database.rows(_SQL["hypopg_rights"])), None)
    if installed is None:
        create = "CREATE EXTENSION hypopg;"
        if server.hypopg_available:
            message = (
                f'The extension hypopg is not created in database "{database.name}". As a superuser, there:'
            )
            return Finding("hypopg", "problem", message, (create,))
        return Finding(
            "hypopg",
            "problem",
            "The extension hypopg is not installed on the server. Install it (hypopg_N from the PostgreSQL "
            f'project\'s RPMs, or as below on Debian), then create it in database "{database.name}" as a superuser:',
            (f"$ apt install postgresql-{database.version // 10000}-hypopg", create),
        )
    schema = identifier(installed.schema)
    if not (installed.usable and installed.executable):
        fix = [f"GRANT USAGE ON SCHEMA {schema} TO {role};"] * (not installed.usable)
        fix += [f"GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA {schema} TO {role};"] * (not installed.executable)
        return Finding("hypopg", "problem", f"Role {role} may not use hypopg. As a superuser:", tuple(fix))
    try:
        database.rows(f"SELECT FROM {schema}.hypopg()")
    except psycopg.Error as error:
        if database.connection.broken:
            raise
        return Finding("hypopg", "problem", f"hypopg does not load: {first_line(error)}. Install it again.")
    return Finding("hypopg", "ok", f"Created in schema {schema}.")


def _writable(database: Database, server: Any) -> Finding:
    if server.standby:
        message = "The server is a standby, where nothing can be built. Give -d the primary, and --replica this one."
        return Finding("primary", "problem", message)
    if server.read_only:
        fix = f"ALTER ROLE {identifier(server.login)} SET default_transaction_read_only = off;"
        return Finding(
            "primary", "problem", "Transactions are read-only by default. Allow the advisor to write:", (fix,)
        )
    return Finding("primary", "ok", "The server accepts writes.")


def _privileges(database: Database, server: Any) -> Iterator[Finding]:
    role = identifier(database.role)
    problems: list[tuple[str, tuple[str, ...]]] = []
    schemas = database.rows(_SQL["own_schemas"], [list(OWN_SCHEMAS)])
    if others := [schema for schema in schemas if not schema.owned]:
        owner = identifier(others[0].owner)
        message = (
            f'Schema "{others[0].name}" belongs to role {owner}, whose rights role {role} lacks. '
            f"If the advisor made that schema, connect as {owner}; if not, rename it."
        )
        problems.append((message, ()))
    else:
        try:
            if schemas and not installed_version(database):
                raise AdvisorError(
                    f'Schema "{schemas[0].name}" exists, but not the advisor\'s books. The advisor needs that '
                    "name: rename or drop the schema."
                )
        except AdvisorError as error:
            problems.append((str(error), ()))
    if len(schemas) < len(OWN_SCHEMAS) and not server.may_create:
        message = f"Role {role} may not create the advisor's schemas. As the database's owner:"
        problems.append((message, (f"GRANT CREATE ON DATABASE {identifier(database.name)} TO {role};",)))
    if not server.may_use_plpgsql:
        message = f"Role {role} may not use PL/pgSQL. As a superuser:"
        problems.append((message, (f"GRANT USAGE ON LANGUAGE plpgsql TO {role};",)))
    if not server.login_inherits:
        message = f"Role {identifier(server.login)} has the rights of {role} only after SET ROLE, which no gate heeds. Log in as {role}."
        problems.append((message, ()))
    yield from (Finding("privileges", "problem", message, fix) for message, fix in problems)
    if not problems:
        yield Finding("privileges", "ok", f"Role {role} can keep the advisor's schemas.")
    for schema in database.rows(_SQL["open_schemas"]):
        message = (
            f"Everybody may create objects in schema {identifier(schema.name)}, and so could add a function "
            "after the advisor has checked a query and before it plans it. Unless they need to:"
        )
        yield Finding(
            "trust", "note", message, (f"REVOKE CREATE ON SCHEMA {identifier(schema.name)} FROM PUBLIC;",)
        )


def _tables(database: Database) -> Iterator[Finding]:
    role = identifier(database.role)
    owners = database.rows(_SQL["table_owners"], [list(OWN_SCHEMAS)])
    ours = sum(owner.tables for owner in owners if owner.owned)
    others = [owner for owner in owners if not owner.owned]
    # Membership in a superuser would make the advisor one.
    fix = tuple(
        f"ALTER TABLE {owner.example} OWNER TO {role};" + "  -- and so for the others" * (owner.tables > 1)
        if owner.superuser
        else f"GRANT {identifier(owner.owner)} TO {role};"
        for owner in others[:3]
    )
    if ours:
        yield Finding("tables", "ok", f"Role {role} can index {counted(ours, 'table')}.")
        if others:
            number = counted(sum(owner.tables for owner in others), "more table")
            yield Finding(
                "tables", "note", f"It does not own {number}. To include them, as a superuser:", fix
            )
    elif others:
        message = f"Role {role} owns no table, and only an owner can build an index. Connect as one, or as a superuser run:"
        yield Finding("tables", "problem", message, fix)
    elif not database.rows(_SQL["own_schemas"], [list(OWN_SCHEMAS)]):  # with books, a night has work left
        yield Finding("tables", "problem", f'Database "{database.name}" has no table. Check the name in -d.')
    if closed := [identifier(schema.name) for schema in database.rows(_SQL["closed_schemas"])]:
        message = f"Role {role} cannot put an index beside its tables in {', '.join(closed)}. As a superuser:"
        yield Finding(
            "tables", "note", message, (f"GRANT USAGE, CREATE ON SCHEMA {', '.join(closed)} TO {role};",)
        )
