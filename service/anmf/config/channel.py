"""A channel's name and configuration."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from anmf.config.presets import recommended
from anmf.config.validity import configuration_warnings, training_warnings
from anmf.detection.estimators import ESTIMATORS
from anmf.detection.traits import Traits
from anmf.errors import InvalidInputError
from anmf.model.array_layout import ArrayLayout
from anmf.model.banks import (
    MAX_DIMENSION,
    DopplerBank,
    DopplerSteering,
    GridBank,
    SteeringBank,
    bank_size,
    steering_bank,
)
from anmf.model.doppler_units import hertz_warnings
from anmf.model.geometry import ARRAY_FIELDS, NO_GEOMETRY, Geometry
from anmf.model.grid import bank_grid, wrapped
from anmf.model.neighbours import MAX_STRIDE
from anmf.model.options import Estimator, ThresholdRule
from anmf.model.samples import Floats, Mask
from anmf.model.scalars import ANY_CASE, WHOLE, Flag, Number, StrictModel

CHANNEL_NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"
MAX_CELL = 2**53 - 1  # the largest whole number that every JSON reader keeps exact
MAX_WINDOW = 4096
MAX_ELEMENTS = 256
MIN_PFA, MAX_PFA = 1e-12, 0.5

Pfa = Annotated[Number, Field(ge=MIN_PFA, le=MAX_PFA)]
Rho = Annotated[Number, Field(gt=0, le=1)]
EstimatorName = Annotated[Estimator, ANY_CASE]
RuleName = Annotated[ThresholdRule, ANY_CASE]
_Cell = Annotated[int, Field(strict=True, ge=0, le=MAX_CELL), WHOLE]
_Dimension = Annotated[int, Field(strict=True, ge=2, le=MAX_DIMENSION), WHOLE]
_Elements = Annotated[int, Field(strict=True, ge=1, le=MAX_ELEMENTS), WHOLE]
_Window = Annotated[int, Field(strict=True, ge=4, le=MAX_WINDOW), WHOLE]
_Least = Annotated[int, Field(strict=True, ge=2, le=MAX_WINDOW), WHOLE]
_RowCount = Annotated[int, Field(strict=True, ge=0, le=MAX_WINDOW), WHOLE]


def check_name(name: str) -> None:
    if not re.fullmatch(CHANNEL_NAME_PATTERN, name):
        raise InvalidInputError(
            "invalid_channel_name",
            f"channel name {name[:140]!a} is not allowed; expected 1 to 128 ASCII letters, digits, "
            "'.', '_' or '-', starting with a letter or digit",
        )


def check_cell(cell: int) -> None:
    if not 0 <= cell <= MAX_CELL:
        raise InvalidInputError("invalid_cell", f"cell must be from 0 to {MAX_CELL}")


class Training(StrictModel):
    """How frames feed windows."""

    neighbours: _RowCount = Field(
        default=0, description="Rows of other cells that train a cell; 0 trains on its own history."
    )
    guard: _RowCount = Field(default=0, description="Cells on each side that never train it.")
    stride: Annotated[int, Field(strict=True, ge=1, le=MAX_STRIDE), WHOLE] | None = Field(
        default=None, description="The spacing of training rows; null measures what the data need."
    )
    block: Annotated[int, Field(strict=True, ge=1, le=256), WHOLE] = Field(
        default=1, description="Adjacent cells that share their neighbours, and so one fit."
    )


class CellRange(StrictModel):
    """The rows of a frame that are tested. The others are ignored, and train no cell."""

    first: _Cell = 0
    last: _Cell | None = Field(default=None, description="Included; null is the frame's last.")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.last is not None and self.last < self.first:
            raise ValueError(f"last is {self.last}; expected at least first, {self.first}")
        return self


def _default_window(fields: dict[str, Any]) -> int:
    return int(2 * fields.get("dimension", 2))


def _default_min_snapshots(fields: dict[str, Any]) -> int:
    return int(min(fields.get("window", 4), max(fields.get("dimension", 2), 4)))


def _default(model: StrictModel, name: str) -> Any:
    return type(model).model_fields[name].default


_LATER_FIELDS = (
    "search",
    "elements",
    "geometry",
    "doppler_notch",
    "tested_cells",
    "preset",
    "integration_frames",
)


def _is_doppler(bank: SteeringBank) -> bool:
    """Whether the bank says that a snapshot is a run of evenly spaced pulses."""
    if isinstance(bank, list):
        return all(isinstance(value, DopplerSteering) for value in bank)
    return isinstance(bank, DopplerBank) or (isinstance(bank, GridBank) and not bank.direction)


class _Inputs(StrictModel):
    """The fields that a preset chooses by."""

    dimension: _Dimension
    elements: _Elements = 1
    min_snapshots: _Least | None = None
    window: _Window | None = None
    estimator: EstimatorName | None = None
    threshold_rule: RuleName = "calibrated"
    rho: Rho | None = None
    steering: SteeringBank | None = None
    training: Training = Training()

    def recommended(self) -> dict[str, Any]:
        pulses = self.steering is None or _is_doppler(self.steering)
        # A fixed ρ and the paper's rule belong to the paper's estimator.
        structured = pulses and self.rho is None and self.threshold_rule == "calibrated"
        values = recommended(
            dimension=self.dimension,
            elements=self.elements,
            estimator=ESTIMATORS[self.estimator or ("ar" if structured else "rte")],
            neighbours=self.training.neighbours,
        )
        values["window"] = self.window or max(values["window"], self.min_snapshots or 0)
        values["min_snapshots"] = min(values["min_snapshots"], values["window"])
        return values


_INPUTS = _Inputs.model_fields.keys()


class ChannelConfig(StrictModel):
    """The configuration of one stream of snapshots."""

    dimension: _Dimension = Field(description="N, the samples in a snapshot.")
    window: _Window = Field(
        default_factory=_default_window,
        description="Snapshots kept a cell. Default: 2 × dimension.",
    )
    min_snapshots: _Least = Field(
        default_factory=_default_min_snapshots,
        description="A cell is ready from this count on. Default: min(window, max(dimension, 4)).",
    )
    estimator: EstimatorName = "rte"
    pfa: Pfa = Field(default=1e-4, description="Wanted false-alarm probability of one test.")
    threshold_rule: RuleName = "calibrated"
    rho: Rho | None = Field(default=None, description="A number fixes ρ; null designs it.")
    steering: SteeringBank = Field(
        default_factory=lambda fields: DopplerBank(doppler_bins=fields.get("dimension", 2)),
        description="The bank. Default: as many Doppler bins as the dimension.",
    )
    training: Training = Training()
    feedback: Flag = Field(
        default=False, description="Steer the threshold by the observed false-alarm rate."
    )
    merge_peaks: Flag = Field(
        default=False, description="Report adjacent crossings in a frame as one detection."
    )
    exclude_detections: Flag = Field(
        default=False, description="Keep a frame's clearly detected rows out of training."
    )
    exclusion_frames: Annotated[int, Field(strict=True, ge=1, le=10**9), WHOLE] = Field(
        default_factory=lambda fields: 8 * fields.get("window", 4),
        description="A cell detected in more frames running is taken for new clutter and "
        "learnt. Default: 8 × window.",
    )
    search: Flag = Field(
        default=True,
        description="In frames, each vector of a grid covers its whole bin, and a cell may give "
        "several targets. False tests bin centres only.",
    )
    elements: _Elements = Field(
        default=1, description="Above 1, a frame is cells × elements × dimension, the pulses."
    )
    geometry: Geometry | None = Field(default=None, description="Gives plots their units.")
    doppler_notch: Annotated[Number, Field(ge=0, lt=0.5)] | None = Field(
        default=None,
        description="Frames report nothing within this many cycles a pulse of zero Doppler.",
    )
    tested_cells: CellRange = CellRange()
    integration_frames: Annotated[int, Field(strict=True, ge=1, le=1024), WHOLE] | None = Field(
        default=None,
        description="The memory, in frames, over which evidence for a lasting target is added up.",
    )
    preset: Annotated[Literal["recommended"], ANY_CASE] | None = Field(
        default=None, description="Fills the fields left out with values for real radar data."
    )

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not given.get("preset"):
            return given
        inputs = _Inputs.model_validate({name: given[name] for name in given.keys() & _INPUTS})
        values = inputs.recommended()
        training = {"block": values.pop("block", 1)} | inputs.training.model_dump(
            exclude_unset=True
        )
        return values | given | {"training": training}

    @model_validator(mode="after")
    def _check_fields_agree(self) -> Self:
        if self.min_snapshots > self.window:
            raise ValueError(
                f"min_snapshots is {self.min_snapshots}; expected at most window, {self.window}"
            )
        if isinstance(self.steering, list | GridBank):
            steering_bank(self.steering, self.dimension)
        grid = self.steering if isinstance(self.steering, GridBank) else None
        if grid and grid.direction and grid.doppler and not self.traits.fits_full_covariance:
            raise ValueError(
                f"estimator {self.estimator!r} needs evenly spaced samples, but steering is a "
                "space-time grid: use 'rte', or send the array's frames with elements"
            )
        if self.doppler_notch is not None and np.isnan(self._dopplers).all():
            raise ValueError("doppler_notch is set, but no steering value names a Doppler")
        if not self.tested_vectors:
            raise ValueError(f"doppler_notch is {self.doppler_notch}, which covers the whole bank")
        if self.geometry and self.elements > 1 and self.elements % self.geometry.transmitters:
            raise ValueError(
                f"geometry.transmitters is {self.geometry.transmitters}; expected a divisor of "
                f"elements, {self.elements}"
            )
        for name in ARRAY_FIELDS:
            if (given := getattr(self.geometry, name, None)) and len(given) != self.elements:
                raise ValueError(
                    f"geometry.{name} has {len(given)} entries; expected one for each of the "
                    f"elements, {self.elements}"
                )
        return self

    def request_text(self) -> str:
        """What an idempotency key stands for. It is the same as before later fields were added."""
        later: dict[str, Any] = {
            name: True for name in _LATER_FIELDS if getattr(self, name) == _default(self, name)
        }
        later["training"] = {
            name
            for name in ("stride", "block")
            if getattr(self.training, name) == _default(self.training, name)
        }
        if self.geometry:
            later["geometry"] = {name for name in ARRAY_FIELDS if not getattr(self.geometry, name)}
        return self.model_dump_json(exclude=later)

    @property
    def traits(self) -> Traits:
        """Those of the estimator."""
        return ESTIMATORS[self.estimator]

    @property
    def row_length(self) -> int:
        """The samples that a frame has for one cell."""
        return self.elements * self.dimension

    @property
    def layout(self) -> ArrayLayout:
        return (self.geometry or NO_GEOMETRY).layout(self.elements)

    @property
    def has_doppler_bank(self) -> bool:
        return _is_doppler(self.steering)

    @property
    def _beams(self) -> int:
        """Two an element cover a line, with those that jammers add."""
        if self.elements == 1:
            return 1
        return max(2 * self.elements, len(self.layout.beams(self.dimension)))

    @property
    def _dopplers(self) -> Floats:
        """Of each bank vector; NaN for one that names none."""
        if grid := bank_grid(self.steering, self.dimension):
            return grid.doppler
        listed = self.steering if isinstance(self.steering, list) else [None] * self.bank_size
        return np.array([getattr(value, "doppler", np.nan) for value in listed])

    @property
    def notched_vectors(self) -> Mask:
        if self.doppler_notch is None:
            return np.zeros(self.bank_size, bool)
        return np.asarray(np.abs(wrapped(self._dopplers)) <= self.doppler_notch + 1e-12)

    @property
    def zero_doppler_vector(self) -> int:
        """Of a bank of Dopplers, the nearest."""
        return int(np.abs(wrapped(self._dopplers)).argmin())

    @property
    def tested_vectors(self) -> int:
        return self.bank_size - int(self.notched_vectors.sum())

    @property
    def cell_seconds(self) -> float:
        """Roughly the core-seconds that one cell of a frame takes to fit."""
        return self._beams * self.traits.design_seconds(
            window=self.window, dimension=self.dimension, vectors=self.bank_size
        )

    @property
    def bank_size(self) -> int:
        return bank_size(self.steering)

    @property
    def cell_bytes(self) -> int:
        """What one cell is charged against the memory budget: its window, designs and sums."""
        designs = self.traits.design_bytes(
            window=self.window, dimension=self.dimension, vectors=self.bank_size
        )
        sums = 16 * self.bank_size if self.integration_frames else 0
        samples = max(self.elements, self._beams // 2) * self.dimension * self.window
        return 16 * samples + designs + sums + 4096

    def training_warnings(self, rows: int | None) -> tuple[str, ...]:
        """A sentence if a cell was tested on only so many `rows`."""
        return training_warnings(rows, self.dimension, self.traits)

    def answer(self) -> dict[str, Any]:
        """Every field as JSON has it, and the `warnings`."""
        return self.model_dump(mode="json") | {"warnings": self.warnings()}

    def warnings(self) -> list[str]:
        """Where this configuration may not do what its author expects."""
        found = configuration_warnings(
            dimension=self.dimension,
            window=self.window,
            min_snapshots=max(self.min_snapshots, min(self.training.neighbours, self.window)),
            estimator=self.traits,
            pfa=self.pfa,
            threshold_rule=self.threshold_rule,
            rho=self.rho,
        )
        if self.training.neighbours > self.window:
            found.append(
                f"training.neighbours is {self.training.neighbours} but window is {self.window}: "
                f"only the nearest {self.window} rows are used"
            )
        for name in ("guard", "block"):
            if (
                getattr(self.training, name) != _default(self.training, name)
                and not self.training.neighbours
            ):
                found.append(f"training.{name} has no effect while training.neighbours is 0")
        if self.elements > 1:
            found += self.layout.warnings()
        return found + hertz_warnings(
            self.steering, self.geometry.prf_hz if self.geometry else None
        )
