"""`pg_upgrade` from one throwaway server to another."""

import psycopg

from advisor.postgres.database import connect


def pg_upgrade(old, new):
    """Both are running before, and only `new` after."""
    if not _takes_column_versions(new):
        _remove_column_versions(old)
    for each in (old, new):
        each.stop()
        # The default differs between majors, and the two must agree.
        if "checksum version:           0" in each.run("pg_controldata", each.data):
            each.run("pg_checksums", "--enable", "--no-sync", each.data)
    new.run("pg_upgrade", "-b", old.binaries, "-d", old.data, "-D", new.data, "-U", "postgres", "--no-sync")
    new.start()


def _takes_column_versions(server):
    """Recent minor releases put `pg_attver` on every column. A server from before them refuses it."""
    with connect(server.dsn()) as connection, connection.transaction(force_rollback=True):
        connection.execute("CREATE TABLE probe (a int)")
        try:
            connection.execute("ALTER TABLE probe ALTER a SET (pg_attver = 1)")
        except psycopg.errors.InvalidParameterValue:
            return False
    return True


def _remove_column_versions(server):
    with connect(server.dsn()) as connection:
        databases = connection.execute("SELECT datname FROM pg_database WHERE datallowconn").fetchall()
    for (database,) in databases:
        with connect(server.dsn(database)) as connection:
            connection.execute("""
                UPDATE pg_attribute
                SET attoptions = (SELECT array_agg(o) FROM unnest(attoptions) o WHERE o !~ '^pg_attver=')
                WHERE attoptions IS NOT NULL""")
