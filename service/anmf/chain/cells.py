"""Check the shape of what a front end sends, and pick the cells under test."""

import numpy as np

from anmf.config.channel import ChannelConfig
from anmf.errors import ConflictError, InvalidInputError
from anmf.model.samples import Integers, Samples


def cells_under_test(frame: Samples, config: ChannelConfig) -> tuple[Integers, Samples]:
    """Their numbers and their rows, (cells, elements × N)."""
    if config.elements == 1:
        one_element = frame.ndim == 3 and frame.shape[1] == 1
        rows = _matrix(frame[:, 0] if one_element else frame, "frame", config.dimension)
    elif frame.shape[1:] == (config.elements, config.dimension) and len(frame):
        rows = frame.reshape(len(frame), -1)
    else:
        raise InvalidInputError(
            "wrong_shape",
            f"frame has shape {frame.shape}; expected (cells, {config.elements}, "
            f"{config.dimension}): cells × elements × pulses",
        )
    tested = config.tested_cells
    end = len(rows) if tested.last is None else min(tested.last + 1, len(rows))
    if tested.first >= end:
        raise InvalidInputError(
            "wrong_shape", f"frame has {len(rows)} cells, but tested_cells begin at {tested.first}"
        )
    return np.arange(tested.first, end), np.ascontiguousarray(rows[tested.first : end])


def snapshot_rows(snapshots: Samples, config: ChannelConfig) -> Samples:
    refuse_array(config, "snapshots")
    return _matrix(snapshots, "snapshots", config.dimension)


def refuse_array(config: ChannelConfig, request: str) -> None:
    if config.elements > 1:
        raise ConflictError(
            "frames_only",
            f"the channel has {config.elements} elements, so it takes frames and not {request}",
        )


def _matrix(array: Samples, field: str, dimension: int) -> Samples:
    rows = np.atleast_2d(array)
    if rows.ndim != 2 or rows.shape[1] != dimension or not len(rows):
        fits_transposed = array.ndim == 2 and len(array) == dimension and array.size
        raise InvalidInputError(
            "wrong_shape",
            f"{field} has shape {array.shape}; expected (rows, {dimension}) with at least one row"
            + ("; it would fit transposed" if fits_transposed else "")
            + ("; for an array, configure elements" if rows.ndim == 3 and field == "frame" else ""),
        )
    return rows
