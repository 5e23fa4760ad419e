import numpy as np
import pytest

from anmf.chain.arrays import fit_array
from anmf.chain.beams import Beams
from anmf.chain.detector import Detector
from anmf.chain.interference import training_sample
from anmf.config.channel import ChannelConfig
from anmf.detection.windows import Windows
from anmf.evaluation.simulation.radar import Radar, jammer


def test_a_jammer_is_nulled_in_every_beam_but_its_own():
    radar = Radar(elements=8)
    rows = radar.frame(clutter=jammer(-33, 40))
    beams = Beams.of(training_sample(rows, np.arange(64)), ChannelConfig(dimension=16, elements=8))
    (weights,) = beams.weights
    heard = np.abs(weights @ radar.echo(-33, 0)[:, 0]) / np.linalg.norm(weights, axis=1)
    assert heard[-1] == pytest.approx(np.sqrt(8), rel=0.01)
    assert np.median(heard[:-1]) < 0.01


def test_beams_depend_on_the_windows_and_not_on_how_their_rows_are_held(rng):
    rows, order = Radar(300, elements=4).frame(clutter=jammer(20, 30)), rng.permutation(300)
    rows, index = rows.reshape(300, -1), np.arange(256, dtype=np.int32).reshape(8, 32)
    detector = Detector(ChannelConfig(dimension=16, elements=4, estimator="ar"))
    layouts = Windows(rows, index), Windows(rows[order], order.argsort().astype(np.int32)[index])
    np.testing.assert_array_equal(*(fit_array(detector, each).beams.weights for each in layouts))
