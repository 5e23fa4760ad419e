"""What each axis of a recording means, as the user states it."""

import re
from typing import NamedTuple

from anmf.recordings.arrays import RecordingError, StoredArray

# The order in which frames are assembled. `sample` is fast time, which is to become the cells, and
# `iq` is the axis of a real array that holds I and Q.
ROLES = ("frame", "cell", "sample", "element", "pulse", "iq")

_ALIASES = {
    "range": "cell",
    "channel": "element",
    "receiver": "element",
    "chirp": "pulse",
    "sweep": "pulse",
}
_NAMED = re.compile(r"([a-z]+?)s?(?:=(\d*):(\d*))?")
_ADVICE = "frame, cell, sample, pulse, element, iq, or an index to pick"


class Axis(NamedTuple):
    """The part of one axis that is used. Without a role it is a single index."""

    role: str | None
    span: slice


def parse_axes(text: str | None, array: StoredArray, *, has_block: bool) -> list[Axis]:
    """One `Axis` for each axis of `array`. Those of length 1 need not be named."""
    long_axes = [axis for axis, length in enumerate(array.shape) if length > 1]
    text = array.acquisition.axes if text is None else text
    if text is None:
        text = _unnamed_axes(array, len(long_axes), has_block)
    words = [word.strip().lower() for word in text.split(",")]
    if len(words) not in (len(array.shape), len(long_axes)):
        raise RecordingError(
            f"--axes has {len(words)} name(s), but {array} has {len(array.shape)} axes; "
            "to split an axis, use --reshape"
        )
    named = range(len(words)) if len(words) == len(array.shape) else long_axes
    axes = [Axis(None, slice(0, 1))] * len(array.shape)
    for axis, word in zip(named, words, strict=True):
        axes[axis] = _parse_axis(word, axis, array.shape[axis])
    _check_roles(axes, array)
    return axes


def _unnamed_axes(array: StoredArray, long_axes: int, has_block: bool) -> str:
    if cause := array.acquisition.without_axes:
        raise RecordingError(f"{cause}: mend it, or name the axes of {array} with --axes")
    if not array.is_complex and 2 not in array.shape:
        raise _real_only(array)
    if long_axes > 1:
        raise RecordingError(f"name each axis of {array} with --axes, in order, as {_ADVICE}")
    if not has_block:
        raise RecordingError(
            f"{array} is one run of samples: for the pulses of one cell pass --preset recommended "
            "--frame-pulses 16, "
            "otherwise split it with --reshape and name the axes with --axes"
        )
    return "pulse"


def _parse_axis(word: str, axis: int, length: int) -> Axis:
    if word.isdecimal():
        role, start, stop = None, int(word), int(word) + 1
    else:
        match = _NAMED.fullmatch(word)
        role = _ALIASES.get(match[1], match[1]) if match else None
        if match is None or role not in ROLES:
            raise RecordingError(f"--axes: {word!r} is not {_ADVICE}")
        start, stop = int(match[2] or 0), int(match[3] or length)
    if not start < stop <= length:
        raise RecordingError(f"--axes: {word!r} is outside axis {axis}, of length {length:,}")
    if role == "iq" and stop - start != 2:
        raise RecordingError(f"--axes: iq needs an axis of length 2; axis {axis} has {length:,}")
    return Axis(role, slice(start, stop))


def _check_roles(axes: list[Axis], array: StoredArray) -> None:
    roles = [axis.role for axis in axes]
    for role in ROLES:
        if roles.count(role) > 1:
            raise RecordingError(f"--axes names {role} more than once")
    if "iq" in roles and array.is_complex:
        raise RecordingError(f"--axes names iq, but {array} is complex already")
    if "cell" in roles and "sample" in roles:
        raise RecordingError("--axes names cell and sample, but the samples become the cells")
    if "iq" not in roles and "sample" not in roles and not array.is_complex:
        raise _real_only(array)
    if "pulse" not in roles and "element" not in roles:
        raise RecordingError("--axes needs a pulse or an element axis, to form snapshots along")


def _real_only(array: StoredArray) -> RecordingError:
    return RecordingError(
        f"{array} has no imaginary part, and the detector needs I and Q: name a pair with "
        "--iq I_NAME,Q_NAME (for text, --iq 1,2), or name an axis of length 2 iq in --axes, after "
        "--reshape if need be. Real ADC samples need a sample axis"
    )
