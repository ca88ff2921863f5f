"""Whether a server logs what the advisor needs to know, and the commands that would make it do so."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from advisor.errors import AdvisorError
from advisor.logs.prefixes import layout_of
from advisor.postgres.checks import Finding, problem
from advisor.postgres.database import Database
from advisor.postgres.names import identifier, literal
from advisor.postgres.server import DEBIAN_PREFIX
from advisor.postgres.stat_statements import read_counters
from advisor.sql_files import named_queries

_SQL = named_queries("checks")
_RELOAD = "SELECT pg_reload_conf();"


def logging_findings(database: Database) -> list[Finding]:
    settings = {row.name: row for row in database.rows(_SQL["logging"])}
    found = [*_coverage(database, settings), *_prefix(database, settings), *_parameters(database, settings)]
    return found or [Finding("logging", "ok", "Every statement is logged with its user and its duration.")]


def statistics_finding(database: Database) -> Finding:
    """For those who use pg_stat_statements in place of a log."""
    try:
        read_counters(database)
    except AdvisorError as error:
        return problem("statistics", str(error))
    if not database.value(_SQL["reads_all_stats"]):
        role = identifier(database.role)
        message = f"Role {role} sees only its own statements in pg_stat_statements. As a superuser:"
        return problem("statistics", message, f"GRANT pg_read_all_stats TO {role};")
    return Finding("statistics", "ok", "pg_stat_statements shows every user's statements.")


def _setting(database: Database, message: str, setting: Any, value: str) -> Finding:
    """The fix goes where the present value comes from, as a database's setting hides the server's."""
    message = f"{message} As a superuser, or in your provider's console:"
    if setting.source == "database":
        scope = f"DATABASE {identifier(database.name)}"
        return problem("logging", message, f"ALTER {scope} SET {setting.name} = {value};")
    return problem("logging", message, f"ALTER SYSTEM SET {setting.name} = {value};", _RELOAD)


def _coverage(database: Database, settings: Mapping[str, Any]) -> Iterator[Finding]:
    level, threshold = settings["log_min_messages"], settings["log_min_duration_statement"]
    roles = database.rows(_SQL["role_logging"])
    if level.value in ("fatal", "panic"):
        yield _setting(
            database, f"log_min_messages is {level.value}, which hides statements.", level, "warning"
        )
    if settings["log_statement"].value == "all":
        if threshold.value != "0" and settings["log_duration"].value == "off":
            message = "Statements are logged without their durations, so times come from the planner's costs."
            yield replace(_setting(database, message, threshold, "0"), status="note")
        return
    if threshold.value is None:
        message = (
            "log_min_duration_statement is set for this role, which hides the users' value. It should be 0."
        )
        yield Finding("logging", "note", message)
    elif threshold.value != "0":
        logged = (
            "No statement is" if threshold.value == "-1" else f"Only statements over {threshold.value} ms are"
        )
        if any(role.logs_all for role in roles):
            message = f"{logged} logged, except for roles that have a setting of their own."
            yield replace(_setting(database, message, threshold, "0"), status="note")
        else:
            yield _setting(database, f"{logged} logged. The advisor needs all of them.", threshold, "0")
    scope = f" IN DATABASE {identifier(database.name)}"
    if fix := tuple(
        f"ALTER ROLE {identifier(role.role)}{scope * role.in_database} RESET log_min_duration_statement;"
        for role in roles
        if not role.logs_all
    ):
        yield Finding("logging", "note", "Some roles are not logged in full. To include them:", fix)


def _prefix(database: Database, settings: Mapping[str, Any]) -> Iterator[Finding]:
    prefix = settings["log_line_prefix"]
    if any(name in settings["log_destination"].value.lower() for name in ("csvlog", "jsonlog")):
        return
    layout = layout_of(prefix.value)
    fields = {"the user": "u", "the database": "d", "the time": "mnt", "the process": "pc"}
    missing = [field for field, escapes in fields.items() if set(escapes).isdisjoint(layout.escapes)]
    if missing:
        message = f"log_line_prefix is {literal(prefix.value)}, which lacks {' and '.join(missing)}."
        finding = _setting(database, message, prefix, literal(DEBIAN_PREFIX))
        # A connection's first line names its user and its database.
        told = settings["log_connections"].value not in ("off", "") and "the process" not in missing
        yield replace(finding, status="note") if told or "the user" not in missing else finding
    elif layout.forgeable:
        message = "In log_line_prefix, the application name (%a) comes before fields that it could imitate."
        yield replace(_setting(database, message, prefix, literal(DEBIAN_PREFIX)), status="note")


def _parameters(database: Database, settings: Mapping[str, Any]) -> Iterator[Finding]:
    length = settings["log_parameter_max_length"]
    if length.value == "0":
        message = "Parameters are not logged, so queries are timed with values drawn from the tables."
        yield replace(_setting(database, message, length, "-1"), status="note")
