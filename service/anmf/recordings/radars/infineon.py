"""Recordings of Infineon's BGT60 radars: `radar.npy`, with `config.json` beside it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy.constants import speed_of_light

from anmf.recordings.arrays import Acquisition, RecordingError, StoredArray, shape_text

# The three receivers of the BGT60TR13C form an L, with receiver 3 at its corner.
_PLACES = {1: (0.0, 0.0), 2: (0.5, 0.5), 3: (0.5, 0.0)}


def with_infineon_setup(array: StoredArray, path: Path) -> StoredArray:
    """`array` with its axes and geometry, if it is such a recording, and otherwise as it is."""
    described = path.with_name("config.json")
    if array.is_complex or len(array.shape) != 4 or not described.is_file():
        return array
    content = described.read_bytes()
    if b"fmcw_single_shape" not in content.replace(b"\0", b""):
        return array
    try:
        sweep = json.loads(content)["device_config"]["fmcw_single_shape"]
        return _described(array, sweep)
    except RecordingError:
        raise
    except KeyError as error:
        raise RecordingError(f"'config.json' lacks the field {error}") from error
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise RecordingError(f"'config.json' cannot be used: {error}") from error


def _described(array: StoredArray, sweep: dict[str, Any]) -> StoredArray:
    if sweep.get("mimo_mode", "off") != "off":
        raise RecordingError(
            f"'config.json' has mimo_mode {sweep['mimo_mode']!r}, whose antennas are not known: "
            "move it away, and name the axes with --axes"
        )
    receivers = sorted(sweep["rx_antennas"])
    frame = (len(receivers), sweep["num_chirps_per_frame"], sweep["num_samples_per_chirp"])
    if array.shape[1:] != frame:
        raise RecordingError(
            f"the frames are {shape_text(array.shape[1:])}, but 'config.json' describes "
            f"{shape_text(frame)} (receivers × chirps × samples)"
        )
    start, end = sweep["start_frequency_Hz"], sweep["end_frequency_Hz"]
    if not 0 < start < end:
        raise RecordingError(f"'config.json' sweeps from {start} to {end} Hz; expected a rise")
    acquisition = Acquisition(
        "frame,element,chirp,sample",
        geometry={
            "range_step_m": speed_of_light / (2 * (end - start)),
            "wavelength_m": speed_of_light / ((start + end) / 2),
            "prf_hz": 1 / sweep["chirp_repetition_time_s"],
        },
        frame_interval_s=float(sweep["frame_repetition_time_s"]),
        positions=tuple(map(_PLACES.get, receivers)),
        raw=True,
    )
    return replace(array, acquisition=acquisition)
