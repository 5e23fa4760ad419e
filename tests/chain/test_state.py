import numpy as np

from anmf.chain.training import train
from anmf.config.channel import ChannelConfig
from tests.chain.helpers import state_after
from tests.support.signals import noise


def test_cells_beyond_a_short_frame_keep_their_windows(rng):
    config, frames = ChannelConfig(dimension=4), noise(rng, 6, 5, 4)
    before = state_after(config, frames[:5])
    short = train(before.of_cells(np.arange(2)), frames[5, :2], config).state
    after = short.with_rest_of(before).of_cells(np.arange(6))
    assert after.records["count"].tolist() == [6, 6, 5, 5, 5, 0]
    np.testing.assert_array_equal(after.windows.gather()[1, -6:], frames[:, 1])
    np.testing.assert_array_equal(after.windows.gather()[4, -5:], frames[:5, 4])
    assert not after.windows.gather()[5].any()
