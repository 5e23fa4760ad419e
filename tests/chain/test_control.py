import numpy as np

from anmf.chain.control import control_false_alarms
from anmf.chain.state import ChainState
from anmf.config.channel import ChannelConfig
from tests.chain.helpers import all_ready, scan_with
from tests.support.signals import noise


def test_crossings_are_counted_and_a_clear_one_starts_a_hit_run(rng):
    config = ChannelConfig(dimension=8, pfa=1e-2, exclude_detections=True, feedback=True)
    state, rows = ChainState.new(config).of_cells(np.arange(4)), noise(rng, 4, 8)
    rows[3] = 0
    tested = all_ready(scan_with((4, 8), (0, 2, 1e-9, 0.25), (1, 5, 5e-3, -0.4)))
    after = control_false_alarms(state, tested, rows, config)
    assert (after.rate.tests, after.rate.crossings) == (3 * 8, 2)
    assert (after.rate.clutter_tests, after.rate.clutter_crossings) == (2 * 8, 1)
    assert after.rate.correction < 0
    assert after.records["hit_run"].tolist() == [1, 0, 0, 0]
    assert after.records["hit_rate"].tolist() == [1, 1, 0, 0]
