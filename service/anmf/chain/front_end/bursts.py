"""Another radar's bursts in FMCW samples: finding them, and filling them in from the echoes.

Echoes are lines in the spectrum over chirps and samples. A burst is what those lines leave far
above the noise. Setting it to zero would spread each strong echo over all Dopplers, so it is
replaced by the sum of the lines, which are fitted to the other samples by matching pursuit.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, special

from anmf.chain.range_processing import inner_hann
from anmf.errors import InvalidInputError
from anmf.model.samples import Floats, Integers, Mask

_FEWEST_CHIRPS, _FEWEST_SAMPLES = 4, 16

_BURST_LENGTHS = 1, 5, 17, 49
_BURST_CHANCE = 1e-9  # that noise passes for a burst of one length, at one sample
_GUARD_SAMPLES = 2
_LINE_CHANCE = 1e-6
_ROUNDS, _PASSES = 6, 32
# A pass takes the peaks that the gaps' own sidelobes cannot have made.
_OF_CELL_PEAK, _OF_FRAME_PEAK = 0.3, 0.05
_ROUNDING = 1e-8  # of single precision, in a spectrum of samples below 1
_WORTH_MENDING = 1.12  # the rise of the noise floor: half a decibel


class Mended(NamedTuple):
    samples: NDArray[Any]
    replaced: Mask
    """True for each sample that was filled in. Its mean is the share that was."""


def mend_interference(samples: ArrayLike, *, axis: int = -1, chirp_axis: int = 0) -> Mended:
    """One frame of FMCW samples, with another radar's bursts filled in.

    `axis` is fast time. Axes other than it and `chirp_axis` are receivers of the same scene. A NaN
    is a lost sample, and is filled in too. All other samples stay as they are.
    """
    given = np.asarray(samples)
    if given.dtype.kind not in "iufc" or np.isinf(given).any():
        raise InvalidInputError("invalid_sample", "samples must hold finite numbers, or NaN")
    axes, ends = (chirp_axis, axis), (-2, -1)
    exist = given.size and all(-given.ndim <= each < given.ndim for each in axes)
    if not exist or (axis - chirp_axis) % given.ndim == 0:
        raise InvalidInputError(
            "wrong_shape",
            f"samples has shape {given.shape}; expected chirps along axis {chirp_axis}, and their "
            f"samples along axis {axis}",
        )
    moved = np.moveaxis(given, axes, ends).astype(np.result_type(given, np.float32), copy=False)
    found = _mended(moved.reshape(-1, *moved.shape[-2:]))
    return Mended(*(np.moveaxis(part.reshape(moved.shape), ends, axes) for part in found))


def _mended(frame: NDArray[Any]) -> Mended:
    """Receivers × chirps × samples."""
    lost = np.isnan(frame)
    has_gaps = bool(lost.any())
    if not has_gaps and not _looks_hit(frame):
        return Mended(frame, lost)
    heard = np.where(lost, 0, frame) if has_gaps else frame
    scale = np.abs(heard).max() or 1.0
    heard = (heard * (1 / scale)).astype(np.complex64 if _parts(frame) == 2 else np.float32)
    gapped = np.flatnonzero(lost.any(axis=(1, 2)))
    heard[gapped] += lost[gapped] * _mean_chirp(heard[gapped], lost[gapped])
    if not has_gaps or _looks_hit(heard):
        marks, echoes = _marks_and_echoes(heard, lost)
        filled = np.where(marks, echoes * scale, frame).astype(frame.dtype, copy=False)
        return Mended(filled, marks)
    filled = frame.copy()
    filled[lost] = scale * _echoes(heard[gapped], lost[gapped])[lost[gapped]]
    return Mended(filled, lost)


def _marks_and_echoes(frame: NDArray[Any], lost: Mask) -> tuple[Mask, NDArray[Any]]:
    """In turns: a strong mover hides the bursts, and they hide weak movers."""
    marks = _bursts(frame - _median_chirp(frame), lost) | lost
    for _ in range(_ROUNDS):
        echoes = _echoes(frame, marks)
        before, marks = marks, _bursts(frame - echoes, lost) | lost
        change = np.abs(frame - echoes) ** 2
        if change[~before].mean() <= _WORTH_MENDING * change[~marks].mean():
            break
    # An echo that flares up also stands out, but only at its own range and Doppler.
    with_bursts, without = (_floor(frame - echoes, left_out) for left_out in (lost, marks))
    return marks if with_bursts > _WORTH_MENDING * without else lost, echoes


def _floor(frame: NDArray[Any], left_out: Mask) -> float:
    """The median power over range and Doppler of what changes from chirp to chirp."""
    weights = _taper(frame) * ~(left_out[:, 1:] | left_out[:, :-1])
    power = np.sum(np.abs(scipy.fft.fft2(np.diff(frame, axis=1) * weights)) ** 2, axis=0)
    return float(np.median(power) / max(np.sum(weights**2), 1))


def _taper(frame: NDArray[Any]) -> NDArray[np.float32]:
    """The range FFT's usual one. It leaves little of the settling at a chirp's start."""
    return inner_hann(frame.shape[2]).astype(np.float32)


def _median_chirp(frame: NDArray[Any]) -> NDArray[Any]:
    parts = np.ascontiguousarray(frame).view(np.float32)
    return np.ascontiguousarray(np.median(parts, axis=1, keepdims=True)).view(frame.dtype)


def _mean_chirp(frame: NDArray[Any], marks: Mask) -> NDArray[Any]:
    kept = (~marks).astype(np.float32)
    counts = np.maximum(kept.sum(axis=1, keepdims=True), 1)
    return np.asarray((frame * kept).sum(axis=1, keepdims=True) / counts)


def _looks_hit(frame: NDArray[Any]) -> bool:
    """Whether some chirps raise the noise floor, or some samples stand far out. Quick."""
    _, chirps, samples = frame.shape
    if chirps < _FEWEST_CHIRPS or samples < _FEWEST_SAMPLES:
        return False
    moving = frame - frame.mean(axis=1, keepdims=True)
    sizes = np.abs(moving)
    usual, peak = np.median(sizes[:, :: chirps // 8 + 1, ::3], axis=(1, 2)), sizes.max(axis=(1, 2))
    limit = usual * np.sqrt(_over_median(_parts(frame), _BURST_CHANCE))
    taper = _taper(frame)
    for receiver in np.flatnonzero((usual > 0) & (peak > limit)):
        outliers = taper * np.where(sizes[receiver] > limit[receiver], sizes[receiver], 0)
        if np.mean((outliers / usual[receiver]) ** 2) > (_WORTH_MENDING - 1) * np.mean(taper**2):
            return True
    moving *= taper
    cells = np.abs(scipy.fft.fft(moving, overwrite_x=True)[..., ::2])
    # A geometric mean over the cells, which a few echoes hardly move.
    floors = 2 * np.log(cells + np.finfo(cells.dtype).tiny).mean(axis=2)
    above = floors - np.quantile(floors, 0.25, axis=1, keepdims=True)
    scatter = np.pi / np.sqrt(3 * cells.shape[2] * _parts(frame))  # of a floor, in noise
    rise = np.exp(np.minimum(above, 20)).mean() / np.exp(0.67 * scatter + scatter**2 / 2)
    return bool(rise > _WORTH_MENDING + 3 * scatter / np.sqrt(floors.size))


def _parts(frame: NDArray[Any]) -> int:
    return 2 if frame.dtype.kind == "c" else 1


def _over_median(degrees: int, chance: float, of_median: int | None = None) -> float:
    """The mean of so many squared normals that has this chance, over a median of such means."""
    of_median = of_median or degrees
    median = special.chdtri(of_median, 0.5) / of_median
    return float(special.chdtri(degrees, chance) / degrees / median)


def _bursts(residual: NDArray[Any], lost: Mask) -> Mask:
    power, parts = np.where(lost, 0, np.abs(residual) ** 2), _parts(residual)
    marks = np.zeros(power.shape, bool)
    for receiver, found in zip(power, marks, strict=True):
        heard = receiver[receiver > 0]
        if not heard.size:
            continue
        level = np.median(heard[:: heard.size // 4096 | 1])
        for length in _BURST_LENGTHS:
            # Without what is found already, or a long mean would reach far beyond a strong burst.
            means = ndimage.uniform_filter1d(np.where(found, level, receiver), length)
            found |= means > level * _over_median(parts * length, _BURST_CHANCE, parts)
    return np.asarray(ndimage.maximum_filter1d(marks, 2 * _GUARD_SAMPLES + 1))


def _echoes(frame: NDArray[Any], marks: Mask) -> NDArray[Any]:
    """The sum of the lines that the unmarked samples hold."""
    echoes = np.zeros_like(frame)
    receivers, chirps, samples = frame.shape
    kept, is_real = ~marks, _parts(frame) == 1
    counts = chirps * np.maximum(kept.mean(axis=(1, 2)), 0.25).astype(np.float32)
    clear = _over_median(2 * receivers, _LINE_CHANCE)
    for _ in range(_PASSES):
        echoes += _mean_chirp(frame - echoes, marks)
        cells = (scipy.fft.rfft if is_real else scipy.fft.fft)((frame - echoes) * kept)
        cell, doppler = _strongest_lines(cells, clear)
        if not len(cell):
            break
        tones = np.exp(2j * np.pi * np.outer(np.arange(chirps), doppler)).astype(np.complex64)
        sizes = np.einsum("rpl,pl->rl", cells[..., cell], tones.conj()) / counts[:, np.newaxis]
        used, starts = np.unique(cell, return_index=True)
        cells[:] = 0
        cells[..., used] = np.add.reduceat(sizes[:, np.newaxis] * tones, starts, axis=2)
        echoes += scipy.fft.irfft(cells, samples) if is_real else scipy.fft.ifft(cells)
    return echoes


def _strongest_lines(cells: NDArray[Any], clear: float) -> tuple[Integers, Floats]:
    """Their cells, in order, and their Dopplers. They are `clear` times above the median."""
    bins = 2 * cells.shape[1]
    parts = scipy.fft.fft(cells, bins, axis=1).view(np.float32)
    power = np.einsum("rbc,rbc->bc", parts, parts)
    power = (power[:, ::2] + power[:, 1::2]).T
    least = max(clear * np.median(power[::3, ::2]), _OF_FRAME_PEAK * power.max(), _ROUNDING)
    cell, at = np.nonzero(power > np.maximum(least, _OF_CELL_PEAK * power.max(1, keepdims=True)))
    below, peak, above = (np.sqrt(power[cell, (at + step) % bins]) for step in (-1, 0, 1))
    is_peak = (peak > below) & (peak >= above)
    between = (above - below)[is_peak] / (2 * (2 * peak - above - below)[is_peak])
    return cell[is_peak], (at[is_peak] + between) / bins
