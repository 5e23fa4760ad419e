import numpy as np

from anmf.chain.detector import Detector
from anmf.config.channel import ChannelConfig
from anmf.detection.windows import Windows
from anmf.model.neighbours import Layout, nearest_rows
from tests.support.signals import noise, tone


def test_cells_of_a_block_share_one_fit(rng):
    config = ChannelConfig(dimension=4, training={"neighbours": 8, "block": 4})
    windows = Windows(noise(rng, 16, 4), nearest_rows(16, Layout(8, 0, block=4)))
    fit = Detector(config).fit(windows)
    assert fit.place.tolist() == np.arange(4).repeat(4).tolist()
    assert len(fit.design.count) == 4


def test_a_steering_vector_is_known_in_the_bank_at_any_scale_and_phase():
    detector = Detector(ChannelConfig(dimension=8))
    assert detector.resolve(-3j * tone(0.25, 8))[1] == 2
    assert detector.resolve(tone(0.251, 8))[1] is None
