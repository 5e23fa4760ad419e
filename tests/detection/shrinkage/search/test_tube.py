"""The tube formula against peaks counted in white noise, with no estimator in between."""

import numpy as np
import pytest
from scipy import ndimage

from anmf.detection.shrinkage.search.tube import bin_p_value, point_pfa
from tests.support.signals import noise


@pytest.mark.parametrize("shape", [(4,), (16,), (4, 4)])
def test_it_counts_the_peaks_of_a_periodogram(shape):
    dimension, pfa, axes = np.prod(shape), 4e-3, range(1, 1 + len(shape))
    rows = noise(np.random.default_rng(0), int(600 / pfa / dimension), *shape)
    rows /= np.sqrt((np.abs(rows) ** 2).sum(axis=tuple(axes), keepdims=True))
    fine = [size * (32 if len(shape) == 1 else 6) for size in shape]
    t2 = np.abs(np.fft.fftn(rows.astype(np.complex64), fine, axes)) ** 2 / dimension
    extent = np.prod([np.pi * np.sqrt((size**2 - 1) / 3) / size for size in shape])
    level = 1 - point_pfa(pfa, extent, len(shape), dimension - 1) ** (1 / (dimension - 1))
    t2 = t2[(t2 > level).any(axis=tuple(axes))]
    tops = t2 == ndimage.maximum_filter(t2, (1, *[3] * len(shape)), mode="wrap")
    assert np.count_nonzero(tops & (t2 > level)) == pytest.approx(600, rel=0.17)


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("freedom", [2, 15, 511])
def test_the_two_functions_are_inverses(axes, freedom):
    pfa, extent = np.array([[1e-12], [1e-6], [1e-3]]), np.array([0.1, 1.8, 900])
    tube = extent, axes, freedom, 16
    np.testing.assert_allclose(bin_p_value(point_pfa(pfa, *tube), *tube) / pfa, 1, rtol=2e-4)
