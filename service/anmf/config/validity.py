"""Where the thresholds stop holding the false-alarm rate."""

from anmf.detection.traits import Traits
from anmf.model.options import ThresholdRule


def training_warnings(rows: int | None, dimension: int, estimator: Traits) -> tuple[str, ...]:
    shortest = estimator.shortest_window(dimension)
    if rows is None or rows >= shortest:
        return ()
    return (
        f"too few training rows: a cell was tested on {rows} independent rows, and the false-alarm "
        f"rate is calibrated from {shortest} on; send more cells or frames, pad the range FFT "
        "less, or lengthen the window",
    )


def configuration_warnings(
    *,
    dimension: int,
    window: int,
    min_snapshots: int,
    estimator: Traits,
    pfa: float,
    threshold_rule: ThresholdRule,
    rho: float | None,
) -> list[str]:
    """One sentence for each way in which this configuration may miss `pfa`."""
    shortest = estimator.shortest_window(dimension)
    warnings = []
    if threshold_rule == "asymptotic":
        warnings.append(
            "threshold_rule 'asymptotic' holds only for very large dimensions and windows: at real "
            "sizes it gives from no detections at all to hundreds of times pfa"
        )
    if window < shortest:
        warnings.append(
            f"window {window} is short for dimension {dimension}: the false-alarm rate is "
            f"calibrated from {shortest} snapshots on"
        )
    elif min_snapshots < estimator.fewest_snapshots(dimension):
        warnings.append(
            f"min_snapshots {min_snapshots} lets a cell be tested before its false-alarm rate is "
            f"calibrated, which is from {shortest} snapshots on"
        )
    if pfa < 1e-6:
        warnings.append(f"pfa {pfa:g} is below 1e-6, the least at which the rate has been measured")
    own = estimator.warnings(window=window, dimension=dimension, rule=threshold_rule, rho=rho)
    return warnings + own
