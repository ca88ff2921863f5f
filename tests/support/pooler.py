"""A real pgbouncer in front of a test server, on a private Unix socket."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager

import pytest
from psycopg.conninfo import make_conninfo


@contextmanager
def pgbouncer(db, users, mode, *settings):
    """Yields a function from a user to her connection string."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None:
        pytest.fail("This test needs pgbouncer. `make test` installs it.")
    folder = db.server.folder / f"pooler_{db.name}"
    folder.mkdir()
    (folder / "users").write_text("".join(f'"{user}" ""\n' for user in users))
    lines = [
        f"[databases]\n* = host={db.server.folder}\n[pgbouncer]",
        f"unix_socket_dir = {folder}\nlisten_port = 6432\npool_mode = {mode}",
        f"auth_type = trust\nauth_file = {folder}/users",
        *settings,
    ]
    (folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")
    account = db.server.folder.stat().st_uid
    for path in (folder, *folder.iterdir()):
        os.chown(path, account, -1)
    process = subprocess.Popen([program, "-q", folder / "pgbouncer.ini"], user=account)
    try:
        while not (folder / ".s.PGSQL.6432").exists():
            assert process.poll() is None, "pgbouncer did not start"
            time.sleep(0.02)
        time.sleep(0.05)  # the socket's file exists just before it listens
        yield lambda user: make_conninfo(host=str(folder), port=6432, dbname=db.name, user=user)
    finally:
        process.kill()
        process.wait()
        shutil.rmtree(folder)
