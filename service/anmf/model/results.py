"""What the engine works out, as arrays, and what it tells an observer.

Those with `replayed` are stored for idempotency keys: a field that is added needs a default.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from anmf.model import answers
from anmf.model.answers import CellSummary as CellSummary
from anmf.model.config import ChannelConfig
from anmf.model.plots import Plots
from anmf.model.samples import Floats, Integers


@dataclass(frozen=True)
class Configured:
    created: bool
    replayed: bool = False


@dataclass(frozen=True)
class CellState(CellSummary):
    rho: Floats
    """One a bank vector, like `threshold`; empty until ready."""
    threshold: Floats

    def answer(self) -> answers.CellState:
        designs = list(map(answers.VectorDesign, self.rho.tolist(), self.threshold.tolist()))
        return answers.CellState(
            self.cell, self.count, self.version, self.ready, self.fault, designs
        )


@dataclass(frozen=True)
class IngestResult:
    state: CellState
    accepted: int
    skipped: int
    replayed: bool = False

    def answer(self) -> answers.IngestResult:
        state = vars(self.state.answer())
        return answers.IngestResult(**state, accepted=self.accepted, skipped=self.skipped)


@dataclass(frozen=True)
class CellResult:
    result: answers.Result
    """Its `pfa` is the wanted one; its threshold and p-value include any feedback."""
    version: int
    steering_index: int | None
    """The vector's place in the bank, if it has one."""


@dataclass(frozen=True)
class Detections:
    """Columns of one length, ordered by cell and then by steering index."""

    cell: Integers
    steering_index: Integers
    statistic: Floats
    threshold: Floats
    p_value: Floats


@dataclass(frozen=True)
class FrameResult:
    detections: Detections
    tested: int
    warming_cells: int
    """Cells that were not ready, the failed ones among them."""
    failed_cells: Integers
    """Cells with enough snapshots but no trustworthy fit."""
    skipped: int
    """All-zero rows."""
    excluded: int
    """Detected rows kept out of training."""
    statistic: Floats | None
    """cells × bank, NaN where not ready. None only in a replay that did not ask for maps."""
    threshold: Floats | None
    replayed: bool = False
    time: float = math.nan
    """Of measurement, in Unix seconds. NaN only in an answer stored before frames had times."""
    plots: Plots = field(default_factory=Plots.none)
    omitted_detections: int = 0
    """The weakest, left out to bound the answer, like `omitted_plots`."""
    omitted_plots: int = 0
    training_rows: int | None = None
    """The fewest that a cell was tested on."""
    warnings: tuple[str, ...] = ()

    def answer(self, *, maps: bool = True) -> answers.FrameResult:
        """As callers get it: a row for each detection and plot, and None for NaN."""
        return answers.FrameResult(
            detections=_rows(answers.Detection, self.detections),
            tested=self.tested,
            warming_cells=self.warming_cells,
            failed_cells=self.failed_cells.tolist(),
            skipped=self.skipped,
            excluded=self.excluded,
            statistic=self.statistic if maps else None,
            threshold=self.threshold if maps else None,
            time=None if math.isnan(self.time) else self.time,
            plots=_rows(answers.Plot, self.plots),
            omitted_detections=self.omitted_detections,
            omitted_plots=self.omitted_plots,
            training_rows=self.training_rows,
            warnings=self.warnings,
        )


def _rows(kind: Any, table: Detections | Plots) -> list[Any]:
    if not len(table.cell):
        return []
    columns = (getattr(table, column.name).tolist() for column in fields(kind))
    return list(map(kind, *([v if v == v else None for v in values] for values in columns)))


@dataclass(frozen=True)
class CellInspection:
    """Why a ready cell has the design it has."""

    state: CellState
    gain: Floats
    """f̂ at each bank vector's ρ."""
    curve_rho: Floats
    curve_gain: Floats
    """f̂ at each of `curve_rho` for each bank vector: points × bank."""
    eigenvalues: Floats
    statistic: Floats | None
    """Of the given primary, across the bank."""


@dataclass(frozen=True)
class ChannelStatus:
    name: str
    config: ChannelConfig
    cells: int
    ready_cells: int
    warming_cells: int
    failed_cells: int
    """Ready, warming and failed cells add up to `cells`."""
    stale_cells: int
    window_bytes: int
    """As charged against the memory budget."""
    observed_tests: int
    """Out-of-sample tests since the detector's settings last changed."""
    observed_crossings: int
    recent_rate: float | None
    """False alarms a test, forgetting older ones and leaving out rows that look like targets."""
    correction: float
    """ln(effective_pfa / pfa); 0 without feedback."""
    effective_pfa: float
    correction_at_bound: bool
    recent_rate_upper: float | None = None
    """As `recent_rate`, but counting every crossing as a false alarm."""
    correlation: tuple[float, ...] = ()
    """Measured between training rows 1, 2, ... apart."""
    stride: int = 1
    """The spacing of training rows in use, like `guard`."""
    guard: int = 0
    training_rows: int | None = None
    """The fewest that a ready cell of the latest write was fitted to."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class FitReport:
    """The designs made by one write."""

    seconds: float
    iterations: Integers
    """One a fitted cell."""
    failures: Mapping[str, int]
    """By cause: `degenerate`, `not_converged` or `rho_too_small`."""
    rho: Floats
    """Ready cells × bank, like `threshold`."""
    threshold: Floats


class Observer:
    """Told once of each write, in order, when it is known to be stored; on a writer's thread."""

    def framed(self, channel: str, config: ChannelConfig, frame: FrameResult) -> None:
        """A frame was tested."""

    def batched(self, channel: str) -> None:
        """A batch of snapshots was taken."""

    def lost(self, channel: str) -> None:
        """A write may have been stored that will never be told of."""

    def ingested(self, channel: str, accepted: int, skipped: int) -> None:
        """Rows of a batch or a frame came in."""

    def fitted(self, channel: str, report: FitReport) -> None:
        """Cells were refitted. Also called for a batch that is refused because its fit failed."""

    def scored(self, channel: str, tests: int, crossings: int) -> None:
        """Rows were tested against designs that had not seen them: the observed rate."""

    def scored_clutter(self, channel: str, tests: int, crossings: int) -> None:
        """The part of `scored` that does not look like targets: the false-alarm rate."""
