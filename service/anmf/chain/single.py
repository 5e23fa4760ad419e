"""One cell outside a frame: its designs, why it has them, and single tests against them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from anmf.chain.detector import Detector, Fit
from anmf.chain.feedback import Rate, p_value_power
from anmf.chain.spacing import Spacing
from anmf.config.channel import ChannelConfig
from anmf.detection.diagnostics import gain_curve, window_eigenvalues
from anmf.detection.windows import Windows
from anmf.errors import FitError
from anmf.model.answers import CellDiagnostics, CellState, Result, VectorDesign
from anmf.model.samples import Floats, Samples


class CellResult(NamedTuple):
    result: Result
    """Its `pfa` is the wanted one; its threshold and p-value include any feedback."""
    steering_index: int | None
    """The vector's place in the bank, if it has one."""


def fit_cell(detector: Detector, rows: Samples, spacing: Spacing, vector: Samples | None) -> Fit:
    """Of one window, for the bank or for another vector. An array gives its broadside beam."""
    config = detector.config
    beam = rows.reshape(1, -1, config.elements, config.dimension).sum(axis=2)
    framed = bool(spacing.likeness)  # frames have spaced the neighbours
    return detector.fit(Windows.of(beam), in_frame=framed, vector=vector)


def fault_of(fit: Fit | None, window: int) -> str | None:
    try:
        if fit:
            fit.design.check(int(fit.place[window]))
    except FitError as error:
        return error.detail
    return None


def bank_thresholds(fit: Fit, rate: Rate, config: ChannelConfig) -> Floats:
    """Of a fit's first window, like the next two."""
    design = fit.design if len(fit.design.count) == 1 else fit.design.take(fit.place[:1])
    return np.asarray(design.thresholds(rate.effective(config.pfa), config.threshold_rule)[0])


def cell_state(record: np.void, fit: Fit | None, rate: Rate, config: ChannelConfig) -> CellState:
    """`fit` is None while the cell is warming."""
    designs, fault = [], fault_of(fit, 0)
    if fit and not fault:
        rho, thresholds = fit.design.rho[fit.place[0]], bank_thresholds(fit, rate, config)
        designs = list(map(VectorDesign, rho.tolist(), thresholds.tolist()))
    cell, count, version = (int(record[name]) for name in ("cell", "count", "version"))
    return CellState(cell, count, version, bool(designs), fault, designs)


def cell_diagnostics(
    detector: Detector, record: np.void, fit: Fit, rate: Rate, primary: Samples | None
) -> CellDiagnostics:
    config, design = detector.config, fit.design.take(fit.place[:1])
    design.check()
    window = design.snapshots[0]
    rho, gain = np.empty(0), np.empty((0, len(detector.vectors)))
    if config.traits.chooses_rho:
        rho, gain = gain_curve(window, detector.vectors, estimator=config.estimator)
    return CellDiagnostics(
        cell=int(record["cell"]),
        count=int(record["count"]),
        version=int(record["version"]),
        ready=True,
        fault=None,
        statistic=None if primary is None else design.statistic(primary[None])[0],
        threshold=bank_thresholds(fit, rate, config),
        rho=design.rho[0],
        gain=design.gain[0],
        curve_rho=rho,
        curve_gain=gain.T,
        eigenvalues=window_eigenvalues(window),
    )


def detect_primary(
    fit: Fit,
    window: int,
    vector: int,
    primary: Samples,
    rate: Rate,
    config: ChannelConfig,
    *,
    pfa: float | None,
    scr_db: float | None,
) -> Result:
    """In one window of a fit, along one of its vectors. `pfa` takes the place of the channel's."""
    pfa = config.pfa if pfa is None else pfa
    effective = rate.effective(pfa)
    result = fit.design.test(
        primary,
        cell=fit.place.item(window),
        vector=vector,
        pfa=effective,
        rule=config.threshold_rule,
        scr_db=scr_db,
    )
    if effective != pfa:
        result = replace(result, pfa=pfa, p_value=result.p_value ** p_value_power(pfa, effective))
    if warnings := config.training_warnings(result.count):
        result = replace(result, warnings=warnings)
    return result
