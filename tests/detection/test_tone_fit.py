import numpy as np
import pytest
from scipy.optimize import least_squares

from anmf.detection.tone_fit import ToneFit
from tests.support.signals import noise, tone

N = 16
RAMP = 2j * np.pi * np.arange(N)


def fit_at(dopplers, y, whitener):
    tones = np.array([tone(doppler, N) for doppler in dopplers])
    basis = np.vstack([tones, tones * RAMP, y])[np.newaxis]
    return ToneFit.of(basis @ whitener.T, len(tones))


@pytest.mark.parametrize("true", [[0.2], [0.2, 0.26, -0.3]])
def test_steps_lead_to_scipys_least_squares_fit(rng, true):
    whitener = np.eye(N) + 0.1 * noise(rng, N, N)
    y, count = sum(10 * tone(doppler, N) for doppler in true) + noise(rng, N), len(true)

    def residual(x):
        tones = np.array([tone(doppler, N) for doppler in x[:count]])
        return (whitener @ (y - x[count:].copy().view(complex) @ tones)).view(float)

    best = least_squares(residual, [*true, *[10, 0] * count], xtol=1e-14, ftol=1e-14)
    dopplers = np.add(true, 0.004)
    for _ in range(12):
        fit = fit_at(dopplers, y, whitener)
        dopplers += fit.steps[0, :, 0]
    np.testing.assert_allclose(dopplers, best.x[:count], atol=1e-7)
    np.testing.assert_allclose(fit.amplitudes[0], best.x[count:].view(complex), atol=1e-4)
    assert fit.energy_left[0] == pytest.approx(2 * best.cost)
    bound = np.linalg.inv(2 * best.jac.T @ best.jac).diagonal()[:count]
    np.testing.assert_allclose(fit.variances[0, :, 0], bound, rtol=1e-4)


def test_the_variance_of_one_tone_in_white_noise_is_rife_and_boorstyns():
    fit = fit_at([0.1], 3 * tone(0.1, N), np.eye(N))
    assert fit.variances.item() == pytest.approx(6 / ((2 * np.pi) ** 2 * 9 * N * (N**2 - 1)))


def test_a_repeated_tone_and_a_blank_snapshot_stay_finite():
    twice = fit_at([0.1, 0.1], 4 * tone(0.1, N), np.eye(N))
    assert twice.amplitudes.sum() == pytest.approx(4)
    assert all(np.isfinite(part).all() for part in (*twice, *fit_at([0.1], 0 * RAMP, np.eye(N))))
