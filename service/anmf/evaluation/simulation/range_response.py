"""How range processing spreads each scatterer over the cells around it.

Cell k is Σ w(u) s(u) exp(−j2πku) over one cycle of u, where a scatterer at the fractional cell p
has s(u) = exp(j2πpu). For a range FFT, u is fast time over the FFT's length and w is the taper.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from anmf.chain.range_processing import inner_hann, lfm_pulse
from anmf.errors import InvalidInputError
from anmf.evaluation.simulation.clutter import Complexes, Reals
from anmf.model.samples import Samples

_POINTS = 256
_MEASURED_CELLS = 32
_MEASURED_SAMPLES = 2**20
_LEAST_CORRELATION = 0.15
_PULSE_SAMPLES = 128
_MOST_FACTOR = 16


@dataclass(frozen=True)
class RangeResponse:
    weights: Reals
    """w, at even steps of u from `start` to `start` + 1."""
    start: float = 0.0

    @classmethod
    def of_fft(cls, taper: str | tuple[Any, ...] = "hann", padding: float = 1) -> Self:
        """`taper` is a window of `scipy.signal`, and the FFT is `padding` times the samples."""
        from scipy.signal import get_window  # takes a second to import

        samples = round(_POINTS / padding)
        try:
            window = get_window(taper, samples)
        except (ValueError, TypeError) as error:
            raise InvalidInputError(
                "bad_response",
                f"the taper is a window of scipy.signal, such as hann, not {taper!r}",
            ) from error
        return cls(np.pad(np.asarray(window, float), (0, _POINTS - samples)))

    @classmethod
    def of_matched_filter(cls, oversampling: float) -> Self:
        """For a linear FM pulse that is sampled at so many times its bandwidth."""
        spectrum = np.fft.fft(lfm_pulse(_PULSE_SAMPLES, 1 / oversampling), _POINTS)
        return cls(np.abs(np.fft.fftshift(spectrum)), -0.5)

    @classmethod
    def measured(cls, frames: Samples) -> Self | None:
        """From frames × cells × elements × pulses. None if their cells are independent.

        Noise has the spectrum w² along range. It is read in the quieter half of the Dopplers.
        """
        some = frames[:: math.ceil(frames.size / _MEASURED_SAMPLES)]
        spectra = np.fft.fft(some * inner_hann(some.shape[-1]))
        loudness = np.median(np.abs(spectra), axis=(0, 1, 2))
        quiet = spectra[..., loudness <= np.median(loudness)]
        quiet /= np.maximum(np.linalg.norm(quiet, axis=(2, 3), keepdims=True), 1e-300)
        next_cell = np.vdot(quiet[:, :-1], quiet[:, 1:]) / np.vdot(quiet, quiet)
        if not abs(next_cell) > _LEAST_CORRELATION:
            return None
        length = min(quiet.shape[1], _MEASURED_CELLS)
        runs = np.lib.stride_tricks.sliding_window_view(quiet, length, axis=1)[:, :: length // 4]
        # The cycle is cut opposite the middle of the band, where w is least.
        start = float(-np.angle(next_cell) / (2 * np.pi) - 0.5)
        taper = inner_hann(length) * np.exp(2j * np.pi * start * np.arange(length))
        power = np.mean(np.abs(np.fft.ifft(runs * taper)) ** 2, axis=(0, 1, 2, 3))
        return cls(np.sqrt(power), start)

    def spread(self, scatterers: Samples, axis: int = 0) -> Complexes:
        """The cells that independent scatterers give, one a cell, with the same mean power.

        The ends of the range axis join, as those of an FFT do.
        """
        lines = np.moveaxis(scatterers, axis, -1)
        weights = self._at(np.arange(lines.shape[-1]) / lines.shape[-1])
        cells = np.fft.fft(np.fft.ifft(lines) * weights / np.sqrt(np.mean(weights**2)))
        return np.ascontiguousarray(np.moveaxis(cells, -1, axis))

    def of_every(self, stride: int) -> "RangeResponse":
        """One whose cells are correlated as every `stride`-th of these is."""
        aliases = (np.arange(_POINTS) / _POINTS + np.arange(stride)[:, None]) / stride
        return RangeResponse(np.linalg.norm(self._at(aliases), axis=0))

    def of_target(self, offsets: ArrayLike) -> Complexes:
        """What a cell holds of a point target that lies `offsets` cells below it; 1 at 0."""
        u = self.start + np.arange(_POINTS) / _POINTS
        weights = self._at(u)
        turns = np.exp(-2j * np.pi * np.multiply.outer(offsets, u))
        return np.asarray(turns @ weights / weights.sum())

    def of_target_among(self, cells: int, position: float) -> Complexes:
        """As `of_target` for every cell of a range axis whose ends join."""
        u = np.arange(cells) / cells
        weights = self._at(u)
        return np.asarray(np.fft.fft(weights * np.exp(2j * np.pi * position * u)) / weights.sum())

    def _at(self, u: Reals) -> Reals:
        known = self.start + np.arange(len(self.weights)) / len(self.weights)
        return np.asarray(np.interp(u, known, self.weights, period=1))


@lru_cache
def parse_response(text: str) -> RangeResponse | None:
    """Read `none`, `TAPER`, `TAPER:PADDING` or `matched:OVERSAMPLING`."""
    name, _, number = text.strip().lower().partition(":")
    if name == "none" and not number:
        return None
    try:
        factor = float(number or 1)
    except ValueError:
        factor = math.nan
    if not 1 <= factor <= _MOST_FACTOR:
        raise InvalidInputError(
            "bad_response",
            "a range response is none, TAPER:PADDING or matched:OVERSAMPLING, with a factor from "
            f"1 to {_MOST_FACTOR} (as hann:2), not {text!r}",
        )
    if name == "matched":
        return RangeResponse.of_matched_filter(factor)
    return RangeResponse.of_fft(name, factor)
