import numpy as np

from anmf.chain.notch import notched
from anmf.config.channel import ChannelConfig
from tests.chain.helpers import scan_with


def test_bins_in_the_notch_are_untested_and_a_peak_inside_it_is_dropped_from_any_bin():
    scan = scan_with((3, 8), (0, 0, 1e-9, 0), (1, 1, 1e-9, 0.07), (2, 1, 1e-9, 0.1))
    after = notched(scan, ChannelConfig(dimension=8, doppler_notch=0.08))
    assert after.peaks.row.tolist() == [2]
    assert np.isnan(after.threshold).all(axis=0).tolist() == [True] + [False] * 7
    assert np.argwhere(after.statistic > after.threshold).tolist() == [[2, 1]]
