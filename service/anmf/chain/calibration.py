"""The elements' gains, from frames that hold a reflector in a known direction."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from anmf.chain.spectra import doppler_taper
from anmf.errors import InvalidInputError
from anmf.model.geometry import Geometry
from anmf.model.grid import wrapped
from anmf.model.samples import Samples, largest_parts

_LEAST_SNR_DB = 15.0
_POINTS_A_BIN = 16
_MOST_ECHOES = 32
# What a board's own errors may do to a plane wave: in beams, and as a cosine.
_MOST_SQUINT, _LEAST_MATCH = 0.3, 0.8


class MeasuredGains(NamedTuple):
    gains: Samples
    """With a mean power of 1, and a sum whose phase is 0."""
    cell: int
    snr_db: float
    """At one element, with all pulses and frames added."""
    as_stated: bool
    """Whether the array, uncalibrated, sees that echo in the stated direction."""


def measure_gains(
    frames: Samples, geometry: Geometry, angle_deg: float, elevation_deg: float = 0
) -> MeasuredGains:
    """`frames` is (F, cells, E, N). The reflector is the strongest echo that the array sees in its
    direction, since a wall may be stronger; or else the strongest in a beam towards it."""
    count, _, elements, pulses = frames.shape
    layout, (azimuth, up) = geometry.layout(elements), np.radians([angle_deg, elevation_deg])
    sines = np.array([math.sin(azimuth) * math.cos(up), math.sin(up)])[list(layout.measures)]
    steering, grid = layout.steering(sines), layout.search
    frames = np.ascontiguousarray(frames)
    frames = frames * (doppler_taper(pulses) / (largest_parts(frames).max() or 1))
    noise = np.median(np.square(np.abs(fft.fft(frames[0])))) / math.log(2) + 1e-30
    in_beam = steering.conj() @ frames
    power = np.square(np.abs(fft.fft(in_beam))).mean(axis=0).max(axis=1)
    peaks = np.flatnonzero(power == ndimage.maximum_filter1d(power, 3))

    def measured(cell: int) -> MeasuredGains:
        fine = np.square(np.abs(fft.fft(in_beam[:, cell], _POINTS_A_BIN * pulses))).mean(axis=0)
        doppler = wrapped(np.array(fine.argmax() / len(fine)))
        late = np.add.outer(geometry.element_delays(elements), np.arange(pulses))
        snapshots = np.vecdot(np.exp(2j * np.pi * doppler * late), frames[:, cell])
        powers, vectors = np.linalg.eigh(snapshots.T @ snapshots.conj())
        gains = vectors[:, -1] * steering.conj() * math.sqrt(elements)
        seen = np.abs(grid.sums(vectors[np.newaxis, :, -1], layout.positions)[0]) * grid.visible
        squint = layout.unfolded(grid.sines[[seen.argmax()]] - sines) * layout.aperture
        as_stated = np.linalg.norm(squint) < _MOST_SQUINT and abs(gains.mean()) > _LEAST_MATCH
        snr_db = 10 * math.log10(max(powers[-1] / elements / noise, 1))
        return MeasuredGains(
            gains * np.exp(-1j * np.angle(gains.sum())), cell, snr_db, bool(as_stated)
        )

    echoes = map(measured, peaks[np.argsort(-power[peaks])][:_MOST_ECHOES].tolist())
    clear = [each for each in echoes if each.snr_db - 10 * math.log10(count) > _LEAST_SNR_DB]
    if not clear:
        raise InvalidInputError(
            "no_reflector",
            f"no echo from there stands {_LEAST_SNR_DB:.0f} dB over the noise of an element; "
            "bring the reflector closer, or check the angle and the cells",
        )
    return next((each for each in clear if each.as_stated), clear[0])
