"""False alarms and detection when training rows are correlated, with nothing set for it.

The channel has 16 pulses, a window of 32 and no guard, and every frame is its first.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anmf.chain.spacing import Spacing, range_spacing
from anmf.channel import Channel
from anmf.config.channel import ChannelConfig, Training
from anmf.detection import Design, design
from anmf.errors import InvalidInputError
from anmf.evaluation.measures import searched
from anmf.evaluation.measures.detectors import design_mismatch
from anmf.evaluation.measures.experiment import Sampling, Setting
from anmf.evaluation.measures.intervals import Estimate, counted_ratio, margin, skewed_means
from anmf.evaluation.simulation.clutter import GAUSSIAN, Complexes, Reals, Texture, draw_clutter
from anmf.evaluation.simulation.range_response import RangeResponse, parse_response
from anmf.evaluation.simulation.scenes import build_scene
from anmf.evaluation.studies.false_alarms import verdict
from anmf.model.neighbours import nearest_rows
from anmf.model.options import Estimator

PULSES, WINDOW = 16, 32
MANY_CELLS, FEW_CELLS = 512, 32
RESPONSES = (
    "none",
    "hann",
    "blackman",
    "hann:2",
    "hann:4",
    "matched:2",
    "blocks:0.5",
    "blocks:0.75",
)
BANDS = {1e-3: (0.5, 2.0), 1e-4: (0.5, 2.0), 1e-6: (0.25, 3.0)}
CLUTTERS = (("white", GAUSSIAN), ("spectrum", Texture("k", 0.5)))

_USUAL_WINDOWS, _WINDOWS_A_FRAME = 2000, 4
_COUNTED_ROWS, _WITH_FULL_COVARIANCE = 64_000, 4000  # which is far slower to fit
_LEAST_EXPECTED = 10
_TARGET_WINDOWS, _TRIALS, _TARGET_PFA = 250, 8, 1e-4
_TARGET_SNR_DB = 20  # after integration: what leaks into the window is a target that is found
_BLOCK_FRAMES = 96


@dataclass(frozen=True)
class Case:
    """`setting.response` may also be `blocks:SHARE`, for frames that share so many pulses."""

    setting: Setting
    cells: int
    estimator: Estimator = "rte"

    @property
    def hop(self) -> int | None:
        """The pulses from one overlapping block to the next."""
        name, _, share = self.setting.response.partition(":")
        if name != "blocks":
            return None
        try:
            if 1 <= (hop := round(PULSES * (1 - float(share)))) <= PULSES:
                return hop
        except (ValueError, OverflowError):
            pass
        raise InvalidInputError(
            "bad_response", f"blocks takes an overlap from 0 to 0.95, as blocks:0.5, not {share!r}"
        )

    @property
    def response(self) -> RangeResponse | None:
        return None if self.hop else parse_response(self.setting.response)

    def check(self) -> None:
        """Raise now what the study would raise on reaching this case."""
        if not self.hop:
            self.setting.check([])

    @property
    def config(self) -> ChannelConfig:
        return ChannelConfig(
            dimension=PULSES,
            window=WINDOW,
            min_snapshots=WINDOW if self.hop else PULSES,
            estimator=self.estimator,
            pfa=max(BANDS),
            training=Training(neighbours=0 if self.hop else WINDOW),
        )


@dataclass(frozen=True)
class CorrelatedRate:
    """Achieved over wanted rate, `exact` at bin centres or `counted` with the search."""

    estimator: str
    response: str
    clutter: str
    texture: str
    cells: int
    method: str
    pfa: float
    ratio: float
    ratio_low: float
    ratio_high: float
    verdict: str
    rows_used: float
    loss_db: float | None
    """Against independent rows, with many cells: for half of the targets in a bin far off."""
    margin_db: float | None


def cases(responses: Sequence[str], estimator: Estimator) -> list[Case]:
    found = [
        Case(Setting(PULSES, WINDOW, clutter, texture, response), cells, estimator)
        for response, (clutter, texture) in itertools.product(responses, CLUTTERS)
        for cells in (MANY_CELLS, FEW_CELLS)
    ]
    return [case for case in found if case.cells == FEW_CELLS or not case.hop]


def measure(case: Case, sampling: Sampling) -> list[CorrelatedRate]:
    setting, rng = case.setting, np.random.default_rng(sampling.seed)
    bank = np.stack([setting.scene.steering(name) for name in setting.scene.directions])
    count = sampling.windows(_USUAL_WINDOWS)
    designed = _design(case, _windows(case, rng, count), bank)
    ratios = dict(_counted(case, sampling, rng)) | _exact(case, designed, rng)
    loss = _loss(case, sampling) if case.response and case.cells == MANY_CELLS else (None, None)
    return [
        CorrelatedRate(
            case.estimator,
            setting.response,
            setting.clutter,
            str(setting.texture),
            case.cells,
            method,
            pfa,
            *ratio,
            verdict(ratio, BANDS[pfa]),
            float(designed.count.mean()),
            *loss,
        )
        for (method, pfa), ratio in ratios.items()
    ]


def _blocks(case: Case, rng: np.random.Generator, cells: int, frames: int) -> Complexes:
    """(cells, frames, N), cut from one pulse train a cell. Each cell has a power of its own."""
    hop, setting = case.hop or PULSES, case.setting
    covariance = build_scene(setting.clutter, PULSES + hop * (frames - 1)).covariance
    trains = draw_clutter(rng, covariance, (cells,), setting.texture)
    return sliding_window_view(trains, PULSES, axis=1)[:, ::hop].copy()


def _window(case: Case, frame: Complexes, cells: Sequence[int]) -> Complexes:
    """The rows that a channel would choose for these cells, with zeros for any it lacks."""
    config = case.config
    rows = nearest_rows(len(frame), range_spacing(frame, Spacing(), config).layout(config))[cells]
    return np.where(rows[..., None] < 0, 0, frame[rows])


def _windows(case: Case, rng: np.random.Generator, count: int) -> Complexes:
    frames = math.ceil(count / _WINDOWS_A_FRAME)
    if case.hop:
        return _blocks(case, rng, frames * _WINDOWS_A_FRAME, WINDOW)
    chosen = rng.integers(case.cells, size=(frames, _WINDOWS_A_FRAME)).tolist()
    return np.concatenate(
        [_window(case, case.setting.draw_frame(rng, case.cells), cells) for cells in chosen]
    )


def _design(case: Case, windows: Complexes, bank: Complexes) -> Design:
    """Neighbours were spaced as they were chosen; blocks are measured by the design."""
    return design(windows, bank, estimator=case.estimator, stride=None if case.hop else 1)


def _exact(
    case: Case, designed: Design, rng: np.random.Generator
) -> dict[tuple[str, float], Estimate]:
    """The mean over the clutter's directions, for a primary that is independent of its window."""
    thresholds = np.stack([designed.thresholds(pfa) for pfa in BANDS])
    rates = [
        design_mismatch(designed, case.setting.scene.covariance, vector).false_alarm_probability(
            thresholds[..., vector]
        )
        for vector in range(len(designed.steering))
    ]
    by_frame = np.mean(rates, axis=0).reshape(len(BANDS), -1, _WINDOWS_A_FRAME).mean(axis=2)
    means = skewed_means(by_frame / np.array([*BANDS])[:, None], rng)
    return {("exact", pfa): mean for pfa, mean in zip(BANDS, means, strict=True)}


def _counted(
    case: Case, sampling: Sampling, rng: np.random.Generator
) -> Iterator[tuple[tuple[str, float], Estimate]]:
    """Whole frames through a channel. A cell that is not tested counts as having no alarm."""
    frames = _BLOCK_FRAMES - WINDOW if case.hop else 1
    slow = case.config.traits.fits_full_covariance
    rows = (_WITH_FULL_COVARIANCE if slow else _COUNTED_ROWS) * sampling.effort
    p_values = []
    for _ in range(max(round(rows / (frames * case.cells)), 2)):
        channel = Channel(**case.config.answer())
        stream = (
            _blocks(case, rng, case.cells, _BLOCK_FRAMES).swapaxes(0, 1)
            if case.hop
            else [case.setting.draw_frame(rng, case.cells)]
        )
        found = [each for frame in stream for each in channel.send_frame(frame).detections]
        p_values.append(np.array([each.p_value for each in found]))
    for pfa in BANDS:
        expected = frames * case.cells * PULSES * pfa
        if expected * len(p_values) >= _LEAST_EXPECTED:
            counts = np.array([np.sum(values < pfa) for values in p_values], np.int64)
            yield ("counted", pfa), counted_ratio(counts, expected)


def _loss(case: Case, sampling: Sampling) -> tuple[float, float]:
    independent = replace(case, setting=replace(case.setting, response="none"))
    (level, pulls), (best, best_pulls) = (_need(each, sampling) for each in (case, independent))
    return level - best, margin(pulls - best_pulls)


@lru_cache(maxsize=8)
def _need(case: Case, sampling: Sampling) -> tuple[float, Reals]:
    """The target also lies in the frame that its window is taken from."""
    scene, response, cell = case.setting.scene, case.response, case.cells // 2
    count, rng = sampling.windows(_TARGET_WINDOWS), np.random.default_rng(sampling.seed)
    grid, bank = searched.bins_around(scene.directions["far"], elements=1, pulses=PULSES)
    echoes = searched.echoes_in_middle_bin(grid, rng, (count, 1))
    clutter = draw_clutter(rng, scene.covariance, (count, _TRIALS), case.setting.texture)
    gain = np.vdot(bank[1], np.linalg.solve(scene.covariance, bank[1])).real
    level_db, windows = _TARGET_SNR_DB - 10 * math.log10(gain), []
    for echo in echoes:
        frame = case.setting.draw_frame(rng, case.cells)
        if response:
            spread = response.of_target(np.arange(case.cells) - cell - rng.uniform(-0.5, 0.5))
            frame += 10 ** (level_db / 20) * spread[:, None] * echo
        windows.append(_window(case, frame, [cell]))
    designed = _design(case, np.concatenate(windows), bank)
    levels = searched.needed_levels(
        designed, grid, clutter, echoes, around_db=level_db, pfa=_TARGET_PFA
    )
    return searched.level_for(levels, 0.5)
