"""What the console draws, against what the API answers."""

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.special import logit

from anmf.detection import angle_steering, space_time_steering
from tests.api.console.pages import Chart, is_warm, map_pixels, number, pause_of, table
from tests.api.console.scenes import DOPPLER_TARGET, TARGET_CELL, N, send_target
from tests.support.signals import noise
from tests.support.waiting import eventually

GRID = [
    {"spatial_frequency": spatial, "doppler": doppler, "elements": 2, "pulses": 4}
    for spatial in (0, 0.5)
    for doppler in (0, 0.25, 0.5)
]


def open_map(page, server):
    page.goto(server.url)
    expect(page.locator("#map .detection")).to_have_count(1)
    return Chart(page, "#map")


@pytest.mark.parametrize(
    ("steering", "vector", "title", "value"),
    [
        ({"doppler_bins": 16}, DOPPLER_TARGET, "Doppler (cycles a pulse)", -0.25),
        ({"angles_deg": [40, -20, 0, -40, 20]}, angle_steering(40, N), "Angle (degrees)", 40),
        ([{"doppler": f} for f in (0.25, -0.25, 0)], DOPPLER_TARGET, "Doppler", -0.25),
        (GRID, space_time_steering(0.5, 0.25, elements=2, pulses=4), "Bank index", 4),
        ({"doppler": {"first": 0.6, "last": 0.9, "count": 7}}, DOPPLER_TARGET, "Doppler", -0.25),
        (
            {"angle_deg": {"first": 60, "last": -60, "count": 13}},
            angle_steering(33, N),
            "Angle",
            33,
        ),
        ({"spatial_frequency": {"bins": 16}}, DOPPLER_TARGET, "Spatial frequency", -0.25),
    ],
    ids=["bins", "angles", "list", "space-time", "span", "angle-span", "spatial-bins"],
)
def test_a_target_is_marked_where_the_axes_say(
    page, server, client, steering, vector, title, value
):
    send_target(client, 30 * vector, steering=steering)
    plot = open_map(page, server)
    expect(page.locator("#map .up")).to_contain_text(title)
    np.testing.assert_allclose(plot.marks(".detection"), [[TARGET_CELL, value]], rtol=2e-3)
    assert number(eventually(lambda: table(page))[0]["Cell"]) == TARGET_CELL


def test_the_map_and_a_clicked_cell_show_the_numbers_of_the_api(page, server, client, requested):
    result = send_target(client, steering={"doppler_bins": 16})
    margins = np.fft.fftshift(20 * np.log10(result.statistic / result.threshold), axes=1)
    plot = open_map(page, server)

    pixels = map_pixels(page)
    np.testing.assert_array_equal(is_warm(pixels), margins > 0)
    # Lightness alone orders the margins, so no viewer has to tell hues apart.
    lightness = (pixels[..., :3] @ [0.2126, 0.7152, 0.0722]).ravel()[np.argsort(margins, None)]
    assert np.diff(lightness).min() >= 0
    assert len(set(lightness)) > 50
    (row,), (found,) = eventually(lambda: table(page)), result.plots
    assert number(row["Doppler"]) == pytest.approx(found.doppler, abs=5e-4)
    assert number(row["SNR"]) == pytest.approx(found.snr_db, abs=0.5)
    assert number(row["p-value"]) == pytest.approx(found.p_value, 0.05, 0)
    assert page.inner_text("#observed") == "–"
    expect(page.locator("#rate-note")).to_contain_text("Too few tests to tell: 640 of")

    page.click("#map", position=plot.pixel(7, 3 / 16))
    expect(page.locator("#gain-chart .chosen")).to_be_visible()
    assert page.input_value("#cell") == "7"
    cell = server.http.get("/v1/channels/sea/cells/7/diagnostics").json()
    bank = Chart(page, "#bank-chart")
    across = np.fft.fftshift([np.fft.fftfreq(16), result.statistic[7]], axes=1).T
    np.testing.assert_allclose(bank.line(".statistic"), across, atol=1e-6)
    thresholds = np.fft.fftshift(result.threshold[7])
    np.testing.assert_allclose(bank.line(".threshold")[::2, 1], thresholds, atol=1e-6)
    gain = Chart(page, "#gain-chart", along=logit)
    np.testing.assert_allclose(gain.line(".gain")[:, 1], cell["curve_gain"][3], atol=1e-6)
    ((rho, peak),) = gain.marks(".chosen")
    assert [rho, peak] == pytest.approx([logit(min(cell["rho"][3], 0.9999)), cell["gain"][3]], 1e-4)
    levels = Chart(page, "#eigen-chart").marks(".point")[:, 1]
    np.testing.assert_allclose(levels, 10 * np.log10(cell["eigenvalues"]), atol=1e-6)

    # Once a second status has shown the channel at rest, only statuses are asked for.
    def statuses():
        return sum(url.endswith("/status") for url in requested)

    settled = max(statuses(), 1) + 2
    eventually(lambda: statuses() >= settled, pause=pause_of(page))
    made = len(requested)
    eventually(lambda: statuses() > settled, pause=pause_of(page))
    assert not [url for url in requested[made:] if url.endswith(("/map", "/diagnostics"))]


def test_a_map_wider_than_the_screen_keeps_a_single_cell_peak(page, server, client):
    send_target(client, cells=5000, estimator="rscm")
    plot = open_map(page, server)
    pixels = map_pixels(page)
    assert len(pixels) < 500
    (block,) = np.flatnonzero(is_warm(pixels).any(axis=1))
    assert block == pytest.approx(TARGET_CELL * len(pixels) / 5000, abs=1)
    page.click("#map", position=plot.pixel(TARGET_CELL + 20, -0.25))
    expect(page.locator("#cell")).to_have_value(str(TARGET_CELL))


def test_it_works_by_keyboard_alone(page, server, client):
    send_target(client)
    client.configure("tower", dimension=4)
    open_map(page, server)
    eventually(lambda: table(page))

    def tab_to(selector, key="Tab"):
        for _ in range(10):
            page.keyboard.press(key)
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"{key} does not reach {selector}")

    tab_to("#map")
    for key, place in [
        ("Enter", "Cell 21, Doppler −0.250"),
        ("ArrowRight", "Cell 22, Doppler −0.250"),
        ("ArrowUp", "Cell 22, Doppler −0.125"),
        ("Shift+ArrowLeft", "Cell 12, Doppler −0.125"),
        ("Shift+ArrowDown", "Cell 12, Doppler −0.500"),
        ("End", "Cell 39, Doppler −0.500"),
        ("ArrowRight", "Cell 39, Doppler −0.500"),
        ("Home", "Cell 0, Doppler −0.500"),
    ]:
        page.keyboard.press(key)
        assert page.text_content("#announcer").startswith(place)
    tab_to("#detections button")
    page.keyboard.press("Enter")
    assert page.text_content("#announcer").startswith("Cell 21, Doppler −0.250")
    tab_to("#cell")
    page.keyboard.type("5\n")
    assert page.text_content("#announcer").startswith("Cell 5,")
    expect(page.locator("#eigen-chart .point")).to_have_count(N)
    tab_to("#channels", "Shift+Tab")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#settings")).to_contain_text("N = 4")
    expect(page.locator("#no-map")).to_contain_text("Nothing has been tested yet")
    assert table(page) == []
    assert page.url.endswith("#channel=tower")


def test_warming_cells_warnings_and_a_new_configuration_show(page, server, client, provoked):
    provoked.append("409")
    rng = np.random.default_rng(0)
    warnings = client.configure("sea", dimension=N, window=4, rho=1)["warnings"]
    for _ in range(4):
        client.send_frame("sea", noise(rng, 6, N))
    client.send_frame("sea", noise(rng, 10, N))
    page.goto(server.url)
    expect(page.locator("#map")).to_be_visible()
    assert warnings
    (too_few,) = client.status("sea")["warnings"]
    warnings.append(too_few)
    expect(page.locator("#warnings li")).to_have_text([f"Warning: {text}" for text in warnings])
    expect(page.locator("#warming")).to_have_text("4")
    assert map_pixels(page)[:, 0, 3].tolist() == [255] * 6 + [0] * 4
    page.locator("#map").press("End")
    expect(page.locator("#cell-hint")).to_contain_text("cell 9 has 1 snapshots and needs 4")
    page.locator("#map").press("Home")
    expect(page.locator("#gain-note")).to_have_text("Fixed ρ = 1")
    expect(page.locator("#eigen-note")).to_contain_text("4 at zero")

    client.configure("sea", dimension=N, window=4, steering={"angles_deg": [10]})
    client.send_frame("sea", noise(rng, 1, N))
    expect(page.locator("#map .up")).to_have_text("10Angle (degrees)")
    assert map_pixels(page).shape == (1, 1, 4)


def test_a_channel_fed_cell_by_cell_shows_windows_then_a_map(page, server, client, provoked):
    provoked.append("409")
    far_cell, rng = 2**53 - 1, np.random.default_rng(0)
    client.configure("tracks", dimension=N, window=32, pfa=1e-6)
    for cell in range(130):
        client.send_snapshots("tracks", cell, noise(rng, 32 if cell == 1 else 3, N))
    client.send_snapshots("tracks", far_cell, noise(rng, 32, N))
    page.goto(server.url)
    tiles = page.locator("#grid label")
    expect(tiles).to_have_count(128)
    assert tiles.locator(".note").all_inner_texts()[:2] == ["3/32 warming", "32/32 ready"]
    expect(page.locator("#pace-title")).to_have_text("Batches")

    tiles.first.click()
    expect(page.locator("#cell-hint")).to_contain_text("has 3 snapshots")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#cell-summary")).to_contain_text("no primary tested yet")
    expect(page.locator("#gain-chart .chosen")).to_be_visible()
    page.get_by_role("button", name="Next").click()
    expect(tiles).to_have_count(3)
    expect(tiles.last).to_contain_text(str(far_cell))

    client.detect("tracks", 1, noise(rng, N), {"doppler": 0})
    client.detect("tracks", far_cell, DOPPLER_TARGET, {"doppler": -0.25})
    client.detect("tracks", far_cell, DOPPLER_TARGET, {"doppler": -0.251})
    expect(page.locator("#map .detection")).to_have_count(1)
    eventually(lambda: len(table(page)) == 2)
    assert [row["Doppler"] for row in table(page)] == ["off bank", "−0.250"]
    page.locator("#detections tr").first.click()
    expect(page.locator("#cell")).to_have_value(str(far_cell))
    expect(page.locator("#cell-summary")).to_contain_text("Statistic 1.000")
