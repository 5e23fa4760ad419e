import numpy as np
import pytest

from anmf.chain.detector import Detector
from anmf.chain.feedback import Rate
from anmf.chain.single import detect_primary, fit_cell
from anmf.chain.spacing import Spacing
from anmf.config.channel import ChannelConfig
from anmf.detection import detect
from tests.support.signals import noise, tone


def test_feedback_moves_the_threshold_and_the_p_value_together(rng):
    config, window = ChannelConfig(dimension=8, pfa=0.1), noise(rng, 16, 8)
    fit = fit_cell(Detector(config), window, Spacing(), None)
    strict = Rate(correction=np.log(0.2))
    for primary in noise(rng, 50, 8) + 0.5 * tone(0.25, 8):
        result = detect_primary(fit, 0, 2, primary, strict, config, pfa=None, scr_db=None)
        plain = detect(window, primary, tone(0.25, 8), pfa=0.02)
        assert result.threshold == pytest.approx(plain.threshold)
        assert (result.pfa, result.detected) == (0.1, result.p_value < 0.1)
