"""The four figures of Kammoun, Couillet, Pascal and Alouini."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from anmf.errors import InvalidInputError
from anmf.evaluation.measures import rivals, theory
from anmf.evaluation.measures.detectors import Anmf
from anmf.evaluation.measures.experiment import Experiment, Sampling, Setting
from anmf.evaluation.measures.intervals import mean_probability
from anmf.evaluation.simulation.clutter import GAUSSIAN, Texture
from anmf.model.options import Estimator

DIMENSION, WINDOW = 30, 60
CLUTTER = "toeplitz:correlation=0.96,doppler=-0.25"  # b = 0.96j
# The paper prints 20°, but its curves need the gain pᴴC⁻¹p / N = 15.8 that 63° gives.
ANGLE_DEG = 63.0
TOLERANCE = 0.02

_USUAL_WINDOWS, _TRIALS = 3000, 60
_WIDE_RATES = tuple(round(0.001 + 0.005 * step, 4) for step in range(80))
_LOW_RATES = tuple(round(0.001 + 0.0005 * step, 4) for step in range(99))

_Key = tuple[int, str, float | None, float, float]


@dataclass(frozen=True)
class Panel:
    """The points of one figure under one texture."""

    figure: int
    nu: float | None
    amplitudes: Sequence[float]
    rates: Sequence[float]

    @property
    def texture(self) -> Texture:
        return GAUSSIAN if self.nu is None else Texture("k", self.nu)


_GAUSSIAN_PANELS = (
    Panel(1, None, (0.5, 0.25, 0.1), _WIDE_RATES),
    Panel(2, None, (0.8,), _LOW_RATES),
)
_K_PANEL = Panel(3, 0.5, (0.5, 0.25, 0.1), _WIDE_RATES)
_SHAPE_PANELS = tuple(
    Panel(4, nu, tuple(tenths / 10 for tenths in range(5, 51)), (0.05,)) for nu in (0.1, 0.9, 30.0)
)


@dataclass(frozen=True)
class Case:
    """One design, trained once for all the panels it appears in."""

    estimator: Estimator
    design: str
    panels: Sequence[Panel]


CASES = (
    *(
        Case("rscm", d, _GAUSSIAN_PANELS)
        for d in ("proposed", "theory", "oracle", "chen", "unregularized")
    ),
    # The RTE does not see the texture, so one training serves every ν.
    *(Case("rte", d, (_K_PANEL, *_SHAPE_PANELS)) for d in ("proposed", "theory")),
    Case("rte", "ollila", (_K_PANEL,)),
)


@dataclass(frozen=True)
class Point:
    """One point of one curve; `a` is √N times the target's amplitude."""

    figure: int
    estimator: str
    design: str
    nu: float | None
    a: float
    nominal_pfa: float
    pd: float
    pd_low: float
    pd_high: float
    achieved_pfa: float | None
    reference_pd: float | None = None


@dataclass(frozen=True)
class Gap:
    """How far the curves of one design in one figure lie from the reference."""

    figure: int
    design: str
    points: int
    largest: float
    mean: float


def measure(case: Case, sampling: Sampling, angle_deg: float = ANGLE_DEG) -> list[Point]:
    """Every point of one design, under the paper's own asymptotic threshold."""
    setting = Setting(DIMENSION, WINDOW, CLUTTER, case.panels[0].texture)
    direction = str(-math.sin(math.radians(angle_deg)) / 2)
    if case.design == "theory":
        return list(_predict(case, setting, direction))
    experiment = Experiment(setting, sampling.windows(_USUAL_WINDOWS), sampling.seed)
    detector = _train(case, experiment, direction)
    return [
        point for panel in case.panels for point in _simulate(case, panel, experiment, detector)
    ]


def _train(case: Case, experiment: Experiment, direction: str) -> Anmf:
    if case.design == "unregularized":
        return rivals.unregularised(experiment, direction)
    if case.design == "oracle":
        return rivals.oracle(experiment, direction)
    if case.design == "chen":
        return rivals.chen(experiment, direction, "asymptotic")
    if case.design == "ollila":
        return rivals.ollila(experiment, direction, "asymptotic")
    designed = experiment.design([direction], case.estimator, rule="asymptotic")
    return Anmf.from_design(designed, experiment.covariance, rule="asymptotic")


def _simulate(case: Case, panel: Panel, experiment: Experiment, detector: Anmf) -> Iterator[Point]:
    rng = experiment.rng(f"figure {panel.figure}")
    trials = detector.trials(rng, panel.texture.draw(rng, (experiment.windows, _TRIALS)))
    factors = {rate: detector.factor(rate)[:, None] for rate in panel.rates}
    achieved = {rate: float(detector.false_alarm_probability(rate).mean()) for rate in panel.rates}
    for a in panel.amplitudes:
        excess = trials.excess(10 * math.log10(a**2 / DIMENSION))
        for rate in panel.rates:
            pd = mean_probability(np.mean(excess > factors[rate], axis=1))
            yield Point(
                panel.figure, case.estimator, case.design, panel.nu, a, rate, *pd, achieved[rate]
            )


def _predict(case: Case, setting: Setting, direction: str) -> Iterator[Point]:
    scene = setting.scene
    gain = theory.best_limit(scene.covariance, scene.steering(direction), WINDOW).gain
    for panel in case.panels:
        for a in panel.amplitudes:
            for rate in panel.rates:
                pd = theory.limiting_detection_probability(gain, a, rate, panel.texture)
                yield Point(
                    panel.figure, case.estimator, case.design, panel.nu, a, rate, pd, pd, pd, None
                )


def read_reference(path: Path) -> dict[_Key, float]:
    """Published points from a CSV with the columns figure, design, nu, a, nominal_pfa and pd."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reference = {_key(row): float(row["pd"]) for row in csv.DictReader(file)}
    except KeyError as error:
        raise InvalidInputError("bad_reference", f"{path} has no column {error}") from error
    except (OSError, ValueError, TypeError, csv.Error) as error:
        raise InvalidInputError("bad_reference", f"cannot read {path}: {error}") from error
    if not all(0 <= pd <= 1 for pd in reference.values()):
        raise InvalidInputError("bad_reference", f"{path} has a pd outside 0 to 1")
    ours = {
        (panel.figure, case.design, panel.nu, a, rate)
        for case in CASES
        for panel in case.panels
        for a in panel.amplitudes
        for rate in panel.rates
    }
    if ours.isdisjoint(reference):
        raise InvalidInputError("bad_reference", f"{path} holds no point of the paper's figures")
    return reference


def _key(row: dict[str, str]) -> _Key:
    nu = float(row["nu"]) if row["nu"] else None
    return int(row["figure"]), row["design"], nu, float(row["a"]), float(row["nominal_pfa"])


def with_reference(points: Iterable[Point], reference: dict[_Key, float]) -> list[Point]:
    """The points, each with its published value where there is one."""

    def published(point: Point, design: str) -> float | None:
        return reference.get((point.figure, design, point.nu, point.a, point.nominal_pfa))

    def matched(point: Point) -> float | None:
        own = published(point, point.design)
        # The curves that the paper labels as theory are a simulation of the oracle design.
        return published(point, "theory") if own is None and point.design == "oracle" else own

    return [replace(point, reference_pd=matched(point)) for point in points]


def gaps(points: Iterable[Point]) -> list[Gap]:
    """Measured minus published, for each design of each figure that has published values."""
    differences: dict[tuple[int, str], list[float]] = {}
    for point in points:
        if point.reference_pd is not None:
            key = (point.figure, point.design)
            differences.setdefault(key, []).append(point.pd - point.reference_pd)
    return [
        Gap(figure, design, len(values), max(values, key=abs), float(np.mean(values)))
        for (figure, design), values in sorted(differences.items(), key=lambda item: item[0][0])
    ]
