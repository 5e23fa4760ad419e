"""The values that the preset gives to the fields that a configuration leaves out."""

from typing import Any

from anmf.model.options import Estimator
from anmf.model.validity import fewest_snapshots, shortest_window

# Long enough for any target that crosses a cell; a new reflector is learnt after it.
_EXCLUSION_FRAMES = 1000


def recommended(
    *, dimension: int, elements: int, estimator: Estimator, neighbours: int
) -> dict[str, Any]:
    """For real radar data."""
    shortest, fewest = shortest_window(dimension, estimator), fewest_snapshots(dimension, estimator)
    if neighbours:
        # One frame fills the window where it can, and a cell is tested from the first frame on.
        window, least = max(neighbours, shortest), min(fewest, max(neighbours, 4))
    elif estimator == "ar":
        # The fit weights recent rows as far as that predicts better, so length costs only time.
        window, least = 64 if dimension <= 32 else 32, shortest
    else:
        window, least = max(2 * dimension, shortest), shortest
    # Long rows are most of the work, so adjacent cells share a fit. An array has one a beam.
    # Blocks that are a multiple of the stride, often 3, train on the same rows as each other.
    shared = estimator == "ar" and neighbours >= 16 and dimension >= 64
    return {
        "block": (12 if dimension >= 128 else 6) * min(elements, 2) if shared else 1,
        "estimator": estimator,
        "window": window,
        "min_snapshots": least,
        "feedback": True,
        "merge_peaks": True,
        "exclude_detections": True,
        "exclusion_frames": _EXCLUSION_FRAMES,
    }
