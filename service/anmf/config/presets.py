"""The values that the preset gives to the fields that a configuration leaves out."""

from typing import Any

from anmf.detection.traits import Traits

# Long enough for any target that crosses a cell; a new reflector is learnt after it.
_EXCLUSION_FRAMES = 1000


def recommended(
    *, dimension: int, elements: int, estimator: Traits, neighbours: int
) -> dict[str, Any]:
    """For real radar data."""
    window, least = estimator.history_window(dimension), estimator.shortest_window(dimension)
    if neighbours:
        # One frame fills the window where it can, and a cell is tested from the first frame on.
        window = max(neighbours, estimator.shortest_window(dimension))
        least = min(estimator.fewest_snapshots(dimension), max(neighbours, 4))
    return {
        "block": estimator.block(dimension, neighbours, elements),
        "estimator": estimator.name,
        "window": window,
        "min_snapshots": least,
        "feedback": True,
        "merge_peaks": True,
        "exclude_detections": True,
        "exclusion_frames": _EXCLUSION_FRAMES,
    }
