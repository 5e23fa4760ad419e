import pytest

from tests.chain.front_end.scenes import echo, plots
from tests.support.signals import noise


@pytest.mark.parametrize("shape", [(128, 1, 128), (32, 8, 128)])
def test_a_mover_keeps_its_strength_as_it_passes_one_wall_of_many(rng, shape):
    for _ in range(12):
        walls = sum(echo(rng, shape, cell, 0, rng.uniform(45, 55)) for cell in range(20, 100, 5))
        [mover] = plots(noise(rng, *shape) + walls + echo(rng, shape, 60.3, 0.12, 28))
        assert mover.snr_db == pytest.approx(28, abs=3)
