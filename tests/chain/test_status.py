import numpy as np

from anmf.chain.feedback import Rate
from anmf.chain.spacing import Spacing
from anmf.chain.state import new_records
from anmf.chain.status import Census, detector_status
from anmf.config.channel import ChannelConfig


def test_ready_warming_and_failed_cells_add_up():
    records = new_records(np.arange(5))
    records["version"], records["count"] = [1, 1, 1, 1, 0], [8, 8, 3, 8, 0]
    records["failed"] = [False, True, True, False, False]
    rate = Rate(recent_tests=100, recent_crossings=1, recent_all_tests=200, recent_all_crossings=6)
    status = detector_status(ChannelConfig(dimension=4), Census.of(records, 4), rate, Spacing())
    assert (status.cells, status.ready_cells, status.warming_cells, status.failed_cells) == (
        4,
        2,
        1,
        1,
    )
    assert (status.observed_rate, status.observed_rate_upper) == (0.01, 0.03)
