from dataclasses import replace

import numpy as np
import pytest

from anmf.chain.detector import Detector
from anmf.chain.frame import process_frame
from anmf.config.channel import ChannelConfig
from anmf.evaluation.simulation.radar import Radar, Target
from tests.chain.helpers import state_after


@pytest.mark.parametrize("elements", [1, 2])
@pytest.mark.parametrize("training", [{}, {"neighbours": 32}], ids=["own history", "neighbours"])
def test_the_chain_changes_nothing_that_it_is_given_and_needs_no_kept_fit(training, elements):
    config = ChannelConfig(dimension=16, elements=elements, preset="recommended", training=training)
    radar, target = Radar(elements=elements), Target(20.3, 0.2, 40)
    *earlier, frame = (radar.frame([target] * (number > 17)) for number in range(21))
    state = state_after(config, earlier)
    for array in frame, state.records, state.windows.rows, state.windows.index:
        array.flags.writeable = False
    given = state, state, replace(state, fit=None)
    first, *others = (process_frame(Detector(config), each, frame, 5.0) for each in given)
    assert (first.answer.time, round(first.answer.plots[0].cell)) == (5, 20)
    for other in others:
        np.testing.assert_equal(vars(other.answer), vars(first.answer))
        assert other.after.records.tobytes() == first.after.records.tobytes()
        assert (other.after.rate, other.after.spacing) == (first.after.rate, first.after.spacing)
