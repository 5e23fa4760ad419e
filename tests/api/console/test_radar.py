"""The console on frames as a radar gives them: units, plots, arrays and what is left untested."""

import numpy as np
import pytest
from playwright.sync_api import expect

from anmf.evaluation.simulation.radar import Radar, Target, spread_clutter
from tests.api.console.pages import (
    Chart,
    attributes,
    is_warm,
    map_pixels,
    number,
    plan_marks,
    table,
)
from tests.support.signals import noise
from tests.support.waiting import eventually

GEOMETRY = {"range_start_m": 1000, "range_step_m": 7.5, "wavelength_m": 0.03, "prf_hz": 2000}
# The second lies in the half of the bin at −0.5 that is beyond the other end of the axis.
TARGETS = [Target(20.3, 0.21, 35, -25), Target(41.6, 0.485, 35, 40)]


def configure(client, **fields):
    usual = {"dimension": 16, "window": 32, "pfa": 1e-8, "training": {"neighbours": 32}}
    client.configure("sea", **usual | fields)


def open_page(page, server, plots):
    page.goto(server.url)
    expect(page.locator("#map .detection")).to_have_count(plots)
    return eventually(lambda: table(page))


@pytest.mark.parametrize(
    ("geometry", "titles", "range_of", "cycle"),
    [
        (GEOMETRY, ("Range (m)", "Range rate (m/s"), lambda plot: plot.range_m, -30),
        (
            GEOMETRY | {"range_start_m": 130e3, "positive_doppler": "receding"},
            ("Range (km)", "Range rate (m/s"),
            lambda plot: plot.range_m / 1000,
            30,
        ),
        ({"prf_hz": 2000}, ("Range cell", "Doppler (Hz)"), lambda plot: plot.cell, 2000),
    ],
    ids=["closing", "receding", "hertz"],
)
def test_plots_are_drawn_and_listed_in_the_geometrys_units(
    page, server, client, geometry, titles, range_of, cycle
):
    configure(client, geometry=geometry)
    plots = client.send_frame("sea", Radar().frame(TARGETS), time=12.5).plots
    rows = open_page(page, server, 2)
    expect(page.locator("#map .across")).to_contain_text(titles[0])
    expect(page.locator("#map .up")).to_contain_text(titles[1])
    expect(page.locator("#map-source")).to_have_text("Frame 1 · 12.50 s")
    expect(page.locator("#plan-card")).to_be_hidden()

    wanted = np.array([[range_of(p), p.range_rate_mps or cycle * p.doppler] for p in plots])
    listed = sorted([number(text) for text in list(row.values())[1:3]] for row in rows)
    np.testing.assert_allclose(listed, wanted, rtol=3e-3)
    wanted[1, 1] -= cycle
    marks = Chart(page, "#map").marks(".detection")
    np.testing.assert_allclose(marks[marks[:, 0].argsort()], wanted, rtol=1e-6)
    warm_rows = is_warm(map_pixels(page))[20].nonzero()[0].tolist()
    assert warm_rows == [8 + 3 if cycle > 0 else 7 - 3]


@pytest.mark.parametrize(
    "fields",
    [
        {"elements": 4, "dimension": 8},
        {
            "dimension": 32,
            "window": 64,
            "training": {"neighbours": 64},
            "steering": {"spatial_frequency": {"bins": 4}, "doppler": {"bins": 8}, "elements": 4},
        },
    ],
    ids=["elements", "space-time-grid"],
)
def test_an_array_has_a_plan_view(page, server, client, fields):
    configure(client, **fields, geometry=GEOMETRY | {"element_spacing": 0.6})
    radar = Radar(pulses=8, elements=4, spacing=0.6, cells=140)
    frame = radar.frame(TARGETS)
    plots = client.send_frame("sea", frame.reshape(len(frame), -1, fields["dimension"])).plots
    rows = open_page(page, server, 2)
    assert sorted(number(row["Angle"]) for row in rows) == pytest.approx([-25, 40], abs=1)
    assert map_pixels(page).shape[:2] == (140, 8)
    assert is_warm(map_pixels(page))[20].nonzero()[0].tolist() == [1]

    marks = plan_marks(page, ".plot")
    wanted = [[plot.range_m, plot.angle_deg] for plot in plots]
    np.testing.assert_allclose(marks[marks[:, 0].argsort()], wanted, rtol=1e-6)
    page.locator("#plan .plot").nth(int(marks[:, 0].argmin())).click()
    expect(page.locator("#cell")).to_have_value("20")
    expect(page.locator("#bank-chart .crossing")).to_have_count(1)
    assert page.locator("#vector option:checked").text_content().startswith("−7.50 m/s")

    page.set_viewport_size({"width": 360, "height": 740})
    # In one step, since each drawing replaces the element.
    eventually(lambda: page.evaluate("document.querySelector('.swath').getBBox().width") < 360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_car_is_one_ring_and_one_row_around_its_plots(page, server, client):
    geometry = {"range_step_m": 0.25, "wavelength_m": 0.004, "prf_hz": 16_000}
    configure(
        client,
        elements=4,
        estimator="ar",
        training={"neighbours": 32, "guard": 14},
        geometry=geometry,
    )
    car = [Target(cell, 0.3, 35, 20) for cell in (60, 66, 72)]
    answer = client.send_frame("sea", Radar(128, elements=4).frame(car))
    (row,), (found,) = open_page(page, server, 1), answer.objects
    expect(page.locator("#detections-title")).to_have_text("Recent objects")
    expect(page.locator("#lasting-key")).to_be_hidden()
    assert (row["Plots"], number(row["Range"])) == ("3", pytest.approx(found.range_m, abs=0.01))
    dots = sorted(Chart(page, "#map").marks(".member")[:, 0])
    assert dots == pytest.approx([plot.range_m for plot in answer.plots])
    np.testing.assert_allclose(plan_marks(page, ".plot"), [[found.range_m, found.angle_deg]])
    assert len(plan_marks(page, ".member")) == 3


def test_lasting_plots_show_once_the_sums_have_filled(page, server, client):
    configure(client, estimator="ar", pfa=1e-6, integration_frames=16, geometry=GEOMETRY)
    radar = Radar()
    answers = (
        client.send_frame("sea", radar.frame([Target(30, 0.25, 9)]), time=number / 100)
        for number in range(60)
    )
    assert next(answers).integrated_frames == 1
    page.goto(server.url)
    expect(page.locator("#lasting-key")).to_have_text("Lasting plot: sums filling, 1 of 16 frames")
    (plot,) = next(answer for answer in answers if answer.lasting and not answer.plots).lasting
    expect(page.locator("#lasting-key")).to_have_text("Lasting plot")
    expect(page.locator("#map .member")).to_have_count(0)
    eventually(lambda: [row["Plots"] for row in table(page)[:1]] == ["lasting"])
    place = Chart(page, "#map").pixel(plot.range_m, plot.range_rate_mps)

    def square_is_there():
        boxes = attributes(page, "#map rect.lasting", "x", "y", "width")
        return len(boxes) == 1 and np.allclose(boxes[0, :2] + boxes[0, 2] / 2, [*place.values()])

    eventually(square_is_there)


def test_the_notch_blank_rows_and_cells_left_out_look_untested(page, server, client):
    configure(client, doppler_notch=0.07, tested_cells={"first": 3, "last": 59})
    frame = Radar().frame(TARGETS[:1])
    frame[50] = 0
    client.send_frame("sea", frame)
    open_page(page, server, 1)
    tested = np.zeros((64, 16), bool)
    tested[3:60] = True
    tested[50] = tested[:, 7:10] = False
    np.testing.assert_array_equal(map_pixels(page)[..., 3] > 0, tested)

    page.click("#map", position=Chart(page, "#map").pixel(30, 0))
    expect(page.locator("#cell-summary")).to_contain_text("lies in the notch")
    expect(page.locator("#bank-chart .notch")).to_have_count(3)
    expect(page.locator("#bank-chart .statistic")).to_have_count(2)
    page.locator("#map").press("End")
    expect(page.locator("#cell-hint")).to_contain_text("outside tested_cells")


def test_an_autoregressive_cell_shows_where_its_clutter_is(page, server, client):
    configure(client, estimator="ar")
    client.send_frame("sea", Radar().frame([Target(20, 0.3, 40)], spread_clutter(0, 25)))
    open_page(page, server, 1)
    page.click("#detections tr")
    expect(page.locator("#gain-title")).to_have_text("Clutter suppression")
    doppler, levels = Chart(page, "#gain-chart").line(".gain").T
    gain = server.http.get("/v1/channels/sea/cells/20/diagnostics").json()["gain"]
    np.testing.assert_allclose(levels, 10 * np.log10(np.fft.fftshift(gain)), atol=1e-6)
    assert doppler[levels.argmin()] == pytest.approx(0, abs=1e-6)
    assert levels.max() == pytest.approx(25, abs=3)


def test_it_says_what_was_done_about_correlation_and_gives_both_rates(page, server, client):
    configure(client, pfa=0.01)
    page.goto(server.url)
    note = page.locator("#training-note")
    expect(note).to_have_text("Not measured yet.")
    client.send_frame("sea", Radar(cells=128).frame(TARGETS))
    status = client.status("sea")
    every = {2: "2nd", 3: "3rd"}[status["stride"]]
    expect(note).to_have_text(
        f"Adjacent cells are correlated, so every {every} cell trains, "
        f"beyond a guard widened to {status['guard']}."
    )
    assert number(page.inner_text("#correlation")) == pytest.approx(2 / 3, abs=0.05)
    bounds = [status["observed_rate"], status["observed_rate_upper"]]
    assert bounds[1] > 1.1 * bounds[0]
    shown = [number(page.inner_text(name)) for name in ("#observed", "#observed-upper")]
    assert shown == pytest.approx(bounds, 0.05)

    client.configure("white", dimension=16, training={"neighbours": 32})
    client.send_frame("white", noise(np.random.default_rng(0), 128, 16))
    page.goto(f"{server.url}/#channel=white")
    expect(note).to_have_text("Adjacent cells show no correlation, and every cell trains.")


def test_a_planar_array_lists_elevations(page, server, client):
    places = np.array([[y / 2, z / 2] for y in range(2) for z in range(2)])
    configure(client, elements=4, geometry=GEOMETRY | {"element_positions": places})
    frame = Radar(elements=4, cells=140, positions=places).frame([Target(20.3, 0.21, 35, -25, 15)])
    (plot,) = client.send_frame("sea", frame).plots
    (row,) = open_page(page, server, 1)
    assert number(row["Elevation"]) == pytest.approx(plot.elevation_deg, abs=0.06)
