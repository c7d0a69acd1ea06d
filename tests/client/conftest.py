import pytest

from tests.client.published import Publisher


@pytest.fixture
def publisher():
    made = Publisher()
    yield made
    made.close()
