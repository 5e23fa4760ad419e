"""Compile the estimators' kernels before they are needed."""

from anmf.detection.estimators import ESTIMATORS, estimator_module
from anmf.detection.integration import entry_points as integration

INTEGRATION = "integration"
"""In place of an estimator's name: the kernels that add up frames."""


def kernels_cached(estimator: str = "rte") -> bool:
    """Whether `compile_kernels` will only have to load them from disk."""
    return all(entry.cached() for entry in estimator_module(estimator).ENTRY_POINTS)


def compile_kernels(estimator: str = "rte") -> None:
    """Compile or load one estimator's kernels now. Any other kernel is compiled on first use."""
    module = integration if estimator == INTEGRATION else estimator_module(estimator)
    for entry in module.ENTRY_POINTS:
        entry.compile()


def compile_every_estimator() -> None:
    """For an installation or an image, so that no start and no request waits for the compiler."""
    for estimator in (*ESTIMATORS, INTEGRATION):
        compile_kernels(estimator)
