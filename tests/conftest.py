import os
import signal
import tempfile

import pytest

from advisor.postgres.server import Server, embedded_binaries, installed_binaries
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


@pytest.fixture(scope="session")
def embedded_server():
    """The newest PostgreSQL, without hypopg: use it with `Scratch(embedded_server, hypopg=False)`."""
    binaries = embedded_binaries()
    if binaries is None:
        pytest.fail("The tests need the extra `demo`. `make test` installs it.")
    with Server(binaries, SERVER_SETTINGS) as running:
        yield running


@pytest.fixture
def db(server):
    """An empty database with hypopg, owned by a role that is no superuser."""
    with Scratch(server) as scratch:
        yield scratch


@pytest.fixture
def shop(db, tmp_path):
    return Shop(db, tmp_path)
