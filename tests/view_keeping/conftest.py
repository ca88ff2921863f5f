import pytest

from tests.support.kept_views import Stall


@pytest.fixture
def stall(db):
    return Stall(db)


@pytest.fixture
def any_stall(any_db):
    return Stall(any_db)
