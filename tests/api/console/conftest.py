"""Headless Chromium and a real server. Every page is watched for errors and for other origins."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from anmf.client import Client
from tests.api.console.pages import PATIENCE_SECONDS
from tests.support.programs import program
from tests.support.server import Server

QUIET_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


# Not for the session: Playwright keeps an event loop running, which other tests would trip over.
@pytest.fixture(scope="package")
def browser():
    path = program("chromium")
    expect.set_options(timeout=PATIENCE_SECONDS * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET_FLAGS)


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("console"), store="memory") as server:
        yield server


@pytest.fixture
def client(server):
    """A client of `server`, which has no channel before or after the test."""
    with Client(server.url) as client:
        yield client
    for status in server.http.get("/v1/channels").json()["channels"]:
        server.http.delete(f"/v1/channels/{status['channel']}")


@pytest.fixture
def requested():
    """The address of each request that `page` has made."""
    return []


@pytest.fixture
def provoked():
    """A test adds the failed requests that it brings about, such as "401"; Chromium logs them."""
    return []


@pytest.fixture
def page(browser, client, requested, provoked):
    """Depends on `client` so as to close before the channels go."""
    errors = []
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        context.set_default_timeout(PATIENCE_SECONDS * 1000)
        page = context.new_page()
        page.on("request", lambda request: requested.append(request.url))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda note: note.type == "error" and errors.append(note.text))
        yield page
        assert {urlsplit(url)[:2] for url in requested} == {urlsplit(page.url)[:2]}

    def is_provoked(error):
        return error.startswith("Failed to load") and any(cause in error for cause in provoked)

    assert [error for error in errors if not is_provoked(error)] == []
