"""The kernels against the plain version, and their false alarms in noise."""

import numpy as np
import pytest

from anmf.chain.lasting.bins import ChannelBins
from anmf.config.channel import ChannelConfig
from anmf.detection.integration.entry_points import SUM_STEP
from anmf.detection.integration.sums import Sums
from anmf.detection.integration.tables import Learnt, PathRules
from tests.detection.integration.plain import Plain


def statistic(powers):
    return np.sqrt(powers / powers.sum(axis=1, keepdims=True))


def steps(maps, memory, pfa, moves):
    bins, sums = ChannelBins.of(ChannelConfig(dimension=len(moves))).bins, None
    for each in maps:
        sums = sums or Sums.empty(len(each), Learnt.nothing(len(moves)))
        rules = PathRules(memory, len(moves), pfa, 2, moves)
        sums, crossings = sums.after(each, np.ones(len(each), bool), bins, rules, 1024)
        yield sums, crossings.reports


@pytest.mark.parametrize(
    ("cells", "pulses", "memory", "speed"), [(60, 16, 4, 0), (45, 64, 8, 5), (8, 32, 2, 40)]
)
def test_the_sums_and_the_reports_are_those_of_the_plain_version(rng, cells, pulses, memory, speed):
    powers, moves = rng.exponential(size=(90, cells, pulses)), speed * np.fft.fftfreq(pulses)
    powers[20:50, cells // 2, 0] += 300  # a strong target that leaves, and a weak one that stays
    powers[30:, 0, -1] += 5
    powers[:, :, 5:9] *= 1 + rng.exponential(3, (9, cells, 1)).repeat(10, axis=0)  # spikes
    plain, maps, reported = Plain(cells, pulses, memory, 1e-4), list(map(statistic, powers)), 0
    for each, (sums, reports) in zip(maps, steps(maps, memory, 1e-4, moves), strict=True):
        expected = plain.step(each, moves)
        apart = np.abs(sums.steps.T * SUM_STEP - plain.sums)
        # Rounding may put a contrast in the next step, and would then build up.
        assert np.mean(apart > 1.5 * SUM_STEP) < 2e-3
        plain.sums = sums.steps.T * SUM_STEP
        assert (reports is None) == (expected is None)
        if expected is not None:
            peaks = sums.followed[reports["followed"]]
            assert peaks[["cell", "bin"]].tolist() == [each[:2] for each in expected]
            np.testing.assert_allclose(reports["rate"], [each[2] for each in expected], rtol=0.01)
            reported += len(expected)
    assert reported > 10


@pytest.mark.parametrize("memory", [1, 4, 32])
def test_in_noise_a_reports_rate_is_the_true_one_also_where_it_is_continued(rng, memory):
    maps = (statistic(rng.exponential(size=(128, 32))) for _ in range(1200))
    listed = [r["rate"] for _, r in steps(maps, memory, 1e-3, np.zeros(32)) if r is not None]
    rates, places = np.concatenate(listed), len(listed) * 128 * 32
    assert np.sum(rates < 1e-3) / places == pytest.approx(1e-3, rel=0.1)
    assert 0.5 < np.sum(rates < 3e-5) / places / 3e-5 < 2


def test_a_statistic_that_is_no_number_counts_as_noise(rng):
    maps = [statistic(rng.exponential(size=(40, 16))) for _ in range(30)]
    maps[5][3], maps[20][7, 2] = np.nan, np.nan
    *_, (sums, reports) = steps(maps, 4, 1e-6, np.zeros(16))
    assert all(np.isfinite(totals).all() for totals in sums.learnt)
    assert not len(reports)
