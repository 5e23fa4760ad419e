"""Where the thresholds stop holding the false-alarm rate."""

from anmf.model.options import Estimator, ThresholdRule


def shortest_window(dimension: int, estimator: Estimator) -> int:
    """The fewest snapshots at which the false-alarm rate has been shown to hold."""
    return 16 if estimator == "ar" else max(16, -(-2 * dimension // 3))


def fewest_snapshots(dimension: int, estimator: Estimator) -> int:
    """The fewest at which to start testing. From 8, "ar" misses `pfa` only on strong clutter."""
    return 8 if estimator == "ar" else shortest_window(dimension, estimator)


def training_warnings(rows: int | None, dimension: int, estimator: Estimator) -> tuple[str, ...]:
    """A sentence if a cell was tested on only so many `rows`."""
    shortest = shortest_window(dimension, estimator)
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
    estimator: Estimator,
    pfa: float,
    threshold_rule: ThresholdRule,
    rho: float | None,
) -> list[str]:
    """One sentence for each way in which this configuration may miss `pfa`."""
    shortest = shortest_window(dimension, estimator)
    warnings = []
    if threshold_rule == "asymptotic":
        warnings.append(
            "threshold_rule 'asymptotic' holds only for very large dimensions and windows: at real "
            "sizes it gives from no detections at all to hundreds of times pfa"
            + ("; with it, estimator 'ar' tests bin centres only" if estimator == "ar" else "")
        )
    if window < shortest:
        warnings.append(
            f"window {window} is short for dimension {dimension}: the false-alarm rate is "
            f"calibrated from {shortest} snapshots on"
        )
    elif min_snapshots < fewest_snapshots(dimension, estimator):
        warnings.append(
            f"min_snapshots {min_snapshots} lets a cell be tested before its false-alarm rate is "
            f"calibrated, which is from {shortest} snapshots on"
        )
    if estimator == "rscm":
        warnings.append(
            "estimator 'rscm' holds pfa on Gaussian clutter only: spiky clutter, or a strong "
            "target in a window, gives many times the false alarms; 'rte' resists both"
        )
    if pfa < 1e-6:
        warnings.append(f"pfa {pfa:g} is below 1e-6, the least at which the rate has been measured")
    if rho is not None and estimator == "ar":
        warnings.append(f"rho {rho:g} shrinks the fit towards white noise, which loses detection")
    elif rho is not None and window < 2 * dimension and rho < 1 - 0.55 * window / dimension:
        warnings.append(
            f"rho {rho:g} is small for {window} snapshots of dimension {dimension}: the "
            "false-alarm rate may be far from pfa, which a designed rho avoids"
        )
    elif rho is not None:
        warnings.append(
            f"rho {rho:g} is fixed: interference that it is too large to null gives several times "
            "the false alarms, which a designed rho avoids"
        )
    return warnings
