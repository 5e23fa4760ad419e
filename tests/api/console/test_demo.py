"""The console on a running demo."""

import os
import shlex
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from anmf.evaluation.simulation.sea import sea_targets
from tests.api.console.pages import HASTE, number, table
from tests.support.waiting import eventually

SET_HIDDEN = """(hidden) => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    document.dispatchEvent(new Event("visibilitychange"));
}"""


@pytest.fixture
def demo(page, server):
    """The demo, started by the command that the empty console shows."""
    page.goto(server.url)
    expect(page.get_by_role("heading", name="No channel yet")).to_be_visible()
    command = shlex.split(page.inner_text("#demo-command"))
    with subprocess.Popen(
        [sys.executable, "-m", *command, "--rate", "4"],
        stdout=subprocess.DEVNULL,
        env={name: value for name, value in os.environ.items() if not name.startswith("ANMF_")},
    ) as process:
        try:
            yield
        finally:
            process.kill()


def next_frame(page):
    expect(page.locator("#map-source")).to_contain_text("Frame")
    expect(page.locator("#map-source")).not_to_have_text(page.inner_text("#map-source"))


@pytest.mark.usefixtures("demo")
def test_it_follows_the_demo_and_rests_while_paused_or_hidden(page, server, requested):
    expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator("#welcome")).to_be_hidden()
    expect(page.locator("#ready")).to_have_text("128")
    expect(page.locator("#settings")).to_contain_text("recommended preset")
    expect(page.locator("#rate-note")).to_contain_text("Feedback sets thresholds")
    expect(page.locator("#observed-upper")).not_to_be_empty()
    assert number(page.inner_text("#wanted")) == 1e-3
    assert 2e-4 < number(page.inner_text("#observed")) < 4e-3
    assert number(page.inner_text("#pace")) > 0
    next_frame(page)
    expect(page.locator("#map .detection").first).to_be_visible()
    expect(page.locator("#map .earlier").first).to_be_visible()

    def lists_every_target():
        clear = [number(row["Range rate"]) for row in table(page) if number(row["SNR"]) > 18]
        rates = [target.at(0).range_rate_mps for target in sea_targets(0)]
        return all(any(abs(rate - true) < 0.5 for rate in clear) for true in rates)

    eventually(lists_every_target)
    first_rows = table(page)
    eventually(lambda: table(page) != first_rows)

    page.get_by_role("button", name="Pause").click()
    frame, frames_so_far = page.inner_text("#map-source"), page.inner_text("#pace-note")
    page.locator("#map").press("Enter")
    expect(page.locator("#gain-chart .chosen")).to_be_visible()
    expect(page.locator("#pace-note")).not_to_have_text(frames_so_far)
    assert page.inner_text("#map-source") == frame
    page.get_by_role("button", name="Resume").click()
    next_frame(page)

    eventually(lambda: server.metric("anmf_stream_viewers") == 1)
    page.evaluate(SET_HIDDEN, True)
    eventually(lambda: server.metric("anmf_stream_viewers") == 0)
    page.wait_for_timeout(200)
    made = len(requested)
    page.wait_for_timeout(2200 / HASTE)  # longer than the usual rest of any poll
    assert requested[made:] == []
    page.evaluate(SET_HIDDEN, False)
    next_frame(page)

    page.set_viewport_size({"width": 360, "height": 740})
    eventually(lambda: page.locator("#map canvas").bounding_box()["width"] < 360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
