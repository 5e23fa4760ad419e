"""Recordings of Infineon's BGT60 radars: `radar.npy`, with `config.json` beside it."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy.constants import speed_of_light

from anmf.recordings.arrays import Acquisition, RecordingError, StoredArray, shape_text
from anmf.recordings.choice import listing

_COUNTS = "num_chirps_per_frame", "num_samples_per_chirp"
# The three receivers of the BGT60TR13C form an L, with receiver 3 at its corner.
_PLACES: dict[float, tuple[float, float]] = {1: (0.0, 0.0), 2: (0.5, 0.5), 3: (0.5, 0.0)}


def recording_in(folder: Path) -> Path:
    """The `radar.npy` of a recording's folder, or of the one radar's folder within it."""
    found = sorted([*folder.glob("radar.npy"), *folder.glob("RadarIfx*/radar.npy")])
    if len(found) == 1:
        return found[0]
    names = listing([repr(str(path.relative_to(folder))) for path in found])
    raise RecordingError(
        f"{str(folder)!r} is a folder with several recordings: pass one of {names}"
        if found
        else f"{str(folder)!r} is not a regular file, nor a folder with Infineon's radar.npy"
    )


def with_infineon_setup(array: StoredArray, path: Path) -> StoredArray:
    """`array` with its axes and geometry, if it is such a recording, and otherwise as it is."""
    described = path.with_name("config.json")
    if array.is_complex or len(array.shape) != 4 or not described.is_file():
        return array
    content = described.read_bytes()
    if b"fmcw_single_shape" not in content.replace(b"\0", b""):
        # It may be another program's, and --axes may describe the array.
        fault = "has no fmcw_single_shape" if content.strip() else "is empty"
        cause = f"'config.json', which should describe an Infineon recording, {fault}"
        return replace(array, acquisition=Acquisition(without_axes=cause))
    try:
        sweep = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise RecordingError(f"'config.json' is not valid JSON: {error}") from error
    for name in ("device_config", "fmcw_single_shape"):
        sweep = sweep.get(name) if isinstance(sweep, dict) else None
        if not isinstance(sweep, dict):
            raise RecordingError(f"'config.json' lacks the object {name!r}")
    return _described(array, sweep)


def _described(array: StoredArray, sweep: dict[str, Any]) -> StoredArray:
    if (mode := sweep.get("mimo_mode") or "off") != "off":
        raise RecordingError(
            f"'config.json' has mimo_mode {mode!r}, whose antennas are not known: "
            "move it away, and name the axes with --axes"
        )
    if not isinstance(listed := sweep.get("rx_antennas"), list):
        raise RecordingError("'config.json' lacks the list 'rx_antennas'")
    receivers = sorted(_number({"rx_antennas": each}, "rx_antennas") for each in listed)
    frame = len(receivers), *(_number(sweep, name) for name in _COUNTS)
    if array.shape[1:] != frame:
        raise RecordingError(
            f"the frames are {shape_text(array.shape[1:])}, but 'config.json' describes "
            f"{' × '.join(f'{count:g}' for count in frame)} (receivers × chirps × samples)"
        )
    # Older versions of Infineon's software have the second names.
    start = _number(sweep, "start_frequency_Hz", "lower_frequency_Hz")
    end = _number(sweep, "end_frequency_Hz", "upper_frequency_Hz")
    if start >= end:
        raise RecordingError(f"'config.json' sweeps from {start:g} to {end:g} Hz; expected a rise")
    acquisition = Acquisition(
        "frame,element,chirp,sample",
        geometry={
            "range_step_m": speed_of_light / (2 * (end - start)),
            "wavelength_m": speed_of_light / ((start + end) / 2),
            "prf_hz": 1 / _number(sweep, "chirp_repetition_time_s"),
        },
        frame_interval_s=_number(sweep, "frame_repetition_time_s"),
        positions=tuple(map(_PLACES.get, receivers)),
        raw=True,
    )
    return replace(array, acquisition=acquisition)


def _number(sweep: dict[str, Any], *names: str) -> float:
    """The first of these fields that is there. It may be in quotes."""
    name = next((name for name in names if sweep.get(name) is not None), names[0])
    if name not in sweep:
        raise RecordingError(f"'config.json' lacks the field {name!r}")
    try:
        value = float(str(sweep[name]))
    except ValueError:
        value = 0
    if not 0 < value < math.inf:
        raise RecordingError(
            f"'config.json' has {json.dumps(sweep[name])[:40]} for {name}, not a number above 0"
        )
    return value
