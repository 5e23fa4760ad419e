"""Seeded training windows of one setting, and the production designs made from them."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from anmf.chain.spacing import Spacing, range_spacing
from anmf.config.channel import ChannelConfig, Training
from anmf.detection import Design, design
from anmf.errors import InvalidInputError, LimitError
from anmf.evaluation.simulation.clutter import GAUSSIAN, Complexes, Reals, Texture, draw_clutter
from anmf.evaluation.simulation.range_response import parse_response
from anmf.evaluation.simulation.scenes import Scene, build_scene
from anmf.model.banks import MAX_DIMENSION
from anmf.model.options import Estimator, ThresholdRule

_FEWEST_WINDOWS = 20
_MOST_BYTES = 2**31
_PILOT_CELLS = 512
RESPONSE = "hann"
"""Of every study but that of the paper, unless another is asked for."""


@dataclass(frozen=True)
class Sampling:
    """The seed of a study, and a multiplier on its usual number of windows."""

    seed: int = 0
    effort: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.effort < np.inf:
            raise InvalidInputError("bad_effort", f"the effort must be above 0, not {self.effort}")

    def windows(self, usual: float) -> int:
        return max(round(usual * self.effort), _FEWEST_WINDOWS)


@dataclass(frozen=True)
class Setting:
    """The clutter, and the sizes at which it is observed."""

    dimension: int
    window: int
    clutter: str
    texture: Texture = GAUSSIAN
    response: str = "none"
    """The range response of the cells that a window is taken from; see `parse_response`."""

    @cached_property
    def scene(self) -> Scene:
        return build_scene(self.clutter, self.dimension)

    def draw_frame(self, rng: np.random.Generator, cells: int) -> Complexes:
        """cells × N. A spike spreads in range as a target does."""
        scatterers = draw_clutter(rng, self.scene.covariance, (cells,), self.texture)
        response = parse_response(self.response)
        return response.spread(scatterers) if response else scatterers

    def check(self, directions: Sequence[str]) -> None:
        """Raise now what a study would raise on reaching this setting."""
        parse_response(self.response)
        for direction in directions:
            self.scene.steering(direction)


@dataclass(frozen=True)
class Experiment:
    """Independent training windows of one setting.

    The draws depend on the seed, the sizes and the count alone, so a case gives the same figures
    by itself as within a table, and under every texture the speckle is the same.
    """

    setting: Setting
    windows: int
    seed: int

    def __post_init__(self) -> None:
        dimension = self.setting.dimension
        size = 16 * self.windows * dimension * max(self.setting.window, dimension)
        if size > _MOST_BYTES:
            raise LimitError(
                "study_too_large",
                f"{self.windows} windows of {self.setting.window} × {dimension} samples need "
                f"{size / 2**30:.1f} GiB, over the limit of {_MOST_BYTES / 2**30:g}: "
                "lower --effort or the sizes",
            )

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose."""
        sizes = [self.setting.dimension, self.setting.window]
        return np.random.default_rng([self.seed, *sizes, zlib.crc32(purpose.encode())])

    @property
    def covariance(self) -> Complexes:
        return self.setting.scene.covariance

    @cached_property
    def secondary(self) -> Complexes:
        """The windows, shaped (windows, n, N): range cells, spaced as a channel spaces them."""
        setting, rng = self.setting, self.rng("secondary")
        size = (self.windows, setting.window)
        if (response := parse_response(setting.response)) is None:
            return draw_clutter(rng, self.covariance, size, setting.texture)
        pilot = response.spread(draw_clutter(self.rng("pilot"), self.covariance, (_PILOT_CELLS,)))
        config = ChannelConfig(
            dimension=min(setting.dimension, MAX_DIMENSION), training=Training(neighbours=4)
        )
        kept = response.of_every(range_spacing(pilot, Spacing(), config).stride)
        speckle = kept.spread(draw_clutter(rng, self.covariance, size), axis=1)
        return speckle * np.sqrt(setting.texture.draw(self.rng("texture"), (*size, 1)))

    def primary_powers(self, trials: int) -> Reals:
        """The textures of `trials` primary snapshots for each window."""
        return self.setting.texture.draw(self.rng("primary powers"), (self.windows, trials))

    def design(
        self,
        directions: Sequence[str],
        estimator: Estimator,
        rho: float | None = None,
        chosen: NDArray[np.bool_] | None = None,
        rule: ThresholdRule = "calibrated",
    ) -> Design:
        """The production design of all windows or the `chosen` ones; a failed fit raises."""
        bank = np.stack([self.setting.scene.steering(direction) for direction in directions])
        return self.design_bank(bank, estimator, rho, chosen, rule)

    def design_bank(
        self,
        bank: Complexes,
        estimator: Estimator,
        rho: float | None = None,
        chosen: NDArray[np.bool_] | None = None,
        rule: ThresholdRule = "calibrated",
    ) -> Design:
        secondary = self.secondary if chosen is None else self.secondary[chosen]
        designed = design(
            secondary, bank, estimator=estimator, rho=rho, threshold_rule=rule, stride=1
        )
        designed.check()
        return designed
