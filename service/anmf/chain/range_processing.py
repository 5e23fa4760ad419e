"""From fast-time samples to range cells: the stage that comes before a frame."""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from anmf.errors import InvalidInputError
from anmf.model.samples import Samples

Taper = str | tuple[Any, ...] | None
"""A window as `scipy.signal.get_window` names it, such as "hann" or ("kaiser", 8)."""


def range_fft(
    samples: ArrayLike, *, axis: int = -1, taper: Taper = "hann", size: int | None = None
) -> Samples:
    """The range cells of FMCW beat samples x: X[k] = Σ w[n] x[n] exp(−j2πkn / size).

    `axis` is fast time, and `size` pads it with zeros. Complex samples give `size` cells. Real ones
    give the lower half, since the upper half mirrors it. If the sweep covers B hertz during the n
    samples, cell k lies at k · c / (2B) · n / size. The taper has unit energy, so white noise
    keeps its power.
    """
    beat = _fast_time_last(samples, axis)
    count = beat.shape[-1]
    size = count if size is None else size
    if size < count:
        raise InvalidInputError(
            "invalid_option",
            f"the range FFT's size is {size}; expected at least the {count} samples",
        )
    weights = _weights(taper, count, periodic=True)
    tapered = beat * (weights / np.linalg.norm(weights)).astype(beat.real.dtype)
    if beat.dtype.kind == "c":
        cells = scipy.fft.fft(tapered, size, overwrite_x=True)
    else:
        cells = scipy.fft.rfft(tapered, size)[..., : (size + 1) // 2]
    return np.moveaxis(cells, -1, axis)


def matched_filter(
    samples: ArrayLike, pulse: ArrayLike, *, axis: int = -1, taper: Taper = None
) -> Samples:
    """The range cells of echoes x of a pulse p: y[k] = Σ w[m] p*[m] x[k + m].

    `axis` is fast time, and `pulse` is sampled at the same rate. Cell k holds the echo that starts
    at sample k. Only echoes that were received whole are kept, so n samples and a pulse of m give
    n − m + 1 cells. The filter has unit energy, so white noise keeps its power.
    """
    echoes, replica = _fast_time_last(samples, axis), _fast_time_last(pulse, -1, "pulse")
    count = echoes.shape[-1]
    if replica.ndim != 1 or len(replica) > count or not replica.any():
        raise InvalidInputError(
            "wrong_shape",
            f"pulse has shape {replica.shape}; expected 1 to {count} samples, not all zero",
        )
    replica = replica * _weights(taper, len(replica), periodic=False)
    size = scipy.fft.next_fast_len(count)
    spectrum = scipy.fft.fft(echoes, size)
    spectrum *= scipy.fft.fft(replica / np.linalg.norm(replica), size).conj()
    cells = scipy.fft.ifft(spectrum, overwrite_x=True)[..., : count - len(replica) + 1]
    return np.moveaxis(cells, -1, axis)


def lfm_pulse(length: int, bandwidth: float) -> NDArray[np.complex128]:
    """A linear FM pulse of `length` samples, centred on zero frequency.

    `bandwidth` is the sweep as a share of the sample rate; a negative one falls.
    """
    if length < 1 or not abs(bandwidth) <= 1:
        raise InvalidInputError(
            "invalid_option",
            f"the pulse has length {length} and bandwidth {bandwidth}; expected a length above 0, "
            "and a bandwidth from -1 to 1 times the sample rate",
        )
    time = np.arange(length) - (length - 1) / 2
    return np.exp(1j * np.pi * bandwidth / length * time**2)


def inner_hann(length: int) -> NDArray[np.float64]:
    """A Hann taper without its two zeros, so that no sample is lost."""
    return np.asarray(np.hanning(length + 2)[1:-1])


def _fast_time_last(values: ArrayLike, axis: int, name: str = "samples") -> NDArray[Any]:
    """In single precision if that holds the values exactly, as it does an ADC's words."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        raise InvalidInputError("invalid_sample", f"{name} must hold finite numbers")
    if not array.size or not -array.ndim <= axis < array.ndim:
        raise InvalidInputError(
            "wrong_shape", f"{name} has shape {array.shape}; expected samples along axis {axis}"
        )
    return np.moveaxis(array, axis, -1).astype(np.result_type(array, np.float32), copy=False)


def _weights(taper: Taper, length: int, *, periodic: bool) -> NDArray[np.float64]:
    if taper is None:
        return np.ones(length)
    from scipy.signal import get_window  # takes a second to import

    try:
        weights = np.asarray(get_window(taper, length, fftbins=periodic), np.float64)
    except (ValueError, TypeError) as error:
        raise InvalidInputError(
            "invalid_option",
            f"taper is {taper!r}; expected a window of scipy.signal, such as 'hann' or 'blackman'",
        ) from error
    return weights if weights.any() else np.ones(length)
