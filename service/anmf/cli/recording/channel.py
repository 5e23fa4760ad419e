"""The channel for a recording: what the options say, and what suits the data where they do not."""

import re
import sys
from dataclasses import asdict
from typing import Any

from anmf.cli.common.channels import checked_config
from anmf.cli.recording.bank import Bank, build_bank
from anmf.cli.recording.options import DetectorOptions, SteeringOptions
from anmf.config.channel import ChannelConfig
from anmf.errors import InvalidInputError
from anmf.model.banks import MAX_DIMENSION
from anmf.model.geometry import ARRAY_FIELDS
from anmf.recordings.frames import Frames

_TRAINING = [
    ("training_block", "block"),
    *((name, name) for name in ("neighbours", "guard", "stride")),
]
_TESTED = "first_cell", "last_cell", "tested_cells"
NEIGHBOURS = 32
# A tapered range FFT spreads a point target over two cells each side.
GUARD = 2
# Long space-time snapshots are slow to fit, so adjacent cells share a fit.
_LONG_SNAPSHOT, _SHARED_FIT = 64, 8
_FEWEST_CELLS_FOR_NEIGHBOURS = 16
# In a shorter recording, most frames would go to filling each cell's window.
_FEWEST_FRAMES_FOR_OWN_PAST = 64


def plan_channel(
    frames: Frames, geometry: dict[str, Any], steering: SteeringOptions, detector: DetectorOptions
) -> tuple[Bank, ChannelConfig]:
    """Refused if the channel would never test a cell."""
    fields = {name: value for name, value in asdict(detector).items() if value is not None}
    fields.pop("preset", None)
    if (preset := _preset(frames, detector)) is not None:
        fields["preset"] = preset

    elements = frames.elements if is_array(frames, steering, detector) else 1
    if elements == 1 and (given := [name for name in ARRAY_FIELDS if name in geometry]):
        raise _bad_option(
            f"{given[0]} needs the elements to be tested as an array: pass --beams, and leave out "
            "--space-time, --angles and --spatial"
        )
    dimension = frames.dimension // elements
    if not 2 <= dimension <= MAX_DIMENSION:
        raise _nothing_to_test(
            f"a snapshot would have {dimension:,} sample(s), and 2 to {MAX_DIMENSION} are "
            "allowed: check --axes, and cut a long pulse train with --frame-pulses N"
        )
    bank = build_bank(
        elements=frames.elements // elements,
        pulses=frames.pulses,
        doppler_bins=steering.doppler_bins,
        doppler=steering.doppler,
        angles=steering.angles,
        spatial=steering.spatial,
    )
    tested = chosen_cells(frames, *(fields.pop(name, None) for name in _TESTED))
    training = {name: fields.pop(option) for option, name in _TRAINING if option in fields}
    if preset and "neighbours" not in training:
        training = (
            _suitable_training(frames, len(tested), space_time=elements < frames.elements)
            | training
        )
    if not preset and training.get("neighbours", 0) > 0:
        fields.setdefault("window", max(training["neighbours"], 4))
    if len(tested) < len(frames.cells):
        first = tested.start - frames.cells.start
        fields["tested_cells"] = {"first": first, "last": first + len(tested) - 1}
    bins = steering.doppler_bins or frames.pulses
    if "doppler_notch" in fields:
        fields["doppler_notch"] = _notch(fields["doppler_notch"])
    elif preset and frames.is_fmcw and not steering.doppler and bins > 2:
        # Walls and leakage are real echoes, and would outnumber the movers. This is their bin.
        fields["doppler_notch"] = 0.5 / max(frames.pulses, bins)
    config = checked_config(
        dimension=dimension,
        elements=elements,
        steering=bank.steering,
        training=training,
        geometry=geometry or None,
        **fields,
    )
    calibrated = min(config.traits.shortest_window(dimension), config.window)
    length = sys.maxsize if frames.endless else len(frames)
    may_wait = "min_snapshots" not in fields and not config.training.neighbours
    if may_wait and config.min_snapshots < calibrated <= 2 * length // 3:
        # The recording is long enough to wait for windows whose false-alarm rate is sure.
        config = config.model_copy(update={"min_snapshots": calibrated})
    _check_windows_fill(config, length, len(tested))
    return bank, config


def _preset(frames: Frames, detector: DetectorOptions) -> str | None:
    if detector.preset is None:
        return "recommended" if frames.acquisition.raw or frames.fast_time else None
    return None if detector.preset.lower() == "none" else detector.preset


def is_array(frames: Frames, steering: SteeringOptions, detector: DetectorOptions) -> bool:
    """Whether frames go as cells × elements × pulses, and not as space-time snapshots."""
    directions = steering.angles or steering.spatial
    beams = steering.space_time is False or (steering.elements and not steering.space_time)
    if beams and directions:
        raise _bad_option("--beams covers every direction: leave out --angles and --spatial")
    if 1 in (frames.elements, frames.pulses) or directions or steering.space_time:
        return False
    return bool(_preset(frames, detector)) or beams or frames.dimension > MAX_DIMENSION


def _suitable_training(frames: Frames, cells: int, *, space_time: bool) -> dict[str, int]:
    """Neighbours for raw samples and for short recordings, and otherwise each cell's own past."""
    is_long = len(frames) >= _FEWEST_FRAMES_FOR_OWN_PAST
    if cells < _FEWEST_CELLS_FOR_NEIGHBOURS or (is_long and not frames.fast_time):
        return {}
    if space_time and frames.dimension >= _LONG_SNAPSHOT:
        return {"neighbours": frames.dimension, "guard": GUARD, "block": _SHARED_FIT}
    return {"neighbours": NEIGHBOURS, "guard": GUARD}


def chosen_cells(frames: Frames, first: int | None, last: int | None, text: str | None) -> range:
    """By the file's numbers. `text` is the older A:B, which leaves out B."""
    cells = frames.cells
    if text is None:
        first, last = cells[0] if first is None else first, cells[-1] if last is None else last
        if not cells[0] <= first <= last <= cells[-1]:
            raise _bad_option(
                f"--first-cell and --last-cell give {first} to {last}; expected them in order, "
                f"and from {cells[0]} to {cells[-1]}"
            )
        return range(first, last + 1)
    if (first, last) != (None, None):
        raise _bad_option("pass --first-cell and --last-cell, or --tested-cells, not both")
    found = re.fullmatch(r"(\d*):(\d*)", text.strip())
    tested = range(int(found[1] or cells.start), int(found[2] or cells.stop)) if found else None
    if not tested or tested.start < cells.start or tested.stop > cells.stop:
        raise _bad_option(
            f"--tested-cells takes A:B within {cells.start}:{cells.stop}, not {text!r}"
        )
    return tested


def _notch(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise _bad_option(f"--doppler-notch takes cycles a pulse or none, not {text!r}") from None


def _check_windows_fill(config: ChannelConfig, frames: int, cells: int) -> None:
    needed, neighbours = config.min_snapshots, config.training.neighbours
    guard = config.training.guard
    first = "" if config.preset else "pass --preset recommended, "
    if not neighbours and frames <= needed:
        raise _nothing_to_test(
            f"a cell is tested after {needed} frames of its own, and the recording has {frames}: "
            f"{first}train on nearby cells with --neighbours, or shorten --frame-pulses"
        )
    if neighbours and frames * min(neighbours, cells - 1 - guard) < needed:
        raise _nothing_to_test(
            f"a cell is tested once it has {needed} snapshots, and {frames} frame(s) of {cells} "
            f"cell(s) give fewer with --neighbours {neighbours} and --guard {guard}: {first}"
            "shorten --frame-pulses, or lower --min-snapshots"
        )


def _bad_option(detail: str) -> InvalidInputError:
    return InvalidInputError("bad_option", detail)


def _nothing_to_test(detail: str) -> InvalidInputError:
    return InvalidInputError("nothing_to_test", detail)
