"""Installs and migrates the `advisor` schema."""

from advisor.errors import AdvisorError
from advisor.postgres.database import Database, Step
from advisor.sql_files import migrations

_HAS_MIGRATIONS = """
SELECT EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'migrations')
FROM pg_namespace n WHERE nspname = 'advisor'
"""


def installed_version(database: Database) -> int:
    """The schema's format version, or 0 without a schema. One newer than this program is refused."""
    ours = database.value(_HAS_MIGRATIONS)
    if ours is None:
        return 0
    if not ours:
        raise AdvisorError(
            f'Database "{database.name}" has a schema "advisor" that the advisor did not make. '
            "The advisor needs that name: rename the schema."
        )
    version: int = database.value("SELECT max(version) FROM advisor.migrations")
    newest = migrations()[-1][0]
    if version > newest:
        raise AdvisorError(
            f"The advisor schema is at version {version}, newer than this program, which knows versions "
            f"up to {newest}. Upgrade shapley-advisor."
        )
    return version


def require_schema(database: Database) -> None:
    version = installed_version(database)
    if version == 0:
        raise AdvisorError(
            f'The advisor has not run in database "{database.name}" yet. '
            "Check -d, or start with `advisor run`."
        )
    if version < migrations()[-1][0]:
        raise AdvisorError(f"The advisor schema is at the old version {version}. `advisor run` migrates it.")


def migration_steps(database: Database) -> list[Step]:
    """All missing migrations as one step, so that the schema is never left between two."""
    version = installed_version(database)
    missing = [
        f"{text}\nINSERT INTO advisor.migrations (version) VALUES ({number});"
        for number, text in migrations()
        if number > version
    ]
    return [Step("\n".join(missing))] if missing else []


def migrate(database: Database) -> None:
    database.converge(lambda: migration_steps(database))
