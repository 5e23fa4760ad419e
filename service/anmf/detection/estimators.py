"""The estimators by name. docs/reference/architecture.md says how to add one."""

import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from anmf.detection.autoregressive.traits import AR
from anmf.detection.shrinkage.traits import RSCM, RTE
from anmf.detection.traits import Traits
from anmf.detection.windows import Windows
from anmf.errors import InvalidInputError
from anmf.model.options import ThresholdRule

if TYPE_CHECKING:
    from anmf.detection.compiler import EntryPoint
    from anmf.detection.designs import Design

ESTIMATORS: dict[str, Traits] = {traits.name: traits for traits in (RTE, RSCM, AR)}


class EstimatorModule(Protocol):
    ENTRY_POINTS: Sequence["EntryPoint"]
    """All that a channel with this estimator calls, so that they can be compiled beforehand."""

    def make_design(
        self,
        windows: Windows,
        bank: NDArray[np.complex128],
        *,
        rho: float | None,
        threshold_rule: ThresholdRule,
    ) -> "Design":
        """Design windows of independent rows for unit steering vectors (M, N), unchecked.

        `threshold_rule` is the rule that the tests will use, which may bear on the choice of ρ. A
        window that cannot be fitted gets a `FitStatus`, and does not raise.
        """


def estimator_module(name: str) -> EstimatorModule:
    if name not in ESTIMATORS:
        expected = " or ".join(map(repr, ESTIMATORS))
        raise InvalidInputError("invalid_option", f"estimator is {name!r}; expected {expected}")
    return cast(EstimatorModule, importlib.import_module(ESTIMATORS[name].module))


def make_design(
    windows: Windows,
    bank: NDArray[np.complex128],
    *,
    estimator: str,
    rho: float | None,
    threshold_rule: ThresholdRule = "calibrated",
) -> "Design":
    """That of the named estimator's module."""
    module = estimator_module(estimator)
    return module.make_design(windows, bank, rho=rho, threshold_rule=threshold_rule)
