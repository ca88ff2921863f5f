"""A throwaway PostgreSQL server in a temporary folder, for the demo, the tests and the benchmarks."""

import os
import pwd
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from psycopg.conninfo import make_conninfo

from advisor.errors import AdvisorError

DEBIAN_PREFIX = "%m [%p] %q%u@%d "
_PORT = 5432  # only names the socket file, which lies in the server's own folder


def installed_binaries() -> Path | None:
    """The folder of the newest installed server that has hypopg."""
    for folder in sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True):
        if Path("/usr/share/postgresql", folder.parent.name, "extension/hypopg.control").exists():
            return folder
    return None


class Server:
    """Listens on a private Unix socket only. Use it as a context manager."""

    def __init__(self, binaries: Path, settings: Mapping[str, str] | None = None) -> None:
        self.binaries = binaries
        self.folder = Path(tempfile.mkdtemp(prefix="advisor-"))
        self.data = self.folder / "data"
        self.log = self.folder / "postgresql.log"
        # PostgreSQL refuses to run as root.
        self._account = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        self._settings = {
            "listen_addresses": "",
            "unix_socket_directories": str(self.folder),
            "port": str(_PORT),
            "log_line_prefix": DEBIAN_PREFIX,
            "fsync": "off",
            **(settings or {}),
        }

    def __enter__(self) -> Self:
        try:
            self.create()
            self.start()
        except BaseException:
            self.destroy()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()

    def dsn(self, database: str = "postgres", user: str = "postgres") -> str:
        return make_conninfo(host=str(self.folder), port=_PORT, dbname=database, user=user)

    def create(self) -> None:
        if self._account:
            os.chown(self.folder, self._account.pw_uid, self._account.pw_gid)
        self.run("initdb", "-D", self.data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "-N")
        with (self.data / "postgresql.conf").open("a", encoding="utf-8") as file:
            file.writelines(f"{name} = '{value}'\n" for name, value in self._settings.items())

    def start(self) -> None:
        self.run("pg_ctl", "-D", self.data, "-l", self.log, "-w", "start")

    def stop(self, mode: str = "fast") -> None:
        if (self.data / "postmaster.pid").exists():
            self.run("pg_ctl", "-D", self.data, "-m", mode, "-w", "stop")

    def destroy(self) -> None:
        try:
            self.stop("immediate")
        finally:
            shutil.rmtree(self.folder, ignore_errors=True)

    def run(self, program: str, *arguments: str | Path) -> str:
        """Run one of the server's programs as the server's user, and return its output."""
        account = self._account
        result = subprocess.run(
            [self.binaries / program, *arguments],
            cwd=self.folder,
            user=account.pw_uid if account else None,
            group=account.pw_gid if account else None,
            env={name: value for name, value in os.environ.items() if not name.startswith("PG")},
            capture_output=True,
            text=True,
            check=False,
        )
        if result.returncode:
            raise AdvisorError(f"{program} failed: {(result.stderr or result.stdout).strip()}")
        return result.stdout
