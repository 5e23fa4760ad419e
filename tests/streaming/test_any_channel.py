"""Random configurations and awkward frames, against what must hold of every answer."""

import numpy as np
import pytest

from anmf import Channel
from anmf.storage import open_store
from anmf.streaming.engine import Engine
from tests.chain.helpers import found
from tests.streaming.helpers import configure
from tests.support.signals import clutter, range_processed, tone


def any_settings(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    dimension = pick(2, 3, 8, 16, 20)
    neighbours = pick(0, 6, 16)
    return {
        "dimension": dimension,
        "elements": pick(1, 1, 1, 2, 4),
        "estimator": pick("rte", "rscm", "ar"),
        "window": pick(4, 16),
        "min_snapshots": pick(2, 4),
        "pfa": pick(1e-6, 1e-2, 0.3),
        "threshold_rule": pick("calibrated", "calibrated", "asymptotic"),
        "rho": pick(None, None, 0.5),
        "steering": pick(
            {"doppler_bins": dimension},
            {"doppler_bins": 3 * dimension},
            {"doppler": {"first": 0.1, "last": 0.4, "count": 4}},
            [{"doppler": 0.25}, {"doppler": 0}],
        ),
        "training": {
            "neighbours": neighbours,
            "guard": pick(0, 2),
            "stride": pick(None, None, 3),
            "block": pick(1, 4) if neighbours else 1,
        },
        "search": pick(True, True, False),
        "doppler_notch": pick(None, 0.05),
        "tested_cells": pick({}, {"last": 20}),
        "geometry": pick(None, {"range_step_m": 3, "wavelength_m": 0.03, "prf_hz": 1000}),
        "preset": pick(None, "recommended"),
        "merge_peaks": False,
        "integration_frames": pick(None, 1, 3),
    }


def any_frame(rng, config, scale):
    cells = rng.choice([1, 2, 9, 24, 24, 24])
    frame = clutter(rng, config.elements, cells, config.dimension, texture_shape=0.5)
    frame[:, rng.integers(cells)] += 30 * tone(rng.random(), config.dimension)
    frame = range_processed(frame, "hann" if cells > 2 else "boxcar").swapaxes(0, 1)
    frame[rng.random(cells) < rng.choice([0, 0, 0.3, 1])] = rng.choice([0, 0, 1])
    frame = frame.astype(np.complex64) if scale == 1 and rng.random() < 0.5 else scale * frame
    return frame[:, 0] if config.elements == 1 else frame


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_detections_are_where_the_maps_cross_and_a_channel_in_process_gives_the_same(seed):
    rng, store = np.random.default_rng(seed), open_store("memory")
    engine = Engine(store)
    config = configure(engine, **any_settings(rng))
    channel, scale = Channel(**config.answer()), rng.choice([1, 1, 1e100, 1e-100])
    for _ in range(8):
        frame = any_frame(rng, config, scale)
        answer = engine.frame("c", frame, time=1).answer
        np.testing.assert_equal(vars(channel.send_frame(frame, 1, True)), vars(answer))
        crossed = np.argwhere(answer.statistic > answer.threshold)
        assert found(answer) == list(map(tuple, crossed.tolist()))
        assert all(each.p_value <= config.pfa * 1.001 for each in answer.detections)
        assert np.isfinite(answer.statistic).sum() == answer.tested
        assert np.isfinite([(plot.cell, plot.doppler) for plot in answer.plots]).all()
        assert engine.cell("c", 0).count <= config.window
    assert Engine(store).status("c") == engine.status("c")
    assert channel.status().items() <= vars(engine.status("c")).items()
