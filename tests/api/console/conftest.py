"""Headless Chromium and a real server. Every page is watched for errors and for other origins."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from anmf.client import Client
from tests.api.console.pages import HASTE, PATIENCE_SECONDS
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

# The page rests for up to 2 s between polls, which is most of what the tests would wait for.
SHORTER_RESTS = f"""{{
    const wait = setTimeout;
    window.setTimeout = (job, ms, ...rest) => wait(job, ms <= 2000 ? ms / {HASTE} : ms, ...rest);
}}"""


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


@pytest.fixture(scope="package")
def tab(browser):
    """One for all the tests, since a new one takes longer than most of them."""
    context = browser.new_context()
    context.set_default_timeout(PATIENCE_SECONDS * 1000)
    context.add_init_script(SHORTER_RESTS)
    return context.new_page()


@pytest.fixture
def page(tab, client, requested, provoked):
    """Depends on `client` so as to be left before the channels go."""
    errors = []
    listeners = {
        "request": lambda request: requested.append(request.url),
        "pageerror": lambda error: errors.append(str(error)),
        "console": lambda note: note.type == "error" and errors.append(note.text),
    }
    tab.set_viewport_size({"width": 1280, "height": 900})
    tab.mouse.move(0, 0)
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    origin = urlsplit(tab.url)[:2]
    tab.evaluate("sessionStorage.clear()")
    tab.goto("about:blank")
    assert {urlsplit(url)[:2] for url in requested} == {origin}

    def is_provoked(error):
        return error.startswith("Failed to load") and any(cause in error for cause in provoked)

    assert [error for error in errors if not is_provoked(error)] == []
