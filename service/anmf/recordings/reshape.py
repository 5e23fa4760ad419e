"""Splitting the axes of a stored array without loading it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import RecordingError, Selection, StoredArray, shape_text

# Unwanted stretches of up to this many samples are cheaper to read than to step over.
_LONGEST_GAP_READ = 65_536


def reshaped(array: StoredArray, lengths: Sequence[int]) -> StoredArray:
    """`array` with axes split row-major, as NumPy's reshape does. One length may be -1."""
    shape, notes = _resolve(array, lengths)
    # The new axes that each stored axis is split into.
    groups = [range(len(shape))] if array.shape == (array.size,) else _group_axes(array, shape)

    def read(part: Selection) -> NDArray[Any]:
        pivots = [_pivot(group, shape, part) for group in groups]
        stepped = [a for g, pivot in zip(groups, pivots, strict=True) for a in g if a < pivot]
        result = None
        for indices in itertools.product(*(range(part[a].start, part[a].stop) for a in stepped)):
            cover = [slice(0, length) for length in shape]
            inside, target = list(part), [slice(None)] * len(shape)
            for axis, index in zip(stepped, indices, strict=True):
                cover[axis], inside[axis] = slice(index, index + 1), slice(None)
                target[axis] = slice(index - part[axis].start, index - part[axis].start + 1)
            for group, pivot in zip(groups, pivots, strict=True):
                if group:
                    cover[pivot], inside[pivot] = part[pivot], slice(None)
            stretch = array.read(tuple(_span(group, shape, cover) for group in groups))
            if result is None:
                result = np.empty(_lengths(part), stretch.dtype)
            result[tuple(target)] = stretch.reshape(_lengths(cover))[tuple(inside)]
        assert result is not None
        return result

    # What the file says of its axes no longer holds.
    acquisition = replace(
        array.acquisition, axes=None, positions=None, element_delays=None, element_corrections=None
    )
    return replace(
        array, shape=shape, read=read, notes=array.notes + notes, acquisition=acquisition
    )


def _resolve(array: StoredArray, lengths: Sequence[int]) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The shape with its -1 filled in. A flat capture may stop in mid-frame; that is noted."""
    if list(lengths).count(-1) > 1 or any(length < 1 and length != -1 for length in lengths):
        raise RecordingError("--reshape takes lengths above 0, and at most one -1")
    known = abs(math.prod(lengths))
    shape = tuple(array.size // known if length == -1 else length for length in lengths)
    spare = array.size - math.prod(shape)
    if spare == 0:
        return shape, ()
    if lengths[0] == -1 and len(array.shape) == 1 and shape[0] > 0:
        return shape, (f"The last {spare:,} samples do not fill a row of {known:,}: left out.",)
    raise RecordingError(
        f"--reshape {shape_text(tuple(lengths))} does not fit the {array.size:,} samples of {array}"
    )


def _group_axes(array: StoredArray, shape: tuple[int, ...]) -> list[range]:
    groups, stop = [], 0
    for length in array.shape:
        start = stop
        while math.prod(shape[start:stop]) < length and stop < len(shape):
            stop += 1
        if math.prod(shape[start:stop]) != length:
            raise RecordingError(
                f"--reshape {shape_text(shape)} does not split the axes of {array}: "
                "it can split an axis into several, but not join or reorder axes"
            )
        groups.append(range(start, stop))
    return groups


def _pivot(group: range, shape: tuple[int, ...], part: Selection) -> int:
    """The axis of a group that one read runs along: earlier ones are stepped, later ones whole."""
    for axis in reversed(group):
        unwanted = shape[axis] - (part[axis].stop - part[axis].start)
        if unwanted * math.prod(shape[axis + 1 : group.stop]) > _LONGEST_GAP_READ:
            return axis
    return group.start


def _span(group: range, shape: tuple[int, ...], cover: Sequence[slice]) -> slice:
    first = last = 0
    for axis in group:
        first = first * shape[axis] + cover[axis].start
        last = last * shape[axis] + cover[axis].stop - 1
    return slice(first, last + 1)


def _lengths(part: Sequence[slice]) -> list[int]:
    return [axis.stop - axis.start for axis in part]
