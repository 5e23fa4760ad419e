"""What the preset promises beside its gain, which the tests of `evaluate recording` hold."""

import numpy as np
import pytest
from scipy.io import loadmat

from anmf import Channel
from anmf.evaluation.simulation.clutter import complex_normal
from anmf.evaluation.simulation.range_response import RangeResponse
from benchmarks.scoreboard.false_alarms import rates
from tests.support.signals import tone

PFA = 1e-3


def answers(frames, **fields):
    channel = Channel(dimension=16, pfa=PFA, preset="recommended", **fields)
    return [channel.send_frame(frame, maps=True) for frame in frames]


def crossings(frames, **fields):
    """Shaped frames × cells × bins."""
    return np.array([answer.statistic > answer.threshold for answer in answers(frames, **fields)])


@pytest.fixture(scope="module")
def sea(recordings):
    """256 frames of 32 stretches, with a mean power of 1."""
    pulses = np.load(recordings / "ipix/hi_1bin.npy").astype(complex)
    return (pulses / pulses.std()).reshape(32, -1, 16).swapaxes(0, 1)


def test_a_target_that_stays_100_frames_is_still_found_and_the_rate_holds(sea):
    rng, frames, cells = np.random.default_rng(0), sea.copy(), np.arange(0, 32, 4)
    dopplers = rng.uniform(0.45, 0.85, len(cells))
    tones = np.exp(2j * np.pi * dopplers[:, None] * np.arange(1600)).reshape(-1, 100, 16)
    frames[100:200, cells] += 0.1 * tones.swapaxes(0, 1)
    crossed = crossings(frames)
    assert crossed[180:200, cells, 7:15].any(axis=2).mean() > 0.95
    assert 0.67 < np.delete(crossed[64:], cells, axis=1).mean() / PFA < 1.5


@pytest.mark.parametrize("clutter_db", [20, 40])
def test_an_edge_from_noise_to_sea_gives_under_twice_the_rate(sea, clutter_db):
    rng = np.random.default_rng(1)
    frames = complex_normal(rng, (128, 128, 16))
    frames[:, 64:] += 10 ** (clutter_db / 20) * rng.permutation(sea.reshape(-1, 16)).reshape(
        128, 64, 16
    )
    # The ends are cut, since the last cell of an FFT spills into its first.
    cells = RangeResponse.of_fft().spread(frames, axis=1)[:, 2:-2]
    crossed = crossings(cells, training={"neighbours": 32})
    assert 0.5 < crossed.mean() / PFA < 2


@pytest.mark.parametrize("clutter_db", [30, 50])
@pytest.mark.parametrize("pulses", [16, 64, 128])
@pytest.mark.sweep(every=5)
def test_two_edges_give_under_twice_the_rate_with_no_feedback(pulses, clutter_db):
    """Feedback takes long at a low rate. The tests are enough for 66 false alarms."""
    assert 0.5 < rates(f"{clutter_db} dB edges", pulses, 2560 // pulses, feedback=False).mean() < 2


def test_lone_spikes_are_learnt_when_looks_are_far_apart(recordings):
    lake = loadmat(recordings / "ipix/19980223_191919_antstep.mat", variable_names=["Ihv", "Qhv"])
    looks = np.random.default_rng(0).permutation((lake["Ihv"] + 1j * lake["Qhv"]).reshape(-1, 16))
    assert 0.67 < crossings(looks.reshape(-1, 6, 16))[64:].mean() / PFA < 1.5


@pytest.mark.parametrize(("amplitude", "first_is_held"), [(1.2, 0), (30, 1)])
def test_a_first_hit_joins_its_window_unless_it_is_certain(amplitude, first_is_held):
    frames = complex_normal(np.random.default_rng(3), (120, 1, 16))
    frames[80] += amplitude * tone(0.3, 16)
    frames[81:] += 2 * tone(0.3, 16)
    lasting = answers(frames)[80:]
    assert [answer.excluded for answer in lasting] == [first_is_held] + [1] * 39
    assert all(answer.plots for answer in lasting)


def test_a_run_ends_when_it_leaves_its_cell_no_fit():
    frames = complex_normal(np.random.default_rng(3), (12, 1, 16))
    frames[2] += 1e4 * tone(0.3, 16)
    results = answers(frames, min_snapshots=2)
    assert results[2].excluded == 1
    assert results[-1].tested == 16
