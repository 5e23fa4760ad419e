import numpy as np
import pytest

from anmf import Channel
from tests.chain.helpers import found, send, warm_up
from tests.support.signals import noise, tone


@pytest.mark.parametrize("estimator", ["rte", "rscm"])
def test_the_mountaintop_target_is_one_peak(recordings, estimator):
    frame = np.load(recordings / "mountaintop/t38_pc_doppler0p25_chan_range.npy").T
    training, steering = {"neighbours": 40, "guard": 3}, [{"doppler": 0.115}]
    settings = {"window": 40, "estimator": estimator, "merge_peaks": True}
    channel = Channel(dimension=14, training=training, steering=steering, **settings)
    answer = send(channel, frame)
    assert answer.statistic.argmax() == 146
    assert answer.statistic.max() == pytest.approx(0.97, abs=0.01)
    assert [cell for cell, _ in found(answer) if 140 < cell < 152] == [146]


@pytest.mark.parametrize(
    ("steering", "peaks"),
    [
        ({"doppler_bins": 16}, [(2, 15), (6, 4), (6, 9)]),
        ([{"doppler": m / 16} for m in range(16)], [(1, 0), (2, 15), (6, 4), (6, 9)]),
    ],
)
def test_adjacent_crossings_merge_and_only_doppler_bins_wrap(rng, steering, peaks):
    channel = Channel(dimension=16, pfa=3e-3, rho=1, steering=steering, merge_peaks=True)
    warm_up(channel, rng, 8)
    frame = np.zeros((8, 16), complex)
    for cell, vector, disturbance in [(1, 0, 0.3), (2, 15, 0.1), (3, 14, 0.5)]:
        frame[cell] = tone(vector / 16, 16) + disturbance * noise(rng, 16)
    frame[6] = tone(4 / 16, 16) + tone(9 / 16, 16)
    answer = send(channel, frame)
    assert (answer.statistic > answer.threshold).sum() == 5
    assert found(answer) == peaks
