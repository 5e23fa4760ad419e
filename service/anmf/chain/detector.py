"""A channel's detector: its configuration and steering bank, and how it fits windows."""

import time
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from anmf.config.channel import ChannelConfig
from anmf.detection.correlation import spaced
from anmf.detection.designs import Design
from anmf.detection.estimators import make_design
from anmf.detection.scans import Scan
from anmf.detection.windows import Windows
from anmf.model.banks import GridBank, SteeringValue, steering_bank, steering_vector
from anmf.model.grid import bank_grid
from anmf.model.options import FitStatus
from anmf.model.samples import Floats, Integers, Mask, Samples, as_unit_bank

# Two unit vectors this close are one direction, rounded in two ways.
_SAME_DIRECTION = 1e-12
# Callers ask for the same few steering values again and again, so some are remembered.
_RESOLVED_SAMPLES = 2**14


@dataclass(frozen=True)
class Fit:
    """The design of some windows."""

    design: Design
    place: Integers
    """Each window's cell in `design`. Adjacent windows that are the same share one."""
    stride: int
    correlation: Floats
    """Between rows that follow each other in a window, of which every `stride`-th was used."""
    seconds: float

    @property
    def sound(self) -> Mask:
        """For each window, whether its fit can be trusted."""
        sound: Mask = (self.design.status == FitStatus.OK.value)[self.place]
        return sound


class Detector:
    def __init__(self, config: ChannelConfig) -> None:
        self.config = config
        self.vectors = steering_bank(config.steering, config.dimension)
        self.grid = bank_grid(config.steering, config.dimension) if config.search else None
        self._units = as_unit_bank(self.vectors, config.dimension)
        self._resolved: dict[Hashable, tuple[Samples, int | None]] = {}
        self._shortened: dict[int, Detector] = {}

    def shortened(self, pulses: int) -> "Detector":
        """For the same Dopplers, in rows that have lost so many pulses to a filter."""
        if pulses and pulses not in self._shortened:
            fields: dict[str, object] = {"dimension": self.config.dimension - pulses}
            if isinstance(bank := self.config.steering, GridBank):
                fields["steering"] = bank.model_copy(update={"pulses": None})
            self._shortened[pulses] = Detector(self.config.model_copy(update=fields))
        return self._shortened.get(pulses, self)

    def fit(self, windows: Windows, *, in_frame: bool = True, vector: Samples | None = None) -> Fit:
        """Design the whole bank for each window, or else one other vector."""
        config, training, start = self.config, self.config.training, time.perf_counter()
        stride, correlation = 1, np.empty(0)
        # A frame's neighbours were spaced as they were chosen.
        if not (training.neighbours and (in_frame or training.stride)):
            windows, stride, correlation = spaced(
                windows, training.stride, config.traits, config.rho
            )
        place = np.arange(len(windows.index))
        if training.neighbours and training.block > 1:
            windows, place = windows.distinct()
        bank = self._units if vector is None else as_unit_bank(vector, config.dimension)
        design = make_design(
            windows,
            bank,
            estimator=config.estimator,
            rho=config.rho,
            threshold_rule=config.threshold_rule,
        )
        return Fit(design, place, stride, correlation, time.perf_counter() - start)

    def scan(self, fit: Fit, windows: Integers, primaries: Samples, pfa: float) -> Scan:
        """Search the bank for one primary (N,) in each of these windows."""
        cells, rule = fit.place[windows], self.config.threshold_rule
        return fit.design.scan(primaries, cells, pfa=pfa, rule=rule, grid=self.grid)

    def resolve(self, steering: SteeringValue | Samples) -> tuple[Samples, int | None]:
        """A steering value's vector, and its place in the bank, whatever its scale and phase."""
        key: Hashable
        if isinstance(steering, np.ndarray):
            key = steering.dtype, steering.shape, steering.tobytes()
        else:
            key = steering
        if (known := self._resolved.get(key)) is None:
            vector = steering_vector(steering, self.config.dimension).astype(np.complex128)
            if len(self._resolved) * max(len(vector), 32) >= _RESOLVED_SAMPLES:
                self._resolved.clear()
            known = self._resolved[key] = vector, self._find(vector)
        return known

    def _find(self, vector: Samples) -> int | None:
        unit = as_unit_bank(vector, self.config.dimension)[0]
        overlap = self._units @ unit.conj()
        best = int(np.abs(overlap).argmax())
        apart = np.abs(self._units[best] - overlap[best] * unit).max()
        return best if apart < _SAME_DIRECTION else None
