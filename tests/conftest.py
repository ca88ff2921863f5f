import os
import signal
import sys
import tempfile
from pathlib import Path

import pytest

from advisor.postgres.server import Server, embedded_binaries, installed_binaries, major_version
from tests.support.scratch import Scratch
from tests.support.shop import Shop

# A shell's background jobs ignore Ctrl-C, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ["ADVISOR_DEBUG"] = "1"
os.environ.setdefault("MPLCONFIGDIR", os.path.join(tempfile.gettempdir(), f"advisor-mpl-{os.getuid()}"))

SERVER_SETTINGS = {
    "log_min_duration_statement": "0",
    "shared_preload_libraries": "pg_stat_statements",
    "max_parallel_workers_per_gather": "0",
    "jit": "off",
    "autovacuum": "off",
}


@pytest.fixture(scope="session")
def server():
    binaries = installed_binaries()
    if binaries is None:
        pytest.fail("The tests need PostgreSQL with hypopg. `make test` installs them.")
    with Server(binaries, SERVER_SETTINGS) as running:
        yield running


def conda_binaries():
    """The build that `make test` takes from conda-forge, if the server's user can run it."""
    folder = Path(sys.prefix, "postgresql", "bin")
    return folder if major_version(folder) else None


@pytest.fixture(scope="session")
def second_server():
    """A newer PostgreSQL, without hypopg: use it with `Scratch(second_server, hypopg=False)`."""
    chosen = os.environ.get("SECOND_POSTGRES")
    binaries = Path(chosen).resolve() if chosen else conda_binaries() or embedded_binaries()
    if binaries is None:
        pytest.fail("The tests need a second PostgreSQL. `make test` installs one.")
    with Server(binaries, SERVER_SETTINGS) as running:
        yield running


@pytest.fixture
def db(server):
    """An empty database with hypopg, owned by a role that is no superuser."""
    with Scratch(server) as scratch:
        yield scratch


@pytest.fixture(params=["server", "second_server"])
def any_db(request):
    """An empty database without hypopg, on each of the two servers."""
    with Scratch(request.getfixturevalue(request.param), hypopg=False) as scratch:
        yield scratch


@pytest.fixture
def shop(db, tmp_path):
    return Shop(db, tmp_path)
