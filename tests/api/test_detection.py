"""The answers of a real server, against independent mathematics and real data."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pyriemann.geometry.covariance import covariance_mest
from statsmodels.robust.covariance import cov_tyler_regularized

from tests.api.scenes import clutter, tone
from tests.api.wire import answer, detect, encoded, feed, npy, pairs, refusal
from tests.support import textbook

ESTIMATORS = ["rte", "rscm"]
NUMBERS = ["statistic", "threshold", "rho", "sigma", "asymptotic_threshold", "count"]


def stateless(http, secondary, primary, steering, **options):
    body = {"secondary": encoded(secondary), "primary": pairs(primary), "steering": steering}
    return answer(http.post("/v1/detect", json=body | options))


def numbers(result):
    return [result[name] for name in NUMBERS]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("rule", ["calibrated", "asymptotic"])
@pytest.mark.parametrize("count", [10, 32])
def test_a_cell_agrees_with_the_textbook(http, make_channel, estimator, rule, count):
    rows, steering = clutter(1, count, 16), tone(0.2, 16)
    primary = clutter(2, 16) + 0.3 * steering
    channel = make_channel(dimension=16, window=count, estimator=estimator, threshold_rule=rule)
    feed(http, channel, 0, rows)
    result = detect(http, channel, 0, primary, {"doppler": 0.2}, pfa=1e-3)

    def gain_at(rho):
        return textbook.gain(textbook.covariance(rows, rho, estimator), rho, count, steering)

    rho = result["rho"]
    fit = textbook.covariance(rows, rho, estimator)
    threshold = textbook.threshold(fit, rho, count, steering, 1e-3, rule, estimator=estimator)
    assert result["statistic"] == pytest.approx(textbook.statistic(fit, primary, steering), 1e-4)
    assert result["sigma"] == pytest.approx(textbook.sigma(fit, rho, count, steering), 1e-4)
    assert result["threshold"] == pytest.approx(threshold, 1e-4)
    best = textbook.best_rho(rows, steering, estimator)
    if (estimator, rule) == ("rscm", "calibrated"):
        # It gives up some f̂ to null this clutter; tests/detection holds what that gains.
        assert rho < best
    else:
        assert gain_at(rho) >= 0.99 * gain_at(best)
    assert result["detected"] == (result["statistic"] > result["threshold"])
    assert (result["pfa"], result["estimator"], result["version"]) == (1e-3, estimator, 1)


@pytest.mark.parametrize("count", [6, 24])
def test_the_rte_agrees_with_statsmodels(http, count):
    rows, primary, steering = clutter(3, count, 8), clutter(4, 8), tone(0.1, 8)
    result = stateless(http, rows, primary, pairs(steering))
    rho = result["rho"]
    scale = np.trace(textbook.covariance(rows, rho, "rte")).real / 8
    real = cov_tyler_regularized(
        np.block([[rows.real, rows.imag], [-rows.imag, rows.real]]),
        shrinkage_factor=rho / (rho + scale * (1 - rho)),
        maxiter=5000,
        eps=1e-12,
    ).cov
    fit = real[:8, :8] + 1j * real[8:, :8]
    assert result["statistic"] == pytest.approx(textbook.statistic(fit, primary, steering), 1e-4)


def test_the_rte_tends_to_pyriemanns_tyler_estimate(http):
    rows, primary, steering = clutter(5, 40, 8), clutter(6, 8), tone(0.1, 8)
    fit = covariance_mest(rows.T, "tyl", assume_centered=True, tol=1e-10, n_iter_max=500)
    result = stateless(http, rows, primary, pairs(steering), rho=1e-6)
    assert result["statistic"] == pytest.approx(textbook.statistic(fit, primary, steering), 1e-4)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_many_batches_equal_a_fresh_fit_of_the_last_rows(http, make_channel, estimator):
    rows, primary = clutter(7, 50, 8), clutter(8, 8)
    channel = make_channel(dimension=8, estimator=estimator)
    for batch in np.split(rows, [1, 4, 5, 25, 32, 41, 49]):
        state = feed(http, channel, 3, batch)
    assert (state["count"], state["version"], len(state["designs"])) == (16, 8, 8)
    for steering in ({"doppler": 0.25}, {"angle_deg": 20}):
        fresh = stateless(http, rows[-16:], primary, steering, estimator=estimator)
        assert numbers(detect(http, channel, 3, primary, steering)) == pytest.approx(
            numbers(fresh), 1e-4
        )


@pytest.mark.parametrize(
    ("vector", "right", "mirrored"),
    [
        (tone(0.25, 16), {"doppler": 0.25}, {"doppler": -0.25}),
        (tone(-0.25, 16), {"angle_deg": 30}, {"angle_deg": -30}),
        (
            np.kron(tone(0.25, 2), tone(0.375, 8)),
            {"spatial_frequency": 0.25, "doppler": 0.375, "elements": 2, "pulses": 8},
            {"spatial_frequency": 0.25, "doppler": -0.375, "elements": 2, "pulses": 8},
        ),
    ],
)
def test_a_target_is_found_at_its_frequency_and_not_its_mirror(http, vector, right, mirrored):
    rows, primary = clutter(9, 48, 16), clutter(10, 16) + 3 * vector
    assert stateless(http, rows, primary, right)["detected"]
    assert not stateless(http, rows, primary, mirrored)["detected"]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("stride", "statistic"), [(1, 0.97), (None, 0.96)])
@pytest.mark.sweep(every=3)
def test_the_mountaintop_target_is_strongest(
    http, make_channel, recordings, estimator, stride, statistic
):
    cells = np.load(recordings / "mountaintop/t38_pc_doppler0p25_chan_range.npy").T
    channel = make_channel(
        dimension=14,
        window=40,
        estimator=estimator,
        steering=[{"doppler": 0.115}],
        training={"stride": stride},
    )
    results = []
    for cell, primary in enumerate(cells):
        feed(http, channel, cell, cells[neighbours_of(cell, len(cells), 40, guard=3)])
        results.append(detect(http, channel, cell, primary, {"doppler": 0.115}))
    assert np.argmax([result["statistic"] for result in results]) == 146
    assert results[146]["detected"]
    assert results[146]["statistic"] == pytest.approx(statistic, abs=0.01)


def neighbours_of(cell, cells, count, guard):
    others = [other for other in range(cells) if abs(other - cell) > guard]
    return sorted(others, key=lambda other: (abs(other - cell), other))[:count]


@pytest.mark.parametrize("neighbours", [0, 8])
def test_frames_equal_the_per_cell_routes(http, make_channel, neighbours):
    config = {"dimension": 4, "window": 8, "pfa": 0.05, "steering": {"doppler_bins": 2}}
    framed = make_channel(**config, search=False, training={"neighbours": neighbours, "guard": 1})
    single = make_channel(**config)
    frames = clutter(11, 1 if neighbours else 10, 12, 4)
    frames[-1, 5] += 20 * tone(0.5, 4)
    for frame in frames:
        result = answer(http.post(f"{framed}/frames?maps=true", content=npy(frame)))

    crossings = []
    for cell, primary in enumerate(frames[-1]):
        training = (
            frames[-1, neighbours_of(cell, 12, 8, guard=1)] if neighbours else frames[:-1, cell]
        )
        feed(http, single, cell, training)
        for index in range(2):
            alone = detect(http, single, cell, primary, {"doppler": index / 2})
            for name in ("statistic", "threshold"):
                assert result[name][cell][index] == pytest.approx(alone[name], 1e-4)
            if alone["detected"]:
                fields = {name: alone[name] for name in ("statistic", "threshold", "p_value")}
                crossings.append(
                    pytest.approx({"cell": cell, "steering_index": index} | fields, 1e-3)
                )
    assert result["detections"] == crossings
    assert any((found["cell"], found["steering_index"]) == (5, 1) for found in result["detections"])
    assert (result["tested"], result["warming_cells"]) == (24, 0)


def test_a_warming_cell_has_nulls_in_the_maps(http, make_channel):
    channel = make_channel(dimension=4)
    feed(http, channel, 1, clutter(12, 8, 4))
    body = {"frame": pairs(clutter(13, 2, 4))}
    result = answer(http.post(f"{channel}/frames?maps=true", json=body))
    assert result["statistic"][0] == result["threshold"][0] == [None] * 4
    assert None not in result["statistic"][1]
    assert (result["tested"], result["warming_cells"]) == (4, 1)
    assert "statistic" not in answer(http.post(f"{channel}/frames", json=body))


def test_a_detect_during_ingest_sees_one_whole_state(http, make_channel):
    windows, primary = clutter(14, 2, 32, 16), clutter(15, 16)
    steerings = [{"doppler": 0.25}, {"doppler": 0.3}]
    expected = [[numbers(stateless(http, rows, primary, s)) for s in steerings] for rows in windows]
    channel = make_channel(dimension=16)
    feed(http, channel, 0, windows[1])
    versions = set()
    with ThreadPoolExecutor(1) as pool:
        for version in range(2, 30):
            write = pool.submit(feed, http, channel, 0, windows[version % 2])
            for index in (0, 1, 0):
                result = detect(http, channel, 0, primary, steerings[index])
                versions.add(result["version"])
                assert numbers(result) == pytest.approx(
                    expected[result["version"] % 2][index], 1e-4
                )
            assert write.result()["version"] == version
    assert len(versions) > 10


def test_the_predicted_detection_probability_rises_with_the_ratio(http, make_channel):
    channel = make_channel(dimension=8)
    feed(http, channel, 0, clutter(16, 16, 8))
    test = (http, channel, 0, clutter(17, 8), {"doppler": 0.25})
    weak, strong = (detect(*test, scr_db=ratio)["detection_probability"] for ratio in (-30, 20))
    assert weak < 0.01 < 0.99 < strong
    assert "detection_probability" not in detect(*test)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_scale_of_the_data_does_not_matter(http, make_channel, estimator, scale):
    rows, primary, steering = clutter(18, 16, 8), clutter(19, 8), tone(0.25, 8)
    channel = make_channel(dimension=8, estimator=estimator)
    feed(http, channel, 0, scale * rows)
    scaled = detect(http, channel, 0, scale * primary, pairs(scale * steering))
    plain = stateless(http, rows, primary, pairs(steering), estimator=estimator)
    assert numbers(scaled) == pytest.approx(numbers(plain), 1e-4)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("fault", ["dead channel", "repeats", "jammer"])
def test_a_hard_window_gives_the_textbook_statistic(http, estimator, fault):
    rows, steering = clutter(20, 25, 8), tone(0.25, 8)
    if fault == "dead channel":
        rows[:, 3] = 0
    elif fault == "repeats":
        rows[1:] = np.tile(rows[1:7], (4, 1))
    else:
        rows += 1e4 * clutter(21, 25, 2)[:, :1] * tone(-0.2, 8)
    primary, rows = rows[0] + steering, rows[1:]
    result = stateless(http, rows, primary, pairs(steering), estimator=estimator)
    fit = textbook.covariance(rows, result["rho"], estimator, tolerance=1e-8)
    assert result["statistic"] == pytest.approx(textbook.statistic(fit, primary, steering), 1e-3)
    assert 0 < result["threshold"] < 1


def test_one_repeated_snapshot_is_refused_by_its_cause(http):
    row = clutter(22, 4)
    body = {"secondary": pairs(np.tile(row, (8, 1))), "primary": pairs(row)}
    response = http.post("/v1/detect", json=body | {"steering": {"doppler": 0}})
    assert "multiples of one vector" in refusal(response, 422, "degenerate_window")
