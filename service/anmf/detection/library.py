"""The library's way in: check a caller's arrays, and fit them."""

from numpy.typing import ArrayLike

from anmf.detection.correlation import spaced
from anmf.detection.designs import Design, Result
from anmf.detection.estimators import ESTIMATORS, make_design
from anmf.detection.windows import Windows
from anmf.errors import InvalidInputError
from anmf.model.neighbours import MAX_STRIDE
from anmf.model.options import Estimator, ThresholdRule, check_estimator, check_rho, check_rule
from anmf.model.samples import as_samples, as_unit_bank, as_windows


def design(
    secondary: ArrayLike,
    steering: ArrayLike,
    *,
    estimator: Estimator = "rte",
    rho: float | None = None,
    threshold_rule: ThresholdRule = "calibrated",
    stride: int | None = None,
) -> Design:
    """Fit each window, and choose the shrinkage ρ̂* for each steering vector, unless `rho` fixes it.

    `secondary` holds one snapshot a row, shaped (n, N) or (cells, n, N). Rows that are all zero are
    left out, so they can pad short windows. It is kept, not copied: do not write to it afterwards.
    `steering` is shaped (N,) or (M, N). Both may have any scale.

    Rows that are correlated with those beside them are spaced out, so keep them in order of range
    or time. The spacing is measured, once for all cells, unless `stride` gives it; 1 uses them all.

    A window that cannot be fitted does not raise; see `Design.status` and `Design.check`.
    """
    check_estimator(estimator)
    check_rho(rho)
    check_rule(threshold_rule)
    windows = as_windows(secondary)
    bank = as_unit_bank(steering, windows.shape[2])
    if stride is not None and stride not in range(1, MAX_STRIDE + 1):
        raise InvalidInputError(
            "invalid_option", f"stride is {stride}; expected a whole number from 1 to {MAX_STRIDE}"
        )
    training = Windows.of(windows)
    if stride != 1:
        training = spaced(training, stride and int(stride), ESTIMATORS[estimator], rho).windows
    return make_design(training, bank, estimator=estimator, rho=rho, threshold_rule=threshold_rule)


def detect(
    secondary: ArrayLike,
    primary: ArrayLike,
    steering: ArrayLike,
    *,
    estimator: Estimator = "rte",
    pfa: float = 1e-4,
    threshold_rule: ThresholdRule = "calibrated",
    rho: float | None = None,
    scr_db: float | None = None,
    stride: int | None = None,
) -> Result:
    """Test `primary` (N,) along `steering` (N,), given the signal-free `secondary` (n, N)."""
    window = as_samples("secondary", secondary, {2: "(n, N)"})
    vector = as_samples("steering", steering, {1: "(N,)"}, window.shape[1], kinds="ciuf")
    fitted = design(
        window, vector, estimator=estimator, rho=rho, threshold_rule=threshold_rule, stride=stride
    )
    return fitted.test(primary, pfa=pfa, rule=threshold_rule, scr_db=scr_db)
