"""The beams of a line array, formed against jammers and against clutter from few directions."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, special

from anmf.detection.threads import map_runs
from anmf.model.geometry import Geometry
from anmf.model.samples import Floats, Integers, Mask, Samples
from anmf.model.steering import doppler_steering

_SNAPSHOTS_AN_ELEMENT = 256
_FEWEST_ROWS, _USUAL_ROWS = 12, 24
_MOST_BINS = 16  # in which the beams' correlation is measured
_OUTLIER = 4.0  # times the median power
_DEAD = 0.01  # of the median element's power
_SAME_GAIN = 1.4  # in power; elements that are closer than this are taken as equal
_CLUTTER_TO_NULL = 10.0  # over the noise; a beam's sidelobes take care of less
_USELESS_GAIN, _FULL_GAIN = 0.25, 0.9  # what a null leaves of a beam's gain
_DEEPEST_NULL = 1e-10
_MARGIN = 1.5  # over the ratio of the largest to the least eigenvalue of noise
_FORMING_SECONDS = 1e-9  # for one product, with its share of the memory traffic


@dataclass(frozen=True, eq=False)
class Beams:
    """A target at frequencies u and f gives element k gains × exp(j2π(uk + f × delays))."""

    gains: Floats
    """(E,), with 0 for a dead element."""
    delays: Floats
    """(E,), in pulse intervals."""
    whitener: Samples
    """(E, E): takes the elements to where interference and noise are white."""
    whitened: Samples
    """(B, E): the beams there, as unit vectors."""
    correlation: Floats
    """(bins, B − 1): in some Doppler bins, of each later beam with the earlier one most like it."""

    @classmethod
    def of(cls, rows: Samples, training: Integers, geometry: Geometry) -> Self:
        """From those of the rows (R, E, N) that are listed as `training`."""
        _, elements, pulses = rows.shape
        spectra = _spectra(rows, training)
        covariance, count = _quiet_covariance(spectra)
        gains = _gains(np.asarray(covariance.diagonal().real, np.float64), count)
        equaliser, live = _equaliser(gains), int(np.count_nonzero(gains))
        covariance = equaliser[:, np.newaxis] * covariance * equaliser
        excess, directions = interference(covariance, live, count)
        whitener: Samples = np.asarray(
            (directions * excess**-0.5) @ directions.conj().T * equaliser
        )

        frequencies = _beam_frequencies(elements, pulses, geometry)
        steered: Samples = (doppler_steering(frequencies, elements) * gains) @ whitener.T
        whitened = (spectra.reshape(-1, elements) @ whitener.T).reshape(spectra.shape)
        steered = _with_clutter_nulls(_unit(steered), whitened, live)
        # The other beams null the interference. These keep a target that shares its direction.
        beams = np.concatenate((steered, directions.T[excess > 1]))
        delays = np.array(geometry.element_delays(elements))
        return cls(gains, delays, whitener, beams, _correlation(whitened, beams))

    def __len__(self) -> int:
        return len(self.whitened)

    @property
    def live(self) -> int:
        return int(np.count_nonzero(self.gains))

    @property
    def equaliser(self) -> Floats:
        return _equaliser(self.gains)

    @property
    def weights(self) -> Samples:
        """(B, E): a beam is the sum of these times the elements."""
        return self.whitened.conj() @ self.whitener

    def form(self, rows: Samples) -> Samples:
        """From (R, E, N) to (B × R, N), beam by beam."""
        # Weights that sum to at most 1 cannot overflow.
        weights = self.weights
        weights = (weights / np.abs(weights).sum(axis=1).max()).astype(rows.dtype)
        formed = np.empty((len(self), len(rows), rows.shape[2]), rows.dtype)
        by_row = formed.transpose(1, 0, 2)
        seconds = _FORMING_SECONDS * formed.size * rows.shape[1]
        map_runs(lambda run: np.matmul(weights, rows[run], out=by_row[run]), len(rows), seconds)
        return formed.reshape(-1, rows.shape[2])

    def independent(self, pfa: float, pulses: int) -> float:
        """The chance that any beam crosses over that a given one does, averaged over Doppler.

        Each beam counts for the share of its crossings that the most similar earlier beam lacks
        (Hunter's bound). For Gaussian outputs of correlation r, and a threshold of t times their
        power, that share nears erf √(t (1 − r) / (1 + r)).
        """
        threshold = (pulses - 1) * (1 - (pfa / len(self)) ** (1 / (pulses - 1)))
        apart = np.maximum(1 - self.correlation, 0) / (1 + self.correlation)
        # Beams that share a bin's clutter still differ in T's denominator, by about √(2 / N).
        least = min(2 / math.sqrt(pulses), 0.6)
        shares = np.maximum(special.erf(np.sqrt(threshold * apart)), least)
        return 1 + float(shares.sum()) / len(shares)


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


def _equaliser(gains: Floats) -> Floats:
    return np.asarray(np.divide(1, gains, out=np.zeros(len(gains)), where=gains > 0))


def _spectra(rows: Samples, chosen: Integers) -> Samples:
    """(rows, bins, E): the Doppler spectra of a sample of the chosen rows, unless blank.

    Each is scaled to a median power of 1, so that neither texture nor a target gives it weight.
    """
    count, (_, elements, pulses) = len(chosen), rows.shape
    wanted = max(_SNAPSHOTS_AN_ELEMENT * elements // pulses, _USUAL_ROWS)
    if count > wanted:  # in steps of the golden ratio, which no period of the rows can match
        chosen = chosen[(np.arange(wanted) * 0.6180339887 % 1 * count).astype(np.intp)]
    rows = rows[chosen]
    parts = rows.view(rows.real.dtype)
    sizes = np.maximum(parts.max(axis=(1, 2)), -parts.min(axis=(1, 2)))
    present = sizes > np.finfo(sizes.dtype).tiny
    taper = np.sin(np.pi * (np.arange(pulses) + 0.5) / pulses).repeat(2) ** 2
    tapered = parts[present] * (taper / sizes[present, np.newaxis])[:, np.newaxis]
    spectra = np.ascontiguousarray(fft.fft(tapered.view(np.complex128), overwrite_x=True).mT)
    parts = spectra.view(np.float64)
    parts *= (np.sort(powers(spectra))[:, (pulses - 1) // 2, None, None] + 1e-30) ** -0.5
    return spectra


def _quiet_covariance(spectra: Samples) -> tuple[Samples, int]:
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


def _with_clutter_nulls(beams: Samples, spectra: Samples, live: int) -> Samples:
    """Null the clutter's directions, so that a target at its Doppler is seen from another angle.

    A null costs the beams near it some gain at every Doppler, so those are also kept as they are.
    """
    if len(spectra) < _FEWEST_ROWS:
        return beams
    power = powers(spectra) + 1e-300
    limited = np.minimum(power, _OUTLIER * np.sort(power, axis=0)[len(power) // 2])
    snapshots = (spectra * np.sqrt(limited / power)[..., np.newaxis]).reshape(-1, beams.shape[1])
    independent = limited.sum() ** 2 / (2 * np.square(limited).sum() + 1e-300)
    excess, directions = interference(snapshots.T @ snapshots.conj(), live, independent)
    if excess.max() < _CLUTTER_TO_NULL:
        return beams
    nulled = _unit((beams @ directions.conj() / excess) @ directions.T)
    gain = np.abs(np.vecdot(nulled, beams)) ** 2
    return np.concatenate((nulled[gain > _USELESS_GAIN], beams[gain < _FULL_GAIN]))


def _unit(vectors: Samples) -> Samples:
    return np.asarray(vectors / np.sqrt(powers(vectors) + 1e-300)[..., np.newaxis])


def _correlation(spectra: Samples, beams: Samples) -> Floats:
    """Strong clutter in a bin fills the sidelobes of all beams, which then cross together."""
    count, pulses, _ = spectra.shape
    outputs = beams.conj().T[np.newaxis]  # as for white noise
    if count >= _FEWEST_ROWS:
        step = math.ceil(pulses / _MOST_BINS)
        outputs = _unit(spectra[: 2 * _USUAL_ROWS, step // 2 :: step]).transpose(1, 0, 2) @ outputs
    products = np.abs(outputs.mT @ outputs.conj())
    lengths = np.sqrt(products.diagonal(axis1=1, axis2=2) + 1e-150)
    cosines = products / (lengths[:, np.newaxis] * lengths[..., np.newaxis])
    return np.asarray(np.tril(cosines, -1).max(axis=2)[:, 1:], np.float64)


def _gains(power: Floats, snapshots: int) -> Floats:
    """An element's gain is taken to follow its noise."""
    if not power.any():
        return np.ones(len(power))
    relative = power / np.sort(power[power > 0])[np.count_nonzero(power) // 2]
    tolerance = _SAME_GAIN * (1 + 3 / math.sqrt(snapshots))
    relative[(relative < tolerance) & (relative > 1 / tolerance)] = 1
    return np.where(relative > _DEAD, np.sqrt(relative), 0.0)


def _beam_frequencies(elements: int, pulses: int, geometry: Geometry) -> Floats:
    """Evenly over the spatial frequencies that a target can have.

    With few pulses the threshold rises faster with the number of beams, which leaves less to lose
    between two of them. Beams then cost little, and stand closer.
    """
    density = elements * (2.0 if pulses <= 32 else 1.5)
    # The delay between transmitters moves a target by up to half a beam.
    edge = geometry.element_spacing + (0.5 / elements if geometry.transmitters > 1 else 0)
    count = math.ceil(density)
    frequencies = (np.arange(count) - count // 2) / count
    return frequencies[np.abs(frequencies) <= edge + 0.5 / count]
