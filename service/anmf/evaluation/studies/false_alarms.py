"""The achieved false-alarm rate over the wanted one, under both threshold rules."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anmf.detection.estimators import ESTIMATORS
from anmf.evaluation.measures.detectors import design_mismatch
from anmf.evaluation.measures.experiment import RESPONSE, Experiment, Sampling, Setting
from anmf.evaluation.measures.intervals import Estimate, skewed_means
from anmf.evaluation.simulation.clutter import GAUSSIAN, Reals, Texture
from anmf.evaluation.simulation.scenes import standard_scenes
from anmf.model.options import Estimator, ThresholdRule

DIMENSIONS = (8, 16, 30, 64)
USUAL_ESTIMATORS: tuple[Estimator, ...] = ("rscm", "rte")
RULES: tuple[ThresholdRule, ...] = ("calibrated", "asymptotic")
RATES = (1e-2, 1e-3, 1e-4, 1e-6)

LONG, SHORT, TOO_SHORT, AR = "n ≥ 2N", "2N/3 ≤ n < 2N", "shorter", "n ≥ 16"
_SHORTEST_WINDOW = 16
_BANDS = {
    LONG: {1e-2: (0.67, 1.5), 1e-3: (0.67, 1.5), 1e-4: (0.5, 2.0), 1e-6: (0.25, 3.0)},
    SHORT: {1e-2: (0.5, 2.0), 1e-3: (0.5, 2.0), 1e-4: (0.33, 3.0), 1e-6: (0.0, 10.0)},
    AR: {1e-2: (0.5, 2.0), 1e-3: (0.5, 2.0), 1e-4: (0.5, 2.0), 1e-6: (0.25, 3.0)},
}
_AR_WINDOWS = (16, 32, 64)
_AR_SCENES = "white toeplitz spectrum jammers:jnr_db=60 ar2 two-peaks power-law wideband"
_TEXTURES = tuple(map(Texture.parse, ("gaussian", "k:5", "k:1", "k:0.5", "k:0.1", "t:5", "t:3")))


@dataclass(frozen=True)
class Case:
    """A setting and the detector's configuration. No `directions` means all of the scene's."""

    setting: Setting
    estimator: Estimator
    rho: float | None = None
    directions: Sequence[str] = ()
    topic: str = "table"

    def steered(self) -> Sequence[str]:
        # A scene from a file names no direction; asking for one raises the error that says so.
        return self.directions or list(self.setting.scene.directions) or ["far"]


@dataclass(frozen=True)
class AchievedRate:
    """Achieved over wanted rate, with its 95% interval and the band it is meant to keep to."""

    topic: str
    estimator: str
    dimension: int
    window: int
    clutter: str
    texture: str
    response: str
    steering: str
    rho: float | None
    rule: str
    pfa: float
    windows: int
    ratio: float
    ratio_low: float
    ratio_high: float
    worst_window_share: float
    band_low: float | None
    band_high: float | None
    verdict: str


def window_class(dimension: int, window: int, estimator: str = "rte") -> str:
    """Which band a window of this length is held to."""
    if not ESTIMATORS[estimator].fits_full_covariance:
        return AR if window >= _SHORTEST_WINDOW else TOO_SHORT
    if window >= 2 * dimension:
        return LONG
    return SHORT if 3 * window >= 2 * dimension and window >= _SHORTEST_WINDOW else TOO_SHORT


def band(
    dimension: int, window: int, pfa: float, estimator: str = "rte"
) -> tuple[float, float] | None:
    """The ratios that the calibrated rule aims to keep to, where it has an aim."""
    return _BANDS.get(window_class(dimension, window, estimator), {}).get(pfa)


def verdict(ratio: Estimate, limits: tuple[float, float] | None) -> str:
    """`inside` or `outside`, with `probably` in front when the interval crosses a limit."""
    if limits is None:
        return "no band"
    low, high = limits
    if low <= ratio.value <= high:
        return "inside" if low <= ratio.low and ratio.high <= high else "probably inside"
    return "outside" if ratio.high < low or ratio.low > high else "probably outside"


def standard_windows(dimension: int) -> list[int]:
    """2N/3, N, 2N and 4N, where they have a band."""
    lengths = (math.ceil(2 * dimension / 3), dimension, 2 * dimension, 4 * dimension)
    return [n for n in lengths if window_class(dimension, n) != TOO_SHORT]


def table_cases(
    dimensions: Sequence[int] = DIMENSIONS,
    *,
    windows: Sequence[int] = (),
    clutters: Sequence[str] = (),
    estimators: Sequence[Estimator] = USUAL_ESTIMATORS,
    directions: Sequence[str] = (),
    texture: Texture | None = None,
    rho: float | None = None,
    response: str = RESPONSE,
) -> list[Case]:
    """Every combination.

    Unless a texture is given, the RSCM gets Gaussian clutter and the others each one in turn.
    Running the RTE under all of them would repeat the same figures, since it ignores the texture.
    """
    turns = itertools.cycle(_TEXTURES)
    if not all(ESTIMATORS[name].fits_full_covariance for name in estimators):
        windows, clutters = windows or _AR_WINDOWS, clutters or _AR_SCENES.split()
    return [
        Case(
            Setting(
                dimension,
                n,
                clutter,
                texture or (next(turns) if ESTIMATORS[e].holds_in_spiky_clutter else GAUSSIAN),
                response,
            ),
            e,
            rho,
            directions,
        )
        for dimension in dimensions
        for n in windows or standard_windows(dimension)
        for clutter in clutters or standard_scenes(dimension)
        for e in estimators
    ]


def limit_cases(estimators: Sequence[Estimator] = USUAL_ESTIMATORS) -> list[Case]:
    """Settings beyond the table: very short windows, spiky clutter and a fixed ρ."""
    scenes = ("white", "toeplitz", "jammers:jnr_db=30")
    sizes = ((8, 4), (8, 8), (8, 12), (16, 4), (16, 8), (16, 11), (30, 8), (30, 15), (64, 16))
    fixed = (1e-3, 1e-2, 0.1, 0.5, 0.9, 1.0)
    groups: dict[str, list[tuple[int, int, Texture, float | None]]] = {
        "short window": [(dimension, n, GAUSSIAN, None) for dimension, n in sizes],
        "texture": [(16, 32, texture, None) for texture in _TEXTURES],
        "fixed rho": [(16, n, GAUSSIAN, rho) for n in (32, 16) for rho in fixed],
    }
    return [
        Case(Setting(dimension, n, scene, texture, RESPONSE), estimator, rho, topic=topic)
        for topic, group in groups.items()
        for dimension, n, texture, rho in group
        for estimator in estimators
        for scene in scenes
    ]


def _usual_windows(case: Case) -> float:
    """More for small and short windows, which are cheap and whose rates vary most."""
    dimension, window = case.setting.dimension, case.setting.window
    most, samples = (6000, 3e6) if window < 2 * dimension else (4000, 1.5e6)
    if case.topic != "table":
        most = 1000
    return min(most, max(100, samples / (dimension * max(window, dimension))))


def measure(case: Case, sampling: Sampling, rates: Sequence[float] = RATES) -> list[AchievedRate]:
    """One row for each direction, rule and rate, from the exact conditional probability."""
    setting, directions = case.setting, case.steered()
    experiment = Experiment(setting, sampling.windows(_usual_windows(case)), sampling.seed)
    traits = ESTIMATORS[case.estimator]
    rules = RULES if traits.chooses_rho else RULES[:1]  # the other rule is the paper's
    asked, wanted = list(itertools.product(rules, rates)), np.array(rates)[:, None]
    by_rule: list[list[Reals]] = []
    for rule in rules:
        if not by_rule or (traits.rho_depends_on_rule and case.rho is None):
            designed = experiment.design(directions, case.estimator, case.rho, rule=rule)
            mismatches = [
                design_mismatch(designed, experiment.covariance, vector)
                for vector in range(len(directions))
            ]
        thresholds = np.stack([designed.thresholds(pfa, rule) for pfa in rates])
        by_rule.append(
            [
                mismatch.false_alarm_probability(thresholds[..., vector]) / wanted
                for vector, mismatch in enumerate(mismatches)
            ]
        )
    ratios = np.concatenate(by_rule, axis=1).reshape(-1, experiment.windows)
    means = skewed_means(ratios, experiment.rng("bootstrap"))
    rows = []
    for (direction, (rule, pfa)), samples, ratio in zip(
        itertools.product(directions, asked), ratios, means, strict=True
    ):
        limits = band(setting.dimension, setting.window, pfa, case.estimator)
        rows.append(
            AchievedRate(
                topic=case.topic,
                estimator=case.estimator,
                dimension=setting.dimension,
                window=setting.window,
                clutter=setting.clutter,
                texture=str(setting.texture),
                response=setting.response,
                steering=direction,
                rho=case.rho,
                rule=rule,
                pfa=pfa,
                windows=experiment.windows,
                ratio=ratio.value,
                ratio_low=ratio.low,
                ratio_high=ratio.high,
                worst_window_share=float(samples.max() / samples.sum()) if ratio.value else 0.0,
                band_low=limits[0] if limits else None,
                band_high=limits[1] if limits else None,
                verdict=verdict(ratio, limits),
            )
        )
    return rows
