import pytest

from tests.support.books import Books


@pytest.fixture
def books(db):
    return Books(db)


@pytest.fixture
def march(books):
    """In the books alone."""
    return books.march()


@pytest.fixture
def sold(march):
    """With the objects built and granted."""
    march.apply()
    return march
