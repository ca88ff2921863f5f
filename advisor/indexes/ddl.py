"""The SQL of an index's gate and its ticket."""

import re
from collections.abc import Collection, Iterable
from functools import cache

from advisor.indexes.definition import IndexDefinition
from advisor.optimizations import PUBLIC
from advisor.postgres.names import GATE_SCHEMA, TableName, identifier, literal
from advisor.sql_files import migrations


def open_gates(names: Collection[str]) -> dict[str, str]:
    """The settings that open exactly the gates of these optimizations, for `Planner(gates=...)`.

    They work only for the advisor's role, and only on a connection that has read no table yet.
    """
    return {"advisor.trial_gates": ",".join(f"{GATE_SCHEMA}.{name}" for name in sorted(names)) or "none"}


def ticket(name: str) -> str:
    return f"{identifier(GATE_SCHEMA, name)}()"


def gate(index: IndexDefinition) -> str:
    """True for every row. Its column is one that the index reads anyway, so no more HOT updates are lost."""
    return (
        f"{GATE_SCHEMA}.is_open({literal(f'{GATE_SCHEMA}.{index.name}()')})"
        f" OR num_nulls({identifier(index.columns[0])}) OPERATOR({GATE_SCHEMA}.<>) -1"
    )


def is_gated(index: IndexDefinition, predicate: str | None) -> bool:
    """Whether a predicate, as the server prints it, is the gate, alone or after the index's own."""
    printed = (
        f"({GATE_SCHEMA}.is_open('{GATE_SCHEMA}.{index.name}()'::regprocedure)"
        f" OR (num_nulls({index.columns[0]}) OPERATOR({GATE_SCHEMA}.<>) '-1'::integer))"
    ).replace('"', "")
    found = (predicate or "").replace('"', "")
    return found.endswith(f" AND {printed})") if index.predicate else found == printed


def create_ticket(name: str, owner: str, default_grantees: Iterable[str]) -> str:
    """It belongs to the schema's owner, whichever administrator runs the advisor tonight."""
    # No query is timed on a table that reaches a volatile function, so the ticket must not be one.
    return (
        f"CREATE FUNCTION {ticket(name)} RETURNS void LANGUAGE sql IMMUTABLE AS '';"
        f" ALTER FUNCTION {ticket(name)} OWNER TO {identifier(owner)};"
        f" {revoke(name, {PUBLIC, owner, *default_grantees})}"
    )


def grant(name: str, roles: Iterable[str]) -> str:
    return f"GRANT EXECUTE ON FUNCTION {ticket(name)} TO {grantees(roles)}"


def revoke(name: str, roles: Iterable[str]) -> str:
    return f"REVOKE ALL ON FUNCTION {ticket(name)} FROM {grantees(roles)} CASCADE"


def grantees(roles: Iterable[str]) -> str:
    return ", ".join("PUBLIC" if role == PUBLIC else identifier(role) for role in sorted(roles))


def invalidate(table: TableName, index: TableName) -> str:
    """Makes open connections forget the folded predicate and their plans. It blocks no read and no write.

    Resetting an option that does not exist leaves those that the owner has set.
    """
    return (
        f"ALTER TABLE IF EXISTS ONLY {table.quoted} RESET (no_such_option);"
        f" ALTER INDEX IF EXISTS {index.quoted} RESET (no_such_option)"
    )


@cache
def gate_function() -> tuple[str, str]:
    """The statement that restores `is_open`, and the function's body."""
    rest, body = _as_migrated(
        r"CREATE (?:OR REPLACE )?(FUNCTION advisor_gate\.is_open.*?\$\$(.*?)\$\$)"
    ).groups()
    return f"CREATE OR REPLACE {rest}", body


def gate_operator() -> str:
    return _as_migrated(r"CREATE OPERATOR advisor_gate\.[^;]*")[0]


def _as_migrated(pattern: str) -> re.Match[str]:
    return [match for _, text in migrations() for match in re.finditer(pattern, text, re.DOTALL)][-1]
