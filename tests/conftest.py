import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from tests.support.programs import missing

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def recordings():
    """The folder of real radar recordings."""
    folder = os.environ.get("ANMF_TEST_DATA")
    if not folder:
        missing("the recordings folder ANMF_TEST_DATA")
    return Path(folder).resolve()
