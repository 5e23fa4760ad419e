import numpy as np
import pytest

from anmf.chain.plots.tones import ToneProblem
from anmf.detection import design, doppler_steering
from anmf.detection.measurement.likeness import cosines
from anmf.detection.measurement.tones import ToneRows, Tones
from anmf.detection.whitening import as_planar
from anmf.model.resolution import SAME_TARGET_COSINE
from tests.detection.scenes import draw
from tests.support.signals import noise


@pytest.mark.parametrize(
    ("estimator", "elements", "pulses"), [("ar", 1, 7), ("ar", 1, 45), ("ar", 3, 9), ("rte", 3, 7)]
)
def test_the_weights_are_those_of_generalised_least_squares(rng, estimator, elements, pulses):
    size, first = elements * pulses, np.zeros(3, np.int64)
    fitted = design(draw("30", size, 2 * size), doppler_steering([0.1], size), estimator=estimator)
    ramps = np.indices((elements, pulses), float).reshape(2, -1)[int(elements == 1) :]
    tones = Tones.of_one_kind(np.repeat([[0.1], [0.4], [-0.3]], len(ramps), axis=1), ramps)
    samples, others = noise(rng, 3, size), np.array([[1, 2], [0, -1], [-1, -1]])
    given = ToneRows(as_planar(samples), others)
    fit = ToneProblem(given, fitted.whitener(first, first), steps=0).fit(tones)
    for row in range(3):
        steering = tones.steering()[[row, *others[row][others[row] >= 0]]].T
        solved = np.linalg.solve(fitted.covariance(), steering).conj().T
        weights = np.linalg.solve(solved @ steering, solved)[0]
        np.testing.assert_allclose(fit.weights[row], weights, atol=1e-8)
        assert fit.amplitude[row] == pytest.approx(weights @ samples[row])


@pytest.mark.parametrize("shape", [(2, 1), (3, 1), (4, 16)])
def test_cosines_are_exact_for_the_tones_of_one_target(rng, shape):
    tones = Tones.of_one_kind(rng.uniform(-1, 1, (200, 2)), np.indices(shape, float).reshape(2, -1))
    exact = np.abs(tones.steering() @ tones.steering().conj().T) / np.prod(shape)
    found, alike = cosines(np.arange(200), tones), exact > SAME_TARGET_COSINE
    assert alike.sum() > 400
    np.testing.assert_array_equal(found > SAME_TARGET_COSINE, alike)
    np.testing.assert_allclose(found[alike], exact[alike])
