import numpy as np

from anmf.chain.report import MAX_DETECTIONS, frame_result
from anmf.config.channel import ChannelConfig
from anmf.model.answers import Detection
from tests.chain.helpers import all_ready, found, scan_with
from tests.support.signals import noise


def test_cells_have_the_numbers_of_the_frame_as_it_was_sent(rng):
    tested = all_ready(scan_with((2, 4), (1, 3, 1e-6, -0.25)))
    answer = frame_result(tested, np.array([3, 4]), noise(rng, 2, 4), 6, ChannelConfig(dimension=4))
    assert answer.detections == [Detection(4, 3, 0.9, 0.8, 1e-6)]
    assert np.isfinite(answer.statistic).all(axis=1).tolist() == [0, 0, 0, 1, 1, 0]
    assert (answer.tested, answer.training_rows, answer.warnings) == (8, 32, ())


def test_the_bound_keeps_exactly_the_least_p_values(rng):
    cells = MAX_DETECTIONS + 5
    ranks = rng.permutation(cells)
    tested = all_ready(scan_with((cells, 2), *((at, 0, rank, 0) for at, rank in enumerate(ranks))))
    rows, config = noise(rng, cells, 2), ChannelConfig(dimension=2)
    answer = frame_result(tested, np.arange(cells), rows, cells, config)
    assert answer.omitted_detections == 5
    assert [cell for cell, _ in found(answer)] == np.flatnonzero(ranks < MAX_DETECTIONS).tolist()
