"""What callers get. The chain, the library, the OpenAPI document and the client share them.

A field that is added needs a default, for those who build them and for older servers.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from anmf.model.options import Estimator
from anmf.model.samples import Floats


@dataclass(frozen=True)
class WrittenAs:
    """Marks a value whose JSON schema is that of another type, or that is left out if None."""

    kind: Any

    def __get_pydantic_core_schema__(self, _: Any, handler: Any) -> Any:
        return handler.generate_schema(self.kind)


@dataclass(frozen=True)
class Note:
    """A field's description in the JSON schema."""

    text: str

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return handler(schema) | {"description": self.text}


_MAP = (
    WrittenAs(list[list[float | None]]),
    Note("cells × bank; the row of a cell that is not ready holds nulls, or NaN in Python."),
)
Map = Annotated[Floats, *_MAP]
OptionalMap = Annotated[Floats | None, *_MAP]
ServerTime = Annotated[float, Note("Seconds since 1970 UTC, by the server's clock.")]
FrameTime = Annotated[
    float | None, Note("The frame's time of measurement, or else of arrival, in Unix seconds.")
]
TrainingRows = Annotated[
    int | None, Note("The fewest independent rows that a cell was tested on; null if none was.")
]
Numbers = Annotated[Floats, WrittenAs(list[float | None])]
Source = Literal["frame", "detect"]


@dataclass(frozen=True)
class Result:
    """One test."""

    statistic: Annotated[float, Note("T, from 0 to 1, not squared.")]
    threshold: Annotated[float, Note("On T's scale.")]
    detected: bool
    rho: float
    sigma: float
    asymptotic_threshold: float
    p_value: float
    pfa: float
    # Any text, so that a client can read the estimators of a newer server.
    estimator: Annotated[str, WrittenAs(Estimator)]
    count: int
    detection_probability: Annotated[
        float | None, WrittenAs(float), Note("Only with `scr_db`.")
    ] = None
    version: Annotated[int | None, WrittenAs(int), Note("Only for a cell.")] = None
    warnings: Annotated[tuple[str, ...], Note("Only if the request or the fit is doubtful.")] = ()


@dataclass(frozen=True)
class VectorDesign:
    """What a cell uses for one bank vector."""

    rho: float
    threshold: float


@dataclass(frozen=True)
class CellSummary:
    """A cell without its designs."""

    cell: int
    count: Annotated[int, Note("Snapshots in the window.")]
    version: Annotated[int, Note("Rises with each applied batch.")]
    ready: bool
    fault: Annotated[str | None, Note("Why a cell with enough snapshots is not ready.")]


@dataclass(frozen=True)
class CellState(CellSummary):
    """A cell with its designs."""

    designs: Annotated[list[VectorDesign], Note("One a bank vector; empty until ready.")]


@dataclass(frozen=True)
class IngestResult(CellState):
    """A cell after a batch of snapshots."""

    accepted: int
    skipped: Annotated[int, Note("All-zero snapshots, which are left out.")]


@dataclass(frozen=True)
class CellDiagnostics(CellSummary):
    """Why a ready cell has the designs that it has."""

    statistic: Annotated[Numbers | None, Note("Of the cell's latest primary, across the bank.")]
    threshold: Annotated[Numbers, Note("What that primary met, or else the present design's.")]
    rho: Annotated[Numbers, Note("The chosen ρ of each bank vector.")]
    gain: Annotated[Numbers, Note("f̂ at `rho`.")]
    curve_rho: Numbers
    curve_gain: Annotated[
        Floats,
        WrittenAs(list[list[float | None]]),
        Note("bank × points: f̂ at each of `curve_rho`."),
    ]
    eigenvalues: Annotated[Numbers, Note("Of the sample covariance at mean 1, descending.")]


@dataclass(frozen=True)
class Detection:
    """A statistic above its threshold."""

    cell: int
    steering_index: Annotated[int | None, Note("Null for a `detect` outside the bank.")]
    statistic: float
    threshold: float
    p_value: float


@dataclass(frozen=True)
class Plot:
    """One target in one frame. What the channel cannot measure is null."""

    cell: Annotated[float, Note("Fractional.")]
    doppler: Annotated[float | None, Note("Cycles a pulse, from −0.5 to 0.5.")]
    range_m: float | None
    range_rate_mps: Annotated[float | None, Note("Positive when receding.")]
    angle_deg: Annotated[float | None, Note("The azimuth, or for a line the angle from broadside.")]
    snr_db: Annotated[float | None, Note("After clutter suppression and integration.")]
    p_value: float
    range_sd_m: Annotated[float | None, Note("A standard deviation, like the next two.")]
    range_rate_sd_mps: float | None
    angle_sd_deg: float | None
    elevation_deg: Annotated[float | None, Note("Null for a horizontal line.")] = None
    elevation_sd_deg: float | None = None


@dataclass(frozen=True)
class RadarObject(Plot):
    """One body in one frame: the centre of its plots, with deviations that allow for their spread.

    `snr_db` is that of its strongest plot, and `p_value` the smallest among its plots.
    """

    plot_count: Annotated[int, Note("Lasting plots included.")] = 1
    lasting_count: Annotated[int, Note("If it equals `plot_count`, only integration found it.")] = 0
    cell_extent: Annotated[float, Note("Between its outermost plots, like the other extents.")] = (
        0.0
    )
    doppler_extent: float | None = None
    range_extent_m: float | None = None
    range_rate_extent_mps: float | None = None
    angle_extent_deg: float | None = None
    elevation_extent_deg: float | None = None


_Omitted = Annotated[int, Note("The weakest, left out to bound the answer; nearly always 0.")]
_Lasting = Annotated[
    list[Plot], Note("Found by integration over frames; empty without `integration_frames`.")
]
_Objects = Annotated[list[RadarObject], Note("One for each body, from `plots` and `lasting`.")]
_IntegratedFrames = Annotated[
    int | None,
    Note(
        "The frames that the sums hold. Below `integration_frames` they are still filling, and "
        "without it this is null."
    ),
]


@dataclass(frozen=True)
class FrameResult:
    """What a frame held. `statistic` and `threshold` come only if the maps were asked for."""

    detections: list[Detection]
    tested: Annotated[int, Note("Cell and steering pairs tested.")]
    warming_cells: Annotated[int, Note("Cells that were not ready, failed ones included.")]
    failed_cells: Annotated[list[int], Note("Cells with enough snapshots but no sound fit.")]
    skipped: Annotated[int, Note("All-zero rows.")]
    excluded: Annotated[int, Note("Detected rows kept out of training.")]
    statistic: OptionalMap = None
    threshold: OptionalMap = None
    time: FrameTime = None
    plots: list[Plot] = field(default_factory=list)
    omitted_detections: _Omitted = 0
    omitted_plots: _Omitted = 0
    training_rows: TrainingRows = None
    warnings: Annotated[tuple[str, ...], Note("Why `pfa` may not hold; mostly empty.")] = ()
    lasting: _Lasting = field(default_factory=list)
    objects: _Objects = field(default_factory=list)
    integrated_frames: _IntegratedFrames = None


@dataclass(frozen=True)
class DetectionEvent:
    """What one frame or one `detect` found."""

    channel: str
    sequence: Annotated[int, Note("Rises by one an event, from the server's start.")]
    time: ServerTime
    source: Annotated[str, WrittenAs(Source)]
    frame: Annotated[int | None, Note("Frames taken since the server's start, with this one.")]
    detections: list[Detection]
    frame_time: FrameTime = None
    plots: list[Plot] = field(default_factory=list)
    omitted_detections: _Omitted = 0
    omitted_plots: _Omitted = 0
    lasting: _Lasting = field(default_factory=list)
    objects: _Objects = field(default_factory=list)
    integrated_frames: _IntegratedFrames = None


@dataclass(frozen=True)
class LatestMap:
    """A channel's latest tests."""

    source: Annotated[Source | None, Note("Null while this server has tested nothing.")]
    time: ServerTime | None
    frame: int | None
    cells: Annotated[list[int], Note("The cell of each row.")]
    statistic: Map
    threshold: Map
    frame_time: FrameTime = None
    plots: list[Plot] = field(default_factory=list)
    lasting: _Lasting = field(default_factory=list)
    objects: _Objects = field(default_factory=list)
    integrated_frames: _IntegratedFrames = None


@dataclass(frozen=True)
class Pace:
    """Requests that this server answered; rate and latency are over the latest of them."""

    total: int
    per_second: float
    latency_p50_seconds: float | None
    latency_p99_seconds: float | None


@dataclass(frozen=True)
class DetectorStatus:
    """A channel's detector in a few figures. Ready, warming and failed cells add up to `cells`."""

    dimension: int
    bank_size: int
    estimator: Estimator
    feedback: bool
    cells: int
    ready_cells: int
    warming_cells: int
    failed_cells: int
    pfa: Annotated[float, Note("The wanted false-alarm rate.")]
    observed_rate: Annotated[
        float | None, Note("The recent achieved rate without likely targets: a lower bound.")
    ]
    observed_rate_upper: Annotated[
        float | None, Note("The same with every crossing counted: an upper bound.")
    ]
    observed_tests: Annotated[int, Note("Since the detector's settings last changed.")]
    observed_crossings: int
    effective_pfa: Annotated[float, Note("What thresholds are set for, after feedback.")]
    feedback_correction: Annotated[float, Note("ln(effective_pfa / pfa).")]
    feedback_at_bound: bool
    correlation: Annotated[list[float], Note("Measured between training rows 1, 2, … apart.")]
    stride: Annotated[int, Note("The spacing of training rows in use.")]
    guard: Annotated[int, Note("The guard in use, which correlation may have widened.")]
    training_rows: TrainingRows
    warnings: Annotated[
        list[str], Note("Why `pfa` may not hold, or targets be lost, on these data.")
    ]
    space_time_adaptation: Annotated[
        bool, Note("Whether the latest frame's array was adapted in angle and Doppler together.")
    ] = field(default=False, kw_only=True)


@dataclass(frozen=True)
class StoredStatus(DetectorStatus):
    """With what the store knows of it."""

    channel: str
    stale_cells: int
    window_bytes: Annotated[int, Note("As charged against the memory budget.")]


@dataclass(frozen=True)
class ChannelStatus(StoredStatus):
    """A channel, and the requests that this server has answered for it."""

    frames: Pace
    batches: Pace
    detects: Pace


@dataclass(frozen=True)
class Gap:
    """Events were lost. `missed` is None when the server cannot know how many."""

    missed: int | None
