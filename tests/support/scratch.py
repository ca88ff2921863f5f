"""A disposable database on the test server, with its roles."""

import itertools
from contextlib import contextmanager

import psycopg

from advisor.postgres.database import Database
from advisor.postgres.names import identifier

_numbers = itertools.count(1)


class Scratch:
    def __init__(self, server, hypopg=True):
        self.server = server
        self.name = f"test_{next(_numbers)}"
        self.owner = f"{self.name}_owner"
        self._hypopg = hypopg
        self._connections = []
        self._roles = []

    def __enter__(self):
        self.create_roles(self.owner)
        self._administer(f"CREATE DATABASE {self.name} OWNER {self.owner}")
        if self._hypopg:
            self.sql("CREATE EXTENSION hypopg", user="postgres")
        return self

    def __exit__(self, *_):
        for connection in self._connections:
            connection.close()
        self._administer(f"DROP DATABASE {self.name} WITH (FORCE)")
        for oid in self._roles:  # by oid, as a test may rename or drop a role
            for (name,) in self._administer(f"SELECT rolname FROM pg_roles WHERE oid = {oid}"):
                self._administer(f"DROP ROLE {identifier(name)}")

    def _administer(self, statement, parameters=None):
        return _run(self.server.dsn(), statement, parameters)

    def create_roles(self, *names):
        """Login roles, dropped with the database. They belong to the whole server."""
        for name in names:
            self._administer(f"CREATE ROLE {identifier(name)} LOGIN")
            self._roles += self._administer("SELECT oid FROM pg_roles WHERE rolname = %s", [name])[0]

    def dsn(self, user=None):
        return self.server.dsn(self.name, user or self.owner)

    def sql(self, statement, parameters=None, user=None):
        """Run on a new connection, as the owner unless `user` is given, and return the rows."""
        return _run(self.dsn(user), statement, parameters)

    def connect(self, user=None, autocommit=True):
        self._connections.append(psycopg.connect(self.dsn(user), autocommit=autocommit))
        return self._connections[-1]

    def database(self, locks=None):
        database = Database(self.dsn(), locks)
        self._connections.append(database.connection)
        return database

    @contextmanager
    def recording(self, path):
        """Save to `path` what the server logs inside the block."""
        start = self.server.log.stat().st_size
        yield path
        with self.server.log.open("rb") as log:
            log.seek(start)
            path.write_bytes(log.read())


def _run(dsn, statement, parameters):
    with psycopg.connect(dsn, autocommit=True) as connection:
        cursor = connection.execute(statement, parameters)
        return cursor.fetchall() if cursor.description is not None else []
