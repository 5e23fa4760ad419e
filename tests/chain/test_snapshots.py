import numpy as np
import pytest

from anmf.chain.detector import Detector
from anmf.chain.snapshots import process_snapshots
from anmf.chain.state import ChainState
from anmf.config.channel import ChannelConfig
from anmf.errors import FitError
from tests.support.signals import noise


def test_snapshots_are_scored_before_they_join_and_a_hopeless_batch_is_refused(rng):
    detector, rows = Detector(config := ChannelConfig(dimension=4)), noise(rng, 11, 4)
    first = process_snapshots(detector, ChainState.new(config).of_cells(np.array([9])), rows[:6])
    second = process_snapshots(detector, first.after, rows[6:])
    assert (first.after.rate.tests, second.after.rate.tests) == (0, 5 * 4)
    assert (second.answer.cell, second.answer.version, second.answer.ready) == (9, 2, True)
    np.testing.assert_array_equal(second.after.windows.gather()[0], rows[-8:])
    with pytest.raises(FitError, match="the batch was not applied"):
        process_snapshots(detector, second.after, np.ones((8, 4), complex))
