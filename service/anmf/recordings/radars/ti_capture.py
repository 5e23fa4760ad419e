"""The `.bin` file of a DCA1000: 16-bit words, with nothing to mark a chirp or a frame.

Within a chirp, two lanes give each receiver in turn as I0 I1 Q0 Q1 I2 I3 ...; four lanes give each
sample in turn as I of lanes 1 to 4 and then Q of lanes 1 to 4. Real samples lack the Q words.
"""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from anmf.chain.range_processing import range_fft
from anmf.recordings.arrays import (
    Acquisition,
    RecordingError,
    Selection,
    StoredArray,
    flat_reader,
    join_parts,
)
from anmf.recordings.binary.numpy_files import read_header
from anmf.recordings.radars.ti_config import MOST_RECEIVERS, TiConfig, read_config

_WORD = np.dtype("<i2")
_CHIRPS_SURVEYED = 1024
# In noise, the log flatness of two layouts differs by about 0.1 / spectra.
_CLEAR_FLATNESS_GAIN = 3.0


@dataclass(frozen=True)
class TiOptions:
    config: Path
    lanes: int | None = None
    sample_swap: bool | None = None


def ti_array(
    file: IO[bytes], options: TiOptions, header_bytes: int, *, is_numpy: bool
) -> StoredArray:
    """Frames × loops × virtual elements × samples. The elements are in the order of firing."""
    config = read_config(options.config)
    if options.sample_swap is not None:
        config = replace(config, sample_swap=options.sample_swap)
    if options.lanes not in (None, 2, 4):
        raise RecordingError(f"--ti-lanes is {options.lanes}; expected 2 or 4")
    kind, offset = _numpy_content(file) if is_numpy and not header_bytes else (_WORD, header_bytes)
    chirps = _Chirps(file, kind, offset, replace(config, lanes=options.lanes or config.lanes))
    notes = []
    if options.lanes is None and kind.kind != "c":
        other = _Chirps(file, kind, offset, replace(config, lanes=6 - config.lanes))
        if other.is_clearer_than(chirps):
            notes.append(
                f"The words are in the order of {other.config.lanes} lanes, not {config.lanes}, "
                "and are read so. --ti-lanes overrides that."
            )
            chirps = other
    frames = _count_frames(chirps, notes)
    if config.is_complex and chirps.looks_mirrored():
        notes.append(
            "Warning: nearly all the power is at the farthest ranges, as when I and Q are swapped. "
            f"If so, pass --{'no-' * config.sample_swap}ti-sample-swap."
        )
    if config.antennas_on_package:
        notes.append("This board's antennas have another layout, so one element is used.")
    per_frame = config.loops * len(config.transmitters)

    def read(part: Selection) -> NDArray[Any]:
        values = chirps.read(part[0].start * per_frame, part[0].stop * per_frame)
        return values.reshape(-1, *config.frame_shape)[(slice(None), *part[1:])]

    shape = (frames, *config.frame_shape)
    return StoredArray(shape, config.is_complex, read, "", tuple(notes), _acquisition(config))


def _numpy_content(file: IO[bytes]) -> tuple[np.dtype[Any], int]:
    header = read_header(file)
    if header.column_major or header.dtype.kind not in "iufc":
        raise RecordingError("with --ti-config, a NumPy file must hold numbers in row-major order")
    return header.dtype, header.offset


class _Chirps:
    """A capture read in one order of words. Complex values are in order already."""

    def __init__(self, file: IO[bytes], kind: np.dtype[Any], offset: int, config: TiConfig) -> None:
        self.config = config
        in_lanes = config.lanes == 4 and kind.kind != "c"
        parts = 2 if config.is_complex and kind.kind != "c" else 1
        values = config.samples * parts * (MOST_RECEIVERS if in_lanes else len(config.receivers))
        self.chirp_bytes = values * kind.itemsize
        self.size = max(file.seek(0, os.SEEK_END) - offset, 0)
        self.count = self.size // self.chirp_bytes
        self._read = flat_reader(file, (self.count, values), kind, offset)
        self._live_lanes = list(config.receivers)
        if in_lanes and self.count:
            words = self._read((slice(0, min(self.count, _CHIRPS_SURVEYED)),))
            live = np.flatnonzero(words.reshape(-1, MOST_RECEIVERS).any(axis=0)).tolist()
            self._live_lanes = live if len(live) == len(config.receivers) else self._live_lanes

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Chirps × receivers × samples."""
        config, stored = self.config, self._read((slice(start, stop),))
        shape = (len(stored), len(config.receivers), config.samples)
        if stored.dtype.kind == "c":
            samples = join_parts(self._signed(stored.real), self._signed(stored.imag))
        else:
            words, parts = self._signed(stored), 1 + config.is_complex
            if config.lanes == 4:
                by_lane = words.reshape(len(words), config.samples, parts, MOST_RECEIVERS)
                split = by_lane[..., self._live_lanes].transpose(2, 0, 3, 1)
            elif config.is_complex and math.prod(shape[1:]) % 2:
                raise RecordingError("two lanes carry samples in pairs, and a chirp's count is odd")
            else:
                split = words.reshape(-1, parts, parts).transpose(1, 0, 2)
            first, last = split[::-1][[0, -1]] if config.sample_swap else split[[0, -1]]
            samples = join_parts(first, last) if config.is_complex else first
        # A falling sweep, read backwards, is a rising one.
        return samples.reshape(shape)[..., :: 1 if config.slope_hz_per_s > 0 else -1]

    def _signed(self, words: NDArray[Any]) -> NDArray[np.int16]:
        """Two's complement in the ADC's bits, though the words may have been saved unsigned."""
        spare = 16 - self.config.adc_bits
        whole = np.rint(words) if words.dtype.kind == "f" else words
        return np.asarray((whole.astype(np.int32).astype(np.int16) << spare) >> spare)

    def is_clearer_than(self, other: "_Chirps") -> bool:
        """Echoes are tones, and the wrong order of words spreads each over several frequencies."""
        chirps = min(self.count, other.count, _CHIRPS_SURVEYED)
        if not chirps:
            return False
        gain = _log_flatness(other._spectrum(chirps)) - _log_flatness(self._spectrum(chirps))
        return gain * chirps * len(self.config.receivers) > _CLEAR_FLATNESS_GAIN

    def looks_mirrored(self) -> bool:
        power = self._spectrum(min(self.count, _CHIRPS_SURVEYED))[2:-1]  # without the ADC's offset
        return bool(power[-len(power) // 4 :].sum() > 0.9 * power.sum())

    def _spectrum(self, chirps: int) -> NDArray[np.float64]:
        spectra = range_fft(self.read(0, chirps))
        return np.asarray(np.mean(np.abs(spectra) ** 2, axis=(0, 1), dtype=np.float64))


def _log_flatness(power: NDArray[np.float64]) -> float:
    """The log of the geometric over the arithmetic mean: 0 for white noise, and less with tones."""
    return float(np.log(power / power.mean() + 1e-12).mean()) if power.any() else 0.0


def _count_frames(chirps: _Chirps, notes: list[str]) -> int:
    config = chirps.config
    frame_bytes = chirps.chirp_bytes * config.loops * len(config.transmitters)
    frames, spare = divmod(chirps.size, frame_bytes)
    sizes = (
        f"the capture has {chirps.size:,} bytes, and {config.name!r} describes frames of "
        f"{frame_bytes:,} bytes ({config.loops} loops × {len(config.transmitters)} chirps × "
        f"{len(config.receivers)} receivers × {config.samples} samples on {config.lanes} lanes)"
    )
    if config.frames:
        sizes += f", {config.frames:,} of them in {config.frames * frame_bytes:,} bytes"
    if not frames or 0 < config.frames * frame_bytes < chirps.size:
        raise RecordingError(f"the capture does not fit its configuration: {sizes}")
    if spare:
        notes.append(
            f"The last {spare:,} bytes are a partial frame: left out. Unless the capture was "
            f"stopped there, the configuration is not its own: {sizes}."
        )
    elif frames < config.frames:
        notes.append(f"The capture stops early: {sizes}.")
    return frames


def _acquisition(config: TiConfig) -> Acquisition:
    places = config.positions()
    turn = len(config.transmitters)
    return Acquisition(
        "frame,chirp,element,sample",
        geometry={
            "range_step_m": config.range_step_m,
            "wavelength_m": config.wavelength_m,
            "prf_hz": config.prf_hz,
        },
        frame_interval_s=config.frame_interval_s,
        positions=(places[0], *[None] * (len(places) - 1))
        if config.antennas_on_package
        else places,
        element_delays=tuple(at / turn for at in range(turn) for _ in config.receivers),
        image_band=config.image_band,
        raw=True,
    )
