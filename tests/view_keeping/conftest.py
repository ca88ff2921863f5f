import pytest

from tests.support.kept_views import Stall
from tests.support.scratch import Scratch


@pytest.fixture(params=["server", "second_server"])
def any_db(request):
    """An empty database, on the installed server and then on the newest."""
    with Scratch(request.getfixturevalue(request.param), hypopg=False) as scratch:
        yield scratch


@pytest.fixture
def stall(db):
    return Stall(db)


@pytest.fixture
def any_stall(any_db):
    return Stall(any_db)
