"""What a peak is charged where the clutter-to-noise ratio differs from row to row.

The null distribution lets a row have any power, but only the window's shape. A row with less
clutter over the same noise has too little in T's denominator, and one with more has too much along
the clutter's own Dopplers. So each row is given a *clutter level* t, and along an eigenvector of
the window whose power is a share κ clutter, it has 1 + (t − 1)κ times the window's power. Dividing
that out gives a primary for which the null distribution holds. t is not known, so the chance of the
peak is averaged over what the window and the rest of the primary say of t. See
docs/reference/search.md.
"""

import numpy as np

from anmf.detection.linalg.matrices import Complexes
from anmf.detection.shrinkage.search.cells import FittedCells, batches
from anmf.model.samples import Floats, Integers, Mask, Samples

_LEVELS = 24  # of t, evenly in its logarithm, from clutter that is lost in the noise to the loudest
_LOUDEST = 30.0  # times the window's clutter. What is stronger still is left to be a target
_EM_STEPS = 6  # few enough to leave the levels' distribution smooth
_EVIDENCE = 3.0  # the log likelihood ratio over one level for all, from which rows count as uneven
_TINY = 1e-100


def unevenness_charge(
    fitted: FittedCells, places: Integers, vectors: Integers, tones: Samples, primaries: Complexes
) -> Floats:
    """The factor, 1 or more, on the odds of the thresholds of P peaks, with the fits of `vectors`.

    `tones` (P, k, N) has what is projected out of each of `primaries` (P, N), or zeros, and last
    the peak's own steering vector. No part along any of them counts as evidence of a level.
    """
    charge = np.ones(len(places))
    if fitted.rule == "calibrated":
        _, length, dimension = fitted.windows.shape
        each = max(length, dimension) * max(_LEVELS * (tones.shape[1] + 1), dimension)
        for at in batches(len(places), each):
            charge[at] = _charge(fitted, places[at], vectors[at], tones[at], primaries[at])
    return charge


def _charge(
    fitted: FittedCells, places: Integers, vectors: Integers, tones: Samples, primaries: Complexes
) -> Floats | float:
    ranks, snapshots = fitted.ranks[places], fitted.snapshots[places]
    ratios = np.sort(fitted.fits.ratios[fitted.fit_of(places, vectors)]).astype(np.float64)
    variances, shares = _clutter_over_noise(ratios, ranks, snapshots)
    if not shares.any():
        return 1.0
    whitening = fitted.whitening(places, vectors)
    h, axes = np.linalg.eigh(whitening.hat)
    onto_axes = whitening.whitener.mT @ axes.conj()
    tones = np.asarray(tones @ onto_axes, np.complex128)
    rows = np.concatenate([primaries[:, np.newaxis], fitted.rows(places)], axis=1) @ onto_axes
    freedom = np.maximum(ranks - tones.any(axis=2).sum(axis=1), 1)[:, np.newaxis]

    levels = np.geomspace((1 - shares.max(axis=1)) / 2, _LOUDEST, _LEVELS, axis=1)
    levels = np.insert(levels, 0, 1, axis=1)  # the window's own comes first
    powers = 1 + (levels[..., np.newaxis] - 1) * shares[:, np.newaxis]
    whitened = powers * (variances / (1 + ratios))[:, np.newaxis]
    # The r directions of the clutter were fitted to the window's own rows. Any other row's clutter
    # misses them a little, which adds t r/(n − r) times the noise to every other direction.
    rank = np.count_nonzero(shares, axis=1)
    leak = (shares == 0)[:, np.newaxis] * (rank / (snapshots - rank))[:, np.newaxis, np.newaxis]
    leaked = 1 + levels[..., np.newaxis] * leak
    logs = [
        _log_likelihoods(rows[:, :1], tones, whitened * leaked, freedom),
        _log_likelihoods(rows[:, 1:], tones, whitened, freedom),
    ]
    weights = _level_weights(np.concatenate(logs, axis=2), rows.any(axis=2))
    if not (uneven := weights[:, 0] < 1).any():
        return 1.0

    unwhitened = np.abs(tones[:, -1]) ** 2 * (1 + ratios)
    own_share = np.vecdot(unwhitened, shares) / (unwhitened.sum(axis=1) + _TINY)
    powers *= leaked / leaked[:, :1]
    odds = _odds(rows[:, 0], tones, h, powers, 1 + (levels - 1) * own_share[:, np.newaxis])
    log_tails = np.log(weights + 1e-300) - freedom * np.log1p(odds)  # as for a known covariance
    fair_odds = np.expm1(-np.logaddexp.reduce(log_tails, axis=1) / freedom[:, 0])
    return np.where(uneven, np.maximum(odds[:, 0] / np.maximum(fair_odds, _TINY), 1), 1)


def _clutter_over_noise(ratios: Floats, ranks: Floats, snapshots: Floats) -> tuple[Floats, Floats]:
    """The power along each eigenvector and κ, from the scatter's eigenvalues (P, N), rising.

    Clutter begins at the first eigenvalue that stands above the Marchenko-Pastur edge of those up
    to it. The ones below are noise, and their spread is chance. At most half of the snapshots go to
    the clutter, since the smallest eigenvalues of a short window show its weights, not its noise.
    """
    above = np.arange(ratios.shape[1])[::-1]
    dimensions, spare = ranks[:, np.newaxis] - above, snapshots[:, np.newaxis] - above
    enough = (dimensions > 2) & (spare > above + 1)
    dimensions, spare = np.maximum(dimensions, 1), np.maximum(spare, 1)
    edge = ratios.cumsum(axis=1) / dimensions * (1 + np.sqrt(dimensions / spare)) ** 2
    clutter = np.logical_or.accumulate(enough & (ratios > edge), axis=1)
    noise = (ratios * ~clutter).sum(axis=1) / np.maximum(ranks - clutter.sum(axis=1), 1)
    noise = np.maximum(noise, 1e-12 * ratios[:, -1] + _TINY)[:, np.newaxis]
    variances = np.where(clutter, np.maximum(ratios, noise), noise)
    return variances, 1 - noise / variances


def _orthogonalised(vectors: Complexes) -> tuple[Complexes, Floats]:
    """Gram-Schmidt on (..., k, N), in place: the unit vectors, and the power that each had left."""
    powers = np.empty(vectors.shape[:-1])
    for j in range(vectors.shape[-2]):
        unit, later = vectors[..., j : j + 1, :], vectors[..., j + 1 :, :]
        powers[..., j : j + 1] = np.vecdot(unit, unit).real + _TINY
        unit /= np.sqrt(powers[..., j, np.newaxis, np.newaxis])
        later -= np.vecdot(unit, later)[..., np.newaxis] * unit
    return vectors, powers


def _log_likelihoods(
    rows: Complexes, tones: Complexes, variances: Floats, freedom: Floats
) -> Floats:
    """(P, L, R), of `rows` (P, R, N) under `variances` (P, L, N), at any scale, less `tones`."""
    scales = variances[:, :, np.newaxis] ** -0.5
    units, powers = _orthogonalised(tones[:, np.newaxis] * scales)
    along = (units.conj() * scales).reshape(len(rows), -1, rows.shape[2]) @ rows.mT
    explained = (along.real**2 + along.imag**2).reshape(*powers.shape, -1).sum(axis=2)
    total = (1 / variances) @ (rows.real**2 + rows.imag**2).mT
    left = np.maximum(total - explained, 1e-14 * total + _TINY)
    volume = np.log(variances).sum(axis=2) + np.log(powers).sum(axis=2)
    return np.asarray(-volume[..., np.newaxis] - freedom[..., np.newaxis] * np.log(left))


def _level_weights(log_likelihoods: Floats, present: Mask) -> Floats:
    """(P, L): the chance of each level in the primary, which is the first row.

    Expectation-maximisation finds how the levels are distributed over the rows that are `present`.
    Unless the window alone is clearly uneven, the primary has the first level.
    """
    present = present[:, np.newaxis]
    logs = (log_likelihoods - log_likelihoods.max(axis=1, keepdims=True)) * present
    likelihoods, prior = np.exp(logs), np.ones((*logs.shape[:2], 1))
    for _ in range(_EM_STEPS):
        prior *= likelihoods @ (present / (prior.mT @ likelihoods + _TINY)).mT
        prior /= prior.sum(axis=1, keepdims=True) + _TINY
    mixed = (prior.mT @ likelihoods)[:, 0] + _TINY
    uneven = (np.log(mixed) - logs[:, 0])[:, 1:].sum(axis=1, keepdims=True) > _EVIDENCE
    posterior = prior[..., 0] * likelihoods[..., 0] / mixed[:, :1]
    return np.asarray(np.where(uneven, posterior, np.arange(logs.shape[1]) == 0))


def _odds(
    primary: Complexes, tones: Complexes, h: Floats, powers: Floats, own_powers: Floats
) -> Floats:
    """(P, L): T²/(1 − T²) with each of `powers` (P, L, N) divided out, at the first one's s₁.

    On the clutter, the whitened peak lies mostly along weak eigenvectors, where the clutter's tail
    passes for noise. So in a loud row the numerator is taken to grow by at least `own_powers`
    (P, L), for which κ is averaged over the steering vector as it is before whitening.
    """
    scales = powers[:, :, np.newaxis] ** -0.5
    given = np.concatenate([tones, primary[:, np.newaxis]], axis=1)[:, np.newaxis] * scales
    units, left = _orthogonalised(given)
    peak = units[:, :, -2]
    along = np.abs(np.vecdot(peak, primary[:, np.newaxis] * scales[:, :, 0])) ** 2
    residual_power = np.abs(np.vecdot(peak, peak * h[:, np.newaxis])) + _TINY
    scaled = along * residual_power[:, :1] / residual_power
    scaled = np.where(own_powers > 1, np.minimum(scaled, along[:, :1] / own_powers), scaled)
    return np.asarray(scaled / np.maximum(left[..., -1], 1e-15 * along))
