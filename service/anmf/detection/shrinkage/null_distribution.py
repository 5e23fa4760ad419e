"""The distribution of T without a target, for a finite window: the calibrated rule.

docs/reference/method.md derives it under "Thresholds", and the symbols and step numbers here are
that page's. The odds τ = T²/(1 − T²) pass a level when the primary's residual along the steering
vector is large, or when the leverage g of its other parts is small. The chance P is an integral
over g, taken at its saddle point. The *tilt* s says how far into the lower tail of g that point
lies, so each s gives one pair (τ, P), and a threshold or a p-value is a search over s.

Constants marked † are round numbers chosen by simulation. Those like 1e-300 only keep a division or
a logarithm finite.
"""

import math
from typing import NamedTuple

import numpy as np

from anmf.detection.compiler import allocating_kernel, kernel
from anmf.detection.linalg.matrices import Reals
from anmf.detection.shrinkage.fits import DISTINCT, LARGEST_T2, SEARCHED, Fits
from anmf.detection.shrinkage.hat import LEAST_SHARE

_WEIGHT_NOISE = 2.0  # † 1/ν grows by this times Σh² / (n (Σh)²) for normalised snapshots
_LEAK_ONSET = 1.0  # † standard deviations; the evidence of a leak is whole one deviation later
_LEAK_EXPONENT = 3.0  # †
_LEAST_MARGIN = 0.15  # † the share of F − 1 that stays: one window in thousands only looks leaky
_LARGEST_GROWTH = 2.0  # of γ, whose formula is good to first order only

_TOLERANCE = 5e-6  # of ln s, which holds P to about 1e-4
_TILT_RANGE = (-80.0, 36.0)  # of ln(s tr G): from P = 1, to T = 1 within rounding
_BELOW_ONE = 1.0 - 2.0**-50  # the largest T² that a threshold may have

# The rows of a scratch: the eigenvalues of H, the same corrected for normalised snapshots, and w.
H, CORRECTED_H, W = range(3)


class Traces(NamedTuple):
    """At one tilt, with K = G (I + sG)⁻¹."""

    first: float  # tr K, which is A
    second: float  # tr K²
    residual_power: float  # v
    elasticity: float  # d ln(sv) / d ln s: the share of the residual that is not leak
    determinant: float  # det(I + sG)


class NullDistribution(NamedTuple):
    """All that does not depend on the tilt, beside the rows of its scratch."""

    normalised: bool
    n: float
    trace: float  # tr G, corrected
    growth: float  # (1 − tr G²/tr G) / tr G, in γ
    optimism: float  # the factor by which choosing ρ understates the residual power
    weight_noise: float  # what the weights add to 1/ν
    leak_evidence: float  # from 0 to 1
    largest_t2: float


class SaddlePoint(NamedTuple):
    """With z = ζ/(1 − ζ): τ = leak + z · slope, and ln P = log_prefactor − ν ln(1 + z)."""

    zeta: float
    nu: float
    leak: float
    slope: float
    log_prefactor: float


@allocating_kernel
def make_scratch(dimension: int) -> Reals:
    """Room for the rows of one `NullDistribution`."""
    return np.empty((3, dimension))


@kernel
def tilted_traces(h: Reals, w: Reals, s: float) -> Traces:
    """The sums over the eigenvalues of G at tilt s, from h and w (N,), without finding them.

    G is diag(h) restricted to the directions orthogonal to √w. With x = h/(1 + sh), and means ⟨·⟩
    weighted by w/(1 + sh), the inverse of a bordered matrix gives

        tr K = Σx − ⟨x⟩       tr K² = Σx² − 2⟨x²⟩ + ⟨x⟩²       v = ⟨h⟩
        det(I + sG) = Π(1 + sh) · Σ w/(1 + sh)

    The bounds hold each within its exact range when the differences cancel.
    """
    sum_x = sum_x2 = sum_w = sum_wx = sum_wx2 = sum_wh = 0.0
    product = 1.0
    for j in range(h.size):
        stretch = 1.0 + s * h[j]
        inverse = 1.0 / stretch
        x, weight = h[j] * inverse, w[j] * inverse
        sum_x, sum_x2, product = sum_x + x, sum_x2 + x * x, product * stretch
        sum_w, sum_wh = sum_w + weight, sum_wh + weight * h[j]
        sum_wx, sum_wx2 = sum_wx + weight * x, sum_wx2 + weight * x * x
    mean_x, least = sum_wx / sum_w, LEAST_SHARE * sum_x
    first = max(sum_x - mean_x, least)
    second = sum_x2 - 2.0 * sum_wx2 / sum_w + mean_x * mean_x
    second = min(max(second, first * first / (h.size - 1)), first * first)
    elasticity = max(mean_x, least) / max(sum_wh, least)
    return Traces(first, second, max(sum_wh / sum_w, least), elasticity, product * sum_w)


@kernel
def _freedom_used(h: Reals, w: Reals, s1: float) -> float:
    """d, from 0 to 1: the degrees of freedom that choosing ρ takes from the residual.

    With c the column that couples the whitened steering vector to the rest of H, Stein's formula
    gives d = 1 − ‖Gc‖² / cᴴGc.
    """
    coupling = 0.0  # ‖c‖²
    for j in range(h.size):
        coupling += w[j] * (h[j] - s1) ** 2
    mapped = form = 0.0  # ‖Gc‖² and cᴴGc
    for j in range(h.size):
        mapped += w[j] * (h[j] * (h[j] - s1) - coupling) ** 2
        form += w[j] * h[j] * (h[j] - s1) ** 2
    return 1.0 - min(mapped / (form + 1e-300), 1.0)


@kernel
def _leak_evidence(h: Reals, w: Reals, s1: float, n: float) -> float:
    """From 0 to 1: how sure it is that clutter left in by the loading leaks into the residual.

    ‖c‖²/s₁ is the mean h of the eigenvectors on which the residual lies. Without a leak it should
    be about tr G(I − G) / (n − tr G); the excess is counted in standard deviations.
    """
    trace = expected = 0.0
    for j in range(h.size):
        trace += (1.0 - w[j]) * h[j]
        expected += (1.0 - w[j]) * h[j] * (1.0 - h[j])
    expected /= n - trace
    coupling, variance = 0.0, (n - h.size + 1.0) * expected**2
    for j in range(h.size):
        coupling += w[j] * (h[j] - s1) ** 2
        variance += (1.0 - w[j]) * ((1.0 - h[j]) * (h[j] - expected)) ** 2
    excess = (coupling / (s1 + 1e-300) - expected) * (n - trace) / math.sqrt(max(variance, 1e-300))
    return min(max(excess - _LEAK_ONSET, 0.0), 1.0)


@kernel
def null_distribution(fits: Fits, cell: int, vector: int, scratch: Reals) -> NullDistribution:
    """The distribution along one vector of a sound cell. It fills `scratch`, which goes with it."""
    h, corrected_h, w = scratch[H], scratch[CORRECTED_H], scratch[W]
    fit, normalised = fits.fit_of[cell, vector], fits.normalised
    sum_h = sum_h2 = sum_w = 0.0
    for j in range(h.size):
        ratio = np.float64(fits.ratios[fit, j])
        h[j] = corrected_h[j] = ratio / (1.0 + ratio)
        w[j] = fits.shares[cell, vector, j] + 1e-60
        sum_h, sum_h2, sum_w = sum_h + h[j], sum_h2 + h[j] * h[j], sum_w + w[j]
    s1 = sum_corrected = 0.0
    for j in range(h.size):
        w[j] /= sum_w
        s1 += w[j] * h[j]
        if normalised:  # which understates the strongest directions
            corrected_h[j] *= 1.0 - math.log(max(1.0 - h[j] / sum_h, 1e-16))
        sum_corrected += corrected_h[j]
    for j in range(h.size):
        corrected_h[j] *= sum_h / sum_corrected
    n, plain = fits.parameters[fit, DISTINCT], tilted_traces(h, w, 0.0)
    trace = tilted_traces(corrected_h, w, 0.0).first if normalised else plain.first
    d = _freedom_used(h, w, s1) * fits.parameters[fit, SEARCHED]
    return NullDistribution(
        normalised,
        n,
        trace,
        (1.0 - plain.second / plain.first) / trace,
        1.0 + 2.0 * d / (n - plain.first),
        _WEIGHT_NOISE * sum_h2 / (sum_h * sum_h * n) if normalised else 0.0,
        _leak_evidence(h, w, s1, n),
        fits.table[cell, vector, LARGEST_T2],
    )


@kernel
def _saddle_point(null: NullDistribution, scratch: Reals, s: float) -> SaddlePoint:
    """τ and P at the tilt s: steps 3 to 6, and the correction for a leak."""
    n, corrected = null.n, tilted_traces(scratch[CORRECTED_H], scratch[W], s)
    plain = tilted_traces(scratch[H], scratch[W], s) if null.normalised else corrected

    # The residual's degrees of freedom, from R = I − (1 + s)K in n dimensions.
    trace_R = max(n - (1.0 + s) * plain.first, 1e-12)
    trace_R2 = 2.0 * trace_R - n + (1.0 + s) ** 2 * plain.second
    nu = 1.0 / (min(max(trace_R2 / trace_R**2, 1.0 / n), 1.0) + null.weight_noise)

    # The saddle point of the integral over g, which lies at g = A/B.
    A, v = corrected.first, corrected.residual_power
    L = min(A**2 / corrected.second, n)
    sA = min(s * A, L)
    B = n + 1.0 - sA
    gamma = 1.0 / (1.0 - min(null.growth * A / B, 1.0 - 1.0 / _LARGEST_GROWTH))
    zeta = sA / (nu * gamma)

    # The integrand's height and width there.
    Q = L - sA + sA * (n + 1.0 - L) / B * (2.0 * gamma - 1.0 - gamma * min(zeta, 1.0))
    width = math.sqrt(L * B / ((n + 1.0) * (Q + 1e-12)))
    log_prefactor = math.log(width / corrected.determinant) - (n + 1.0) * math.log(B / (n + 1.0))

    # The Student distribution is exact when the residual's elasticity is the expected one. What it
    # lacks of that is leak, which is known from the primary's other parts and needs no margin.
    expected = 1.0 - s * (plain.first - (1.0 + s) * plain.second) / trace_R
    margin_share = 1.0
    if null.leak_evidence > 0.0 and corrected.elasticity < expected:
        exponent = _LEAK_EXPONENT * null.leak_evidence
        margin_share = max((corrected.elasticity / expected) ** exponent, _LEAST_MARGIN)
    slope = margin_share * v * null.optimism * nu * B / (gamma * A * trace_R)
    return SaddlePoint(zeta, nu, s * v * (1.0 - margin_share), slope, log_prefactor)


@kernel
def _miss(point: SaddlePoint, tau: float, log_pfa: float) -> float:
    """Rises with the tilt, about as its logarithm, through zero at the tilt that is sought.

    Each equation is multiplied through by 1 − ζ, so that it stays finite where ζ passes 1.
    """
    if log_pfa == 0.0:
        scaled_tau = point.zeta * point.slope + max(1.0 - point.zeta, 0.0) * point.leak
        return math.log(point.zeta + scaled_tau / tau)
    root = math.exp(log_pfa / point.nu)  # pfa^(1/ν)
    wanted = math.exp(min((log_pfa - point.log_prefactor) / point.nu, 50.0))  # 1 − ζ, if P = pfa
    return math.log(max(point.zeta + (wanted - root), 1e-300) / (1.0 - root))


@kernel
def _find_saddle_point(
    null: NullDistribution, scratch: Reals, tau: float, log_pfa: float
) -> SaddlePoint:
    """The saddle point with this τ or, if `log_pfa` is not zero, with that ln P.

    Secant steps on x = ln(s tr G), within a bracket that is bisected when they stray or are slow.
    The first guess and slope are typical values, and bear only on the number of steps.
    """
    low, high = _TILT_RANGE
    x = math.log(-log_pfa) + 0.2 if log_pfa < 0.0 else 0.0
    last_x = last_miss = 0.0
    slope = 0.7
    for step in range(100):
        point = _saddle_point(null, scratch, math.exp(x) / null.trace)
        miss = _miss(point, tau, log_pfa)
        if miss < 0.0:
            low = x
        else:
            high = x
        if step > 0 and abs(miss - last_miss) > 0.0:
            slope = max((miss - last_miss) / (x - last_x), 1e-3)
        if abs(miss) < _TOLERANCE * min(slope, 1.0) or high - low < _TOLERANCE:
            break
        last_x, last_miss, longest_step = x, miss, 3.0 + step
        x -= min(max(miss / slope, -longest_step), longest_step)
        slow = step > 12 and step % 2 == 0
        if slow or not low < x < high:
            x = 0.5 * (low + high)
    return point


@kernel
def calibrated_threshold(null: NullDistribution, scratch: Reals, pfa: float) -> float:
    """The T that clutter alone passes with probability `pfa`."""
    log_pfa = math.log(pfa)
    point = _find_saddle_point(null, scratch, 0.0, log_pfa)
    z = math.expm1((point.log_prefactor - log_pfa) / point.nu)
    tau = point.leak + z * point.slope
    t2 = tau / (1.0 + tau) if z > 0.0 else 1.0
    return math.sqrt(null.largest_t2 * min(t2, _BELOW_ONE))


@kernel
def calibrated_p_value(null: NullDistribution, scratch: Reals, statistic: float) -> float:
    """The probability that clutter alone passes this T."""
    t2 = max(statistic**2 / null.largest_t2, 1e-200)
    tau = t2 / max(1.0 - t2, 1.0 - _BELOW_ONE)
    point = _find_saddle_point(null, scratch, tau, 0.0)
    # Both give the same z. The first loses digits as ζ nears 1, and the second as τ nears the leak.
    z = point.zeta / (1.0 - point.zeta) if point.zeta < 0.9 else (tau - point.leak) / point.slope
    return math.exp(min(point.log_prefactor - point.nu * math.log1p(max(z, 0.0)), 0.0))


@kernel
def threshold_factor(h: Reals, w: Reals, log_pfa: float) -> float:
    """How many times the power that a target needs is raised by the spread of T's denominator.

    For a long window, P = 1/det(I + sG), and the threshold's mean is in proportion to s tr G. This
    returns s tr G / −ln pfa, which is near 1 when G has many like eigenvalues, and nears
    1/(−pfa ln pfa) when one outweighs the rest. `w` (N,) may have any scale. ln det is concave, so
    Newton's steps rise to s from below.
    """
    untilted = tilted_traces(h, w, 0.0)
    s = least = -log_pfa / untilted.first
    for _ in range(20):
        traces = tilted_traces(h, w, s)
        miss = -log_pfa - math.log(traces.determinant / untilted.determinant)
        s += miss / traces.first
        if miss < 0.1:  # the step just taken leaves under half a per cent
            break
    return s / least
