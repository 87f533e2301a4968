import pytest
from cells import MEMORY

from ftcdft.machine.workers import Workers


@pytest.fixture(scope="module")
def workers():
    with Workers(2, MEMORY) as workers:
        yield workers
