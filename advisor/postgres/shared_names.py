"""Roles and databases belong to the whole server: a name made in one database may be no text in another."""

import psycopg

from advisor.postgres.database import Database


def readable_names(database: Database, query: str) -> dict[int, str]:
    """Run a `query` for oids and names, and leave out the names that this database's encoding lacks."""
    rows = f"({query.rstrip().removesuffix(';')}) given (oid, name)"

    def readable(oids: list[int]) -> dict[int, str]:
        try:
            with database.connection.transaction():
                return dict(database.rows(f"SELECT * FROM {rows} WHERE oid = ANY (%s::oid[])", [oids]))
        except (UnicodeDecodeError, psycopg.DataError):
            half = len(oids) // 2
            return readable(oids[:half]) | readable(oids[half:]) if half else {}

    return readable([row.oid for row in database.rows(f"SELECT oid FROM {rows}")])
