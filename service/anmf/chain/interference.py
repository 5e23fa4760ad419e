"""What an array's training shows of its elements' gains, and of jammers."""

import math

import numpy as np
from scipy import fft

from anmf.chain.spectra import doppler_taper
from anmf.model.samples import Floats, Integers, Mask, Samples, largest_parts

USUAL_ROWS = 24
"""A sample has at least so many, if the training has."""

_SNAPSHOTS_AN_ELEMENT = 256
_OUTLIER = 4.0  # times the median power
_DEAD = 0.01  # of the median element's power
_SAME_GAIN = 1.4  # in power; elements that are closer than this are taken as equal
_DEEPEST_NULL = 1e-10
_MARGIN = 1.5  # over the ratio of the largest to the least eigenvalue of noise


def training_sample(rows: Samples, chosen: Integers) -> Samples:
    """Some of the chosen rows (R, E, N) that are not blank, in double precision.

    They are scaled to peaks of at most 1, which the strongest quarter have.
    """
    count, (_, elements, pulses) = len(chosen), rows.shape
    wanted = max(_SNAPSHOTS_AN_ELEMENT * elements // pulses, USUAL_ROWS)
    if count > wanted:  # in steps of the golden ratio, which no period of the rows can match
        chosen = chosen[(np.arange(wanted) * 0.6180339887 % 1 * count).astype(np.intp)]
    rows = rows[chosen]
    parts, sizes = rows.view(rows.real.dtype), largest_parts(rows)
    if not (present := sizes > np.finfo(parts.dtype).tiny).all():
        parts, sizes = parts[present], sizes[present]
    if len(sizes):
        sizes = np.maximum(sizes, np.sort(sizes)[3 * len(sizes) // 4])
    return np.asarray((parts * (1 / sizes)[:, np.newaxis, np.newaxis]).view(np.complex128))


def doppler_spectra(sample: Samples) -> Samples:
    """(rows, bins, E), each at a median power of 1: no texture or target gives it weight."""
    pulses = sample.shape[2]
    taper = doppler_taper(pulses).repeat(2)
    tapered = (sample.view(np.float64) * taper).view(np.complex128)
    spectra = np.ascontiguousarray(fft.fft(tapered, overwrite_x=True).mT)
    parts = spectra.view(np.float64)
    parts *= (np.sort(powers(spectra))[:, (pulses - 1) // 2, None, None] + 1e-30) ** -0.5
    return spectra


def quiet_covariance(spectra: Samples) -> tuple[Samples, int]:
    """The elements' covariance in the quieter half of the Doppler bins, and how many independent
    samples it rests on.

    What reaches those bins is nulled in every beam, since no Doppler filter can remove it.
    """
    count, pulses, elements = spectra.shape
    if not count:
        return np.eye(elements, dtype=np.complex128), 1
    power = powers(spectra)
    usual = np.sort(power, axis=0)[count // 2]
    snapshots = spectra[(usual <= np.sort(usual)[pulses // 2 - 1]) & (power < _OUTLIER)]
    return snapshots.T @ snapshots.conj(), max(len(snapshots) // 2, 1)


def gains_by_noise(power: Floats, snapshots: int) -> Floats:
    """An element's gain is taken to follow its noise."""
    if not power.any():
        return np.ones(len(power))
    relative = power / np.sort(power[power > 0])[np.count_nonzero(power) // 2]
    tolerance = _SAME_GAIN * (1 + 3 / math.sqrt(snapshots))
    relative[(relative < tolerance) & (relative > 1 / tolerance)] = 1
    return np.where(relative > _DEAD, np.sqrt(relative), 0.0)


def interference(covariance: Samples, live: int, snapshots: int | Floats) -> tuple[Floats, Samples]:
    """The eigenvalues of (..., E, E) over the noise's, and the eigenvectors as columns.

    Those that noise alone could reach are set to 1, so that white noise costs nothing to adapt to.
    """
    power, directions = np.linalg.eigh(covariance)
    noise = power[..., _noise_rank(power.shape[-1], live)]
    power = power / np.maximum(noise, _DEEPEST_NULL * power[..., -1] + 1e-300)[..., np.newaxis]
    chance = _chance(live, snapshots)[..., np.newaxis]
    return np.where(power * chance > _MARGIN, power, 1.0), directions


def surely_white(covariance: Samples, live: int, snapshots: Floats) -> Mask:
    """For which of (P, E, E) `interference` would find nothing, told without their eigenvalues.

    The largest is at most the fourth root of tr C⁴, and the k-th least is at least √(k / tr C⁻²).
    """
    count, elements, _ = covariance.shape
    mean = covariance.trace(axis1=1, axis2=2).real / elements
    scaled = covariance * (1 / (mean + 1e-300))[:, np.newaxis, np.newaxis]
    largest = powers((scaled @ scaled).reshape(count, -1)) ** 0.25
    inverse = np.linalg.inv(scaled + _DEEPEST_NULL * np.eye(elements))
    noise = np.sqrt((_noise_rank(elements, live) + 1) / powers(inverse.reshape(count, -1)))
    return np.asarray(largest * _chance(live, snapshots) < _MARGIN * (noise - _DEEPEST_NULL))


def powers(vectors: Samples) -> Floats:
    """The squared lengths along the last axis."""
    parts = np.ascontiguousarray(vectors, np.complex128).view(np.float64)
    return np.asarray(np.einsum("...i,...i->...", parts, parts))


def _noise_rank(elements: int, live: int) -> int:
    """The place of the noise among the eigenvalues: the lower quartile of the live elements'."""
    return elements - live + (live - 1) // 4


def _chance(live: int, snapshots: int | Floats) -> Floats:
    """By Marchenko and Pastur, the sampled eigenvalues of noise span (1 ± √(E / snapshots))²."""
    spread = np.sqrt(live / np.maximum(snapshots, live))
    return np.asarray(((1 - spread) / (1 + spread)) ** 2)
