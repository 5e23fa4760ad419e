import numpy as np
import pytest

from anmf.chain.state import ChainState
from anmf.chain.training import train
from anmf.config.channel import ChannelConfig
from tests.chain.helpers import state_after
from tests.support.signals import noise


@pytest.mark.parametrize(
    ("training", "joined"), [({}, [1, 0, 1, 0]), ({"neighbours": 2}, [1, 2, 0, 1])]
)
def test_neither_a_target_nor_a_blank_row_joins_a_window(rng, training, joined):
    config = ChannelConfig(dimension=4, training=training)
    state, rows = ChainState.new(config).of_cells(np.arange(4)), noise(rng, 4, 4)
    state.records["hit_run"][1], rows[3] = 2, 0
    after, arrivals, held = train(state, rows, config)
    assert held.tolist() == [False, True, False, False]
    assert after.records["count"].tolist() == arrivals.counts.tolist() == joined
    assert rows[1, 0] not in after.windows.rows


def test_a_refit_marks_only_the_cells_that_have_enough_rows_and_no_fit(rng):
    config, frames = ChannelConfig(dimension=4), noise(rng, 4, 3, 4)
    frames[:, 1], frames[1:, 2] = 1, 0
    state = state_after(config, frames)
    assert state.records["failed"].tolist() == [False, True, False]
    assert state.fit.sound.tolist() == [True, False, False]
