import numpy as np
import pytest

from anmf.chain.front_end.imbalance import balanced, image_ratios
from tests.chain.front_end.scenes import plots, room


def ratios_of(frame):
    return image_ratios(frame.transpose(1, 0, 2))


@pytest.mark.parametrize("receivers", [1, 8])
@pytest.mark.parametrize(
    ("gain", "degrees", "snr_db"), [(0.03, 2, 52), (0.1, -8, 42), (0.01, 0, 70)]
)
@pytest.mark.parametrize("alike", [True, False])
def test_the_mirror_image_goes(rng, receivers, gain, degrees, snr_db, alike):
    frame = room(rng, (32, receivers, 128), (20.3, 0.21, snr_db), (45.6, -0.1, 25))
    spread = np.ones((receivers, 1)) if alike else rng.uniform(0.5, 1.5, (receivers, 1))
    gains, skew = 1 + gain * spread, np.radians(degrees) * spread
    frame = frame.real + 1j * gains * (frame.imag * np.cos(skew) + frame.real * np.sin(skew))
    assert [round(plot.cell) for plot in plots(frame)] == [20, 46, 108]
    mended = balanced(frame.transpose(1, 0, 2), ratios_of(frame)).transpose(1, 0, 2)
    assert [round(plot.cell) for plot in plots(mended)] == [20, 46]


def test_balanced_receivers_are_left_alone(rng):
    for _ in range(40):
        mover = rng.uniform(0, 64), rng.uniform(-0.5, 0.5), rng.uniform(0, 80)
        mirrored_walls = (10, 0, 70), (54, 0, 50)
        assert ratios_of(room(rng, (16, 4, 64), mover, *mirrored_walls)) is None


@pytest.mark.parametrize(("cell", "snr_db"), [(107.7, 55), (107.4, 40)])
def test_a_true_mover_near_the_mirrored_place_stays(rng, cell, snr_db):
    assert ratios_of(room(rng, (32, 4, 128), (20.3, 0.21, 60), (cell, -0.21, snr_db))) is None
