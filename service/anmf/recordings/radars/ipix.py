"""The netCDF files of McMaster University's IPIX radar: Dartmouth 1993 and Grimsby 1998."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from anmf.recordings.arrays import Acquisition, RecordingError, Selection, StoredArray, join_parts

# The sea stays coherent for some 10 to 20 ms, and the radar's usual PRF is 1 kHz.
_PULSES_A_FRAME = 16
_SWEEPS_A_READ = 8192
_CHANNELS = ("adc_like_I", "adc_like_Q", "adc_cross_I", "adc_cross_Q")


def is_ipix(file: Any) -> bool:
    return {"adc_data", "PRF"} <= set(file.variables) and file.variables["adc_data"].data.ndim > 2


def ipix_arrays(file: Any, adc: StoredArray) -> list[StoredArray]:
    """Sweeps × cells for each polarisation, named transmit first: hh, hv, vv, vh."""
    channels = [int(_scalar(file, name, default)) for default, name in enumerate(_CHANNELS)]
    alone = getattr(file, "TX_polarization", b"h").decode(errors="replace").lower()[:1]
    transmitted = "hv" if adc.shape[1:-2] == (2,) else alone if alone in ("h", "v") else "h"
    acquisition = Acquisition(
        "pulse,cell", block=min(_PULSES_A_FRAME, adc.shape[0]), geometry=_geometry(file), raw=True
    )
    arrays = []
    for index, sent in enumerate(transmitted):
        for received, parts in ((sent, channels[:2]), ("hv".replace(sent, ""), channels[2:])):
            if max(parts) < adc.shape[-1]:
                read = _Polarisation(adc, index, parts).read
                name, shape = sent + received, (adc.shape[0], adc.shape[-2])
                note = "The receiver's offset and I/Q imbalance are removed."
                arrays.append(StoredArray(shape, True, read, name, (note,), acquisition))
    if not arrays:
        raise RecordingError(f"{adc} has no I and Q channels on its last axis")
    return arrays


def _scalar(file: Any, name: str, default: float) -> float:
    if name in file.variables:
        return float(file.variables[name].data.flat[0])
    return float(getattr(file, name, default))


def _geometry(file: Any) -> dict[str, Any]:
    geometry = {"prf_hz": _scalar(file, "PRF", 0)}
    if gigahertz := _scalar(file, "RF_frequency", 0):
        geometry["wavelength_m"] = speed_of_light / (1e9 * gigahertz)
    if "range" in file.variables:
        ranges = np.array(file.variables["range"].data, float).ravel()
        geometry["range_start_m"] = float(ranges[0])
        if len(ranges) > 1:
            geometry["range_step_m"] = float(ranges[-1] - ranges[0]) / (len(ranges) - 1)
    return geometry


class _Polarisation:
    def __init__(self, adc: StoredArray, transmitted: int, parts: list[int]) -> None:
        self._adc, self._parts = adc, parts
        self._transmitted = [slice(transmitted, transmitted + 1)] * (len(adc.shape) - 3)

    def read(self, part: Selection) -> NDArray[Any]:
        offset, unmixing = self._receiver
        parts = ((self._stored(part) - offset) @ unmixing).astype(np.float32)
        return join_parts(parts[..., 0], parts[..., 1])

    def _stored(self, part: Selection) -> NDArray[np.float64]:
        values = self._adc.read(
            (part[0], *self._transmitted, part[1], slice(0, self._adc.shape[-1]))
        )
        return values[..., self._parts].reshape(len(values), -1, 2).astype(np.float64)

    @functools.cached_property
    def _receiver(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The offset of I and Q, and the matrix that makes them uncorrelated and equally strong.

        The median over cells, and each cell's own mean, keep a steady echo from biasing them.
        """
        sweeps, cells = self._adc.shape[0], self._adc.shape[-2]
        sums, products = np.zeros((cells, 2)), np.zeros((2, 2))
        for start in range(0, sweeps, _SWEEPS_A_READ):
            values = self._stored(
                (slice(start, min(start + _SWEEPS_A_READ, sweeps)), slice(0, cells))
            )
            sums += values.sum(axis=0)
            products += values.reshape(-1, 2).T @ values.reshape(-1, 2)
        powers, axes = np.linalg.eigh(products - sums.T @ sums / sweeps)
        if not powers[0] > 1e-9 * powers[1]:
            raise RecordingError("I and Q do not vary independently in this polarisation")
        return np.median(sums, axis=0) / sweeps, axes * np.sqrt(powers.mean() / powers) @ axes.T
