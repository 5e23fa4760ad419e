import pytest

from anmf.storage import open_store
from anmf.streaming import Engine


@pytest.fixture
def store():
    return open_store("memory")


@pytest.fixture
def engine(store):
    return Engine(store)
