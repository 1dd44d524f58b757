import pytest

from tests.bases.textbook import BOOKS


@pytest.fixture(params=BOOKS)
def book(request):
    return BOOKS[request.param]
