import json
import os
import uuid
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from anmf.cli.main import app
from anmf.storage import open_store
from anmf.streaming.engine import Engine
from tests.support.programs import missing
from tests.support.server import Server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--sweeps", action="store_true", help="Run every case of the long sweeps.")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--sweeps"):
        return
    cases, kept, left = Counter(), [], []
    for item in items:
        sweep, test = item.get_closest_marker("sweep"), item.nodeid.partition("[")[0]
        (left if sweep and cases[test] % sweep.kwargs["every"] else kept).append(item)
        cases[test] += 1
    config.hook.pytest_deselected(items=left)
    items[:] = kept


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


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server with default settings, shared by the tests that do not stop it."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def http(server):
    return server.http


@pytest.fixture
def make_channel(http):
    """Make a channel of a new name, and return its path."""

    def make(**config):
        path = f"/v1/channels/{uuid.uuid4().hex}"
        assert http.put(path, json=config).status_code == 201
        return path

    return make


@pytest.fixture(scope="session")
def url(tmp_path_factory):
    """Of a real server without a key."""
    with Server(tmp_path_factory.mktemp("open-server"), store="memory") as server:
        yield server.url


@pytest.fixture
def replay(tmp_path):
    """Runs `anmf replay FILE OPTIONS` and returns what it printed and wrote."""

    def run(file, options, *more, status=0):
        output = tmp_path / "detections.json"
        output.unlink(missing_ok=True)
        arguments = ["replay", file, "--output", output, *options.split(), *more]
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        written = json.loads(output.read_text()) if output.exists() else {}
        return SimpleNamespace(out=result.stdout, err=result.stderr, **written)

    return run


@pytest.fixture
def store():
    return open_store("memory")


@pytest.fixture
def engine(store):
    return Engine(store)
