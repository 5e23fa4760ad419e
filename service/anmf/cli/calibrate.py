"""`anmf calibrate`: the elements' gains, from a capture of one reflector."""

import json
import math
from pathlib import Path
from typing import Annotated

from anmf.cli.common.option_groups import options_in, with_option_groups
from anmf.cli.recording.options import ReadingOptions, RecordingFile, most_needed
from anmf.errors import InvalidInputError

_reflector = options_in("The reflector")

_MOST_FRAMES = 16
_CLEAR_DB = 30.0  # an element's phase is then good to about a degree


@with_option_groups
def calibrate(
    file: RecordingFile,
    reading: ReadingOptions,
    angle: Annotated[float, most_needed("The reflector's azimuth in degrees.", min=-90, max=90)],
    output: Annotated[
        Path | None,
        most_needed("Write to this .json file, and not to the terminal.", "-o", "--output"),
    ] = None,
    elevation: Annotated[float, _reflector("In degrees.", min=-90, max=90)] = 0,
    first_cell: Annotated[int | None, _reflector("The first cell to look in.", min=0)] = None,
    last_cell: Annotated[int | None, _reflector("The last cell to look in.", min=0)] = None,
) -> None:
    """Measure an array's element_gains from a capture of one reflector, for --geometry or PUT."""
    import itertools

    import numpy as np

    from anmf.chain.calibration import measure_gains
    from anmf.cli.common.terminal import say, warn
    from anmf.cli.recording.channel import chosen_cells
    from anmf.cli.recording.opening import open_array
    from anmf.cli.replay.output import draft_of

    if math.isnan(angle + elevation):
        raise InvalidInputError("bad_option", "--angle and --elevation take degrees, not nan")
    with open_array(file, reading) as (frames, geometry):
        shape = len(frames.cells), frames.elements, frames.pulses
        samples = np.stack([each.reshape(shape) for each in itertools.islice(frames, _MOST_FRAMES)])
    for note in (*frames.notes, *frames.mending.notes()):
        warn(note)
    if frames.is_fmcw and (first_cell, last_cell) == (None, None):
        # The transmitter's leakage fills the nearest cells, and their images the farthest.
        leakage = min(4, len(frames.cells) // 8)
        first_cell, last_cell = frames.cells[leakage], frames.cells[-1 - leakage]
    cells, start = chosen_cells(frames, first_cell, last_cell, None), frames.cells.start
    found = measure_gains(
        samples[:, cells.start - start : cells.stop - start], geometry, angle, elevation
    )

    cell, step = cells[found.cell], geometry.range_step_m
    where = f", at {(geometry.range_start_m or 0) + (cell - start) * step:.2f} m" if step else ""
    phases = np.degrees(np.abs(np.angle(found.gains)))
    warn(
        f"The reflector is in cell {cell}{where}, {found.snr_db:.0f} dB over the noise of an "
        f"element. The phases are off by up to {phases.max():.0f}°."
    )
    if found.snr_db < _CLEAR_DB:
        warn(f"Warning: below {_CLEAR_DB:.0f} dB, the gains may be too rough to keep ghosts away.")
    if not found.as_stated:
        warn(
            f"Warning: uncalibrated, the array does not see this echo at {angle:g}°. Check the "
            "angle's sign, and that the cell is the reflector's."
        )
    gains = [[round(gain.real, 5), round(gain.imag, 5)] for gain in found.gains.tolist()]
    text = json.dumps({"element_gains": gains})
    if output is None:
        say(text)
        return
    with draft_of(output, [".json"], file) as draft:
        draft.write_text(text + "\n", encoding="utf-8")
    warn(f"Wrote {output}")
