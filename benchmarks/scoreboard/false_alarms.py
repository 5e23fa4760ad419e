"""False alarms of a channel with the preset, in clutter that changes with range or with time."""

from collections.abc import Callable, Iterator

import numpy as np

from anmf.evaluation import fft_cfar
from anmf.evaluation.clutter import complex_normal
from anmf.evaluation.range_response import RangeResponse
from anmf.model.samples import Floats, Samples
from benchmarks.scoreboard import data
from benchmarks.scoreboard.channels import NEIGHBOURS, answers, preset
from benchmarks.scoreboard.scores import Score

CELLS, PFA = 256, 1e-4
_EXPECTED = 160  # false alarms in each figure

# The factors on the samples of clutter that is 30 dB over the noise.
SCENES: dict[str, Callable[[np.random.Generator, int], Floats | Samples | float]] = {
    "noise": lambda rng, pulses: 0.0,
    "even clutter": lambda rng, pulses: 1.0,
    "30 dB edges": lambda rng, pulses: 1.0 * (np.abs(np.arange(CELLS) - 132) < 64)[:, None],
    "50 dB edges": lambda rng, pulses: 10.0 * (np.abs(np.arange(CELLS) - 132) < 64)[:, None],
    "spiky clutter": lambda rng, pulses: np.sqrt(rng.gamma(0.5, 2, (CELLS, 1))),
    "scattered Dopplers": lambda rng, pulses: np.exp(
        2j * np.pi * rng.normal(0, 0.02, (CELLS, 1)) * np.arange(pulses)
    ),
}


def frames(scene: str, pulses: int, count: int) -> Iterator[Samples]:
    """Of `CELLS` cells behind a Hann range FFT."""
    rng, response = np.random.default_rng(2), RangeResponse.of_fft()
    for _ in range(count):
        clutter = data.clutter(rng, (CELLS, pulses)) * SCENES[scene](rng, pulses)
        yield response.spread(clutter + complex_normal(rng, clutter.shape))


def rates(scene: str, pulses: int, count: int, *, feedback: bool, pfa: float = PFA) -> Floats:
    """Achieved over wanted, in each of `count` frames."""
    config = preset(pulses, pfa, feedback=feedback, training=NEIGHBOURS)
    played = answers(config, frames(scene, pulses, count))
    return np.array([np.mean(each.statistic > each.threshold) for each in played]) / pfa


def along_range(scene: str) -> Iterator[Score]:
    """Feedback has as many frames to settle as are then scored."""
    for pulses in 16, 128:
        count = round(_EXPECTED / (PFA * CELLS * pulses))
        rival = np.mean([fft_cfar.detect(each, pfa=PFA) for each in frames(scene, pulses, count)])
        for name, lead_in in ("no feedback", 0), ("feedback", count):
            rate = rates(scene, pulses, lead_in + count, feedback=bool(lead_in))[lead_in:].mean()
            yield Score(f"{scene}, {pulses} pulses, {name}", rate=rate, rival_rate=rival / PFA)


def one_in_a_million(scene: str) -> Iterator[Score]:
    """Each figure is from tests that should hold 33 false alarms."""
    rate = rates(scene, 128, 1000, feedback=False, pfa=1e-6).mean()
    yield Score(f"{scene}, 128 pulses, 1e-06", rate=rate)


def real_cells(name: str, pulses: int, cells: int) -> Iterator[Score]:
    """One recorded cell at as many times stands in for a frame's cells. The wanted rate is 1e-3."""
    blocks = data.blocks(name, pulses)
    looks = np.stack([np.roll(blocks, len(blocks) * k // cells, 0) for k in range(cells)], 1)[:400]
    rival = np.mean([fft_cfar.detect(each, pfa=1e-3) for each in looks]) / 1e-3
    played = list(answers(preset(pulses, 1e-3, training=NEIGHBOURS), looks))[100:]
    rate = np.mean([each.statistic > each.threshold for each in played]) / 1e-3
    yield Score(f"{name} as {cells} cells, {pulses} pulses", rate=rate, rival_rate=rival)


def own_history(name: str, order: str) -> Iterator[Score]:
    """Twelve stretches side by side, without the feedback that would hide what exclusion does."""
    blocks = data.blocks(name, 16)
    blocks = blocks if order == "staring" else np.random.default_rng(0).permutation(blocks)
    looks = blocks[: len(blocks) // 12 * 12].reshape(12, -1, 16).swapaxes(0, 1)
    played = list(answers(preset(16, 1e-3, feedback=False), looks))[32:]
    rate = np.mean([each.statistic > each.threshold for each in played]) / 1e-3
    yield Score(f"{name}, own history, {order}, no feedback", rate=rate)


def new_clutter() -> Iterator[Score]:
    """Narrow clutter reaches every cell at once. It is scored once a window of it has passed."""
    rng = np.random.default_rng(5)
    looks = complex_normal(rng, (250, 64, 16))
    looks[64:] += 10 * complex_normal(rng, (186, 64, 1)) * data.tones(rng, np.array(0.2), 16)
    played = list(answers(preset(16, 1e-3), looks))[140:]
    rate = np.mean([each.statistic > each.threshold for each in played]) / 1e-3
    yield Score("new clutter, own history", rate=rate)


def among_targets() -> Iterator[Score]:
    """Noise, and in the upper half of each frame two new targets of 10 to 60 dB."""
    rng, response = np.random.default_rng(6), RangeResponse.of_fft()

    def with_targets(frame: Samples) -> Samples:
        profiles = response.of_target(np.arange(CELLS)[:, None] - rng.uniform(160, CELLS - 8, 2))
        sizes = 10 ** (rng.uniform(10, 60, 2) / 20) / 4
        return frame + (profiles * sizes) @ data.tones(rng, rng.random(2), 16)

    played = answers(
        preset(16, PFA, training=NEIGHBOURS), map(with_targets, frames("noise", 16, 600))
    )
    rates = [np.mean((each.statistic > each.threshold)[:128]) / PFA for each in played]
    yield Score("noise, far from passing targets", rate=float(np.mean(rates[100:])))


JOBS = [(along_range, scene) for scene in SCENES] + [
    (real_cells, name, pulses, 32) for name in ("high sea", "lake HH") for pulses in (16, 64)
]
TIME_JOBS = [
    (own_history, "file 30", "staring"),
    (own_history, "lake HV", "scanning"),
    (new_clutter,),
    (among_targets,),
]
RARE_JOBS = [(one_in_a_million, scene) for scene in ("noise", "even clutter", "spiky clutter")]
