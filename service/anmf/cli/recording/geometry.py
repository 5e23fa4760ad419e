"""A recording's geometry: from its file, then from --geometry, and then from the other options."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from anmf.cli.recording.options import ReadingOptions
from anmf.errors import InvalidInputError
from anmf.model.geometry import ARRAY_FIELDS, Geometry
from anmf.recordings.frames import Frames

_LARGEST_FILE = 1 << 20


def geometry_fields(frames: Frames, reading: ReadingOptions) -> dict[str, Any]:
    options: dict[str, Any] = {
        "range_start_m": reading.range_start,
        "range_step_m": reading.range_step,
        "wavelength_m": reading.wavelength,
        "prf_hz": reading.prf,
        "positive_doppler": reading.positive_doppler,
        "element_spacing": reading.element_spacing,
        "transmitters": reading.transmitters,
    }
    stated = _read(reading.geometry, frames.elements) if reading.geometry else {}
    stated |= {name: value for name, value in options.items() if value is not None}
    geometry = frames.geometry
    if (places := geometry.get("element_positions")) and "element_spacing" in stated:
        # A board's places are known in steps of half a wavelength.
        step = 2 * stated["element_spacing"]
        geometry["element_positions"] = [[step * y, step * z] for y, z in places]
    geometry |= stated
    if frames.cells.start and "range_step_m" in geometry:
        skipped = frames.cells.start * geometry["range_step_m"]
        geometry["range_start_m"] = geometry.get("range_start_m", 0) + skipped
    return geometry


def _read(path: Path, elements: int) -> dict[str, Any]:
    def refusal(cause: str) -> InvalidInputError:
        return InvalidInputError("bad_option", f"--geometry {str(path)!r}: {cause}")

    try:
        with path.open("rb") as file:
            given = json.loads(file.read(_LARGEST_FILE))
    except OSError as error:
        raise refusal(error.strerror or str(error)) from error
    except (ValueError, RecursionError) as error:
        raise refusal(f"it is not JSON: {error}") from error
    if not isinstance(given, dict):
        raise refusal('expected a geometry\'s fields, as in {"element_gains": [[1, 0], ...]}')
    try:
        checked = Geometry.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        path_in_file = ".".join(map(str, fault["loc"]))
        cause = fault["msg"].removeprefix("Value error, ")
        raise refusal(f"{path_in_file!r}: {cause}" if path_in_file else cause) from error
    fields = checked.model_dump(exclude_unset=True, exclude_none=True)
    for name in ARRAY_FIELDS:
        if (count := len(fields.get(name, range(elements)))) != elements:
            raise refusal(f"{name} has {count} entries, and {elements} element(s) are used")
    return fields
