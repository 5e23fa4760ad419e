import numpy as np
import pytest

from anmf import Channel
from tests.chain.helpers import found, send, warm_up
from tests.support.signals import noise, tone


def detection_share(channel, rng, frames, cells, occupied):
    """How often a steady signal in bin 4 of the occupied cells is detected, frame by frame."""
    shares = []
    for frame in noise(rng, frames, cells, 16):
        frame[occupied] += 4 * tone(0.25, 16) * np.exp(2j * np.pi * rng.random((len(occupied), 1)))
        answer = send(channel, frame)
        shares.append(np.mean((answer.statistic > answer.threshold)[occupied, 4]))
    return np.array(shares)


def test_exclusion_keeps_a_lasting_target_until_it_counts_as_clutter(rng):
    shares = {}
    for exclude in (False, True):
        channel = Channel(dimension=16, exclude_detections=exclude, exclusion_frames=60)
        warm_up(channel, rng, 3)
        shares[exclude] = detection_share(channel, rng, 130, 3, [1])
    assert shares[False][30:].mean() < 0.1
    assert shares[True][:60].all()
    assert shares[True][90:].mean() < 0.1


def test_exclusion_outlasts_a_missed_frame_and_ends_soon_after_the_target(rng):
    channel = Channel(dimension=16, exclude_detections=True)
    warm_up(channel, rng, 3)
    assert detection_share(channel, rng, 20, 3, [1]).all()
    assert send(channel, noise(rng, 3, 16)).excluded == 1
    assert detection_share(channel, rng, 20, 3, [1]).all()
    held = [send(channel, frame).excluded for frame in noise(rng, 5, 3, 16)]
    assert held == [1, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("amplitude", "jump", "always_held"), [(2, 0, True), (2, 0.06, False), (30, 0.06, True)]
)
def test_hits_that_wander_in_doppler_are_learnt_unless_they_are_strong(
    rng, amplitude, jump, always_held
):
    channel = Channel(dimension=16, exclude_detections=True)
    warm_up(channel, rng, 1)
    frames = noise(rng, 12, 1, 16) + [
        [amplitude * tone(0.2 + jump * (n % 2), 16)] for n in range(12)
    ]
    answers = [send(channel, frame) for frame in frames]
    assert all(map(found, answers[:2]))
    assert all(answer.excluded for answer in answers) == always_held


def test_exclusion_soon_learns_what_most_cells_see(rng):
    channel = Channel(dimension=16, exclude_detections=True)
    warm_up(channel, rng, 10)
    shares = detection_share(channel, rng, 40, 10, range(10))
    assert shares[0] == 1
    assert shares[30:].mean() < 0.1


def test_exclusion_keeps_a_target_out_through_one_frame_of_crowd(rng):
    channel = Channel(dimension=16, exclude_detections=True)
    warm_up(channel, rng, 10)
    assert detection_share(channel, rng, 1, 10, range(10)) == [1]
    assert detection_share(channel, rng, 40, 10, [1]).all()


def test_exclusion_holds_back_few_false_alarms(rng):
    channel = Channel(dimension=8, pfa=0.05, estimator="rscm", exclude_detections=True)
    answers = [send(channel, frame) for frame in noise(rng, 60, 100, 8)][20:]
    assert sum(len(found(answer)) for answer in answers) > 1000
    assert 0 < sum(answer.excluded for answer in answers) < 0.02 * 4000
