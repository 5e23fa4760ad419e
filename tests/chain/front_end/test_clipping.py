import numpy as np
import pytest

from anmf.chain.front_end.clipping import clipped_values


@pytest.mark.parametrize(
    ("low", "high"), [(-2048, 2047), (-32768, 32767), (0, 4095), (-8191, 8191)]
)
def test_values_at_the_rails_are_counted(rng, low, high):
    values = np.rint(rng.normal((low + high) / 2, (high - low) / 5, 20_000)).clip(low, high)
    values[:10] = np.nan
    assert clipped_values(values) == np.isin(values, [low, high]).sum() > 100


def test_extremes_that_are_no_rails_are_not(rng):
    assert clipped_values(np.rint(300 * np.sin(np.arange(9000.0)))) == 0
    assert clipped_values(np.rint(rng.normal(0, 32, 100_000)).clip(-200, 200)) == 0
    assert clipped_values(np.zeros(100)) == 0
