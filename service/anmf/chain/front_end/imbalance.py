"""I/Q imbalance: a receiver that gives x + κx*, and so a mirror image of every echo.

The image lies at the opposite beat frequency and Doppler. κ is measured at that of the strongest
mover, since still echoes are often found at each other's mirrored ranges.
"""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy import special

from anmf.chain.range_processing import inner_hann
from anmf.model.samples import Samples

_FEWEST = 8  # chirps and samples
_LARGEST = 0.2  # |κ| of about 20° or 3 dB; a larger "image" is an echo
_CHANCE = 1e-4  # that noise passes for an image
_REACH = 2  # bins, of a tapered line
_AROUND = np.arange(-_REACH, _REACH + 1)
_LEFT_OF_IMAGE = 0.003  # an echo at the image's place leaves more, as it is not the same shape


def image_ratios(frame: NDArray[Any]) -> Samples | None:
    """Each receiver's κ, for receivers × chirps × samples, or None if no image shows."""
    receivers, chirps, samples = frame.shape
    if frame.dtype.kind != "c" or min(chirps, samples) < _FEWEST:
        return None
    tapers = [inner_hann(count).astype(np.float32) for count in (chirps, samples)]
    some = frame[:: max(receivers - 1, 1)]
    moving = (some - some.mean(axis=1, keepdims=True)) * np.outer(*tapers)
    power = np.mean(np.abs(scipy.fft.fft2(moving, overwrite_x=True)) ** 2, axis=0, dtype=float)
    noise = np.median(power[::2, ::3]) * 2 * len(some) / special.chdtri(2 * len(some), 0.5)
    power[[0, 1, -1]] = 0
    peak = np.unravel_index(power.argmax(), power.shape)
    apart = [
        min(2 * at % count, -2 * at % count) for at, count in zip(peak, power.shape, strict=True)
    ]
    if not noise > 0 or max(apart) <= 2 * _REACH:
        return None

    slow, fast = (
        taper * np.exp(-2j * np.pi * np.outer(at + _AROUND, np.arange(len(taper))) / len(taper))
        for at, taper in zip(peak, tapers, strict=True)
    )
    slow -= slow.mean(axis=1, keepdims=True)  # as if the still echoes were taken out
    cells = frame @ np.vstack([fast, fast.conj()]).T.astype(frame.dtype)
    line = (slow @ cells[..., : len(fast)]).conj() / np.sqrt(noise)
    image = slow.conj() @ cells[..., len(fast) :] / np.sqrt(noise)
    energy = np.maximum(np.sum(np.abs(line) ** 2, axis=(1, 2)), 1)
    ratios = np.sum(image * line.conj(), axis=(1, 2)) / energy
    height = np.abs(line[:, _REACH, _REACH]) ** 2
    common = np.average(ratios, weights=energy)
    if 2 * height @ np.abs(ratios - common) ** 2 <= special.chdtri(2 * receivers, _CHANCE):
        ratios = np.full(receivers, common)
        if height.sum() * abs(common) ** 2 <= -np.log(_CHANCE):
            return None
    left = np.sum(np.abs(image - ratios[:, None, None] * line) ** 2)
    is_copy = left <= 3 * image.size + _LEFT_OF_IMAGE * np.sum(np.abs(image) ** 2)
    return np.asarray(ratios) if is_copy and np.abs(ratios).max() <= _LARGEST else None


def balanced(frame: NDArray[Any], ratios: Samples) -> NDArray[Any]:
    return np.asarray(frame - ratios.astype(frame.dtype)[:, None, None] * frame.conj())
