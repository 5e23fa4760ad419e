import numpy as np
import pytest

from anmf.chain.detect import detect_frame
from anmf.chain.detector import Detector
from anmf.config.channel import ChannelConfig
from anmf.detection.windows import Windows
from tests.support.signals import noise, tone


@pytest.mark.parametrize("elements", [1, 2])
def test_only_cells_with_enough_rows_and_a_sound_fit_are_tested(rng, elements):
    detector = Detector(ChannelConfig(dimension=8, elements=elements, pfa=1e-6))
    secondary = noise(rng, 3, 16, 8 * elements)
    secondary[1] = secondary[1, 0]
    rows = noise(rng, 3, 8 * elements) + 100 * np.tile(tone(0.25, 8), elements)
    enough = np.array([False, True, True])
    tested = detect_frame(detector, Windows.of(secondary), None, enough, rows, 1e-6)
    assert (tested.ready.tolist(), tested.failed.tolist()) == ([0, 0, 1], [0, 1, 0])
    assert (tested.scan.peaks.row.tolist(), tested.scan.peaks.vector.tolist()) == ([2], [2])
    assert np.isnan(tested.scan.threshold).all(axis=1).tolist() == [True, True, False]
    assert tested.training_rows.tolist() == [16]
