import pytest
from support import sample


@pytest.fixture(scope="session")
def expected():
    """The result of `support.LONG`, from threads."""
    return sample("lattice:15x20", samples=180_000)
