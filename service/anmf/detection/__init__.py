"""The detector as a library: arrays in, arrays out, batched over cells × steering vectors."""

import importlib
from typing import TYPE_CHECKING, Any

from anmf.model.options import Estimator, FitStatus, ThresholdRule
from anmf.model.steering import angle_steering, doppler_steering, space_time_steering

if TYPE_CHECKING:
    from anmf.detection.designs import Design, Result
    from anmf.detection.diagnostics import gain_curve, window_eigenvalues
    from anmf.detection.library import design, detect
    from anmf.detection.targets import Target, find_targets

__all__ = [
    "Design",
    "Estimator",
    "FitStatus",
    "Result",
    "Target",
    "ThresholdRule",
    "angle_steering",
    "design",
    "detect",
    "doppler_steering",
    "find_targets",
    "gain_curve",
    "space_time_steering",
    "window_eigenvalues",
]

_HOMES = {
    "Design": "designs",
    "Result": "designs",
    "Target": "targets",
    "design": "library",
    "detect": "library",
    "find_targets": "targets",
    "gain_curve": "diagnostics",
    "window_eigenvalues": "diagnostics",
}


def __getattr__(name: str) -> Any:
    # These import Numba, which the client and `anmf --help` should not wait for.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]
