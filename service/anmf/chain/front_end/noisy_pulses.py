"""Noticing interference that reached the detector unmended: pulses that are noisy in most cells."""

import numpy as np

from anmf.model.samples import Samples

FRAMES_REMEMBERED = 32

_CELLS, _FEWEST_CELLS, _FEWEST_PULSES = 64, 32, 12
_STEP = 20**0.5  # 13 dB, in the median cell, over the next pulse and over the quiet ones


def has_noisy_pulses(frame: Samples) -> bool:
    """For cells × elements × pulses. Clutter and a taper change too smoothly to pass for them."""
    cells, elements, pulses = frame.shape
    if cells < _FEWEST_CELLS or pulses < _FEWEST_PULSES:
        return False
    # The first and last elements, which have different transmitters if any do.
    some = frame[:: max(cells // _CELLS, 1), :: max(elements - 1, 1)]
    with np.errstate(all="ignore"):
        sizes = np.abs(some - some.mean(axis=2, keepdims=True))
        levels = np.sort(sizes, axis=0)[len(sizes) // 2].astype(np.float64)
        quiet = np.sort(levels, axis=1)[:, pulses // 4, np.newaxis]
        louder = np.maximum(levels[:, 1:], levels[:, :-1])
        softer = np.minimum(levels[:, 1:], levels[:, :-1])
        return bool(np.any((louder > _STEP * np.maximum(softer, quiet)) & (quiet > 0)))


def remembered(noisy_frames: int, is_noisy: bool) -> int:
    """One bit for each of the latest frames."""
    return (noisy_frames << 1 | is_noisy) % (1 << FRAMES_REMEMBERED)


def noisy_pulse_warnings(noisy_frames: int) -> list[str]:
    if not noisy_frames:
        return []
    return [
        f"in {noisy_frames.bit_count()} of the last {FRAMES_REMEMBERED} frames, some pulses are "
        "far noisier than the rest, as from another radar's interference, which hides weak "
        "targets; pass the raw samples through anmf.range_processing.mend_interference first"
    ]
