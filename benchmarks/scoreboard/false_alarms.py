"""False alarms of a channel with the preset, in clutter that changes with range or with time."""

from collections.abc import Iterator

import numpy as np

from anmf.detection import doppler_steering
from anmf.evaluation import fft_cfar
from anmf.evaluation.simulation.clutter import complex_normal, draw_tones
from anmf.evaluation.simulation.radar import Clutter, Radar, Target, diffuse, scaled, spiky
from anmf.model.samples import Floats, Samples
from benchmarks.scoreboard import data
from benchmarks.scoreboard.channels import NEIGHBOURS, answers, preset
from benchmarks.scoreboard.scores import Score

CELLS, PFA = 256, 1e-4
_EXPECTED = 160  # false alarms in each figure

_IN_THE_MIDDLE = (np.abs(np.arange(CELLS) - 132) < 64)[:, np.newaxis]


def _scattered_dopplers(radar: Radar) -> Samples:
    return doppler_steering(radar.rng.normal(0, 0.02, radar.cells), radar.pulses)


SCENES: dict[str, Clutter] = {
    "noise": scaled(diffuse(), lambda _: 0),
    "even clutter": diffuse(30),
    "30 dB edges": scaled(diffuse(30), lambda _: _IN_THE_MIDDLE),
    "50 dB edges": scaled(diffuse(50), lambda _: _IN_THE_MIDDLE),
    "spiky clutter": spiky(diffuse(30)),
    "scattered Dopplers": scaled(diffuse(30), _scattered_dopplers),
}


def frames(scene: str, pulses: int, count: int) -> Iterator[Samples]:
    radar = Radar(CELLS, pulses, rng=np.random.default_rng(2))
    return (radar.frame(clutter=SCENES[scene]) for _ in range(count))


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


def real_cells(name: str, pulses: int, cells: int, pfa: float = 1e-3) -> Iterator[Score]:
    """One recorded cell at as many times stands in for a frame's cells."""
    looks = data.at_other_times(name, pulses, cells)[:400]
    rival = np.mean([fft_cfar.detect(each, pfa=pfa) for each in looks]) / pfa
    played = list(answers(preset(pulses, pfa, training=NEIGHBOURS), looks))[100:]
    rate = np.mean([each.statistic > each.threshold for each in played]) / pfa
    yield Score(f"{name} as {cells} cells, {pulses} pulses, {pfa:g}", rate=rate, rival_rate=rival)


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
    looks[64:] += 10 * complex_normal(rng, (186, 64, 1)) * draw_tones(rng, np.array(0.2), 16)
    played = list(answers(preset(16, 1e-3), looks))[140:]
    rate = np.mean([each.statistic > each.threshold for each in played]) / 1e-3
    yield Score("new clutter, own history", rate=rate)


def among_targets() -> Iterator[Score]:
    """Noise, and in the upper half of each frame two new targets of 10 to 60 dB."""
    radar = Radar(CELLS, rng=np.random.default_rng(6))

    def frame() -> Samples:
        drawn = radar.rng.uniform((160, 0, 10), (CELLS - 8, 1, 60), (2, 3))
        return radar.frame(Target(*each) for each in drawn)

    played = answers(preset(16, PFA, training=NEIGHBOURS), (frame() for _ in range(600)))
    rates = [np.mean((each.statistic > each.threshold)[:128]) / PFA for each in played]
    yield Score("noise, far from passing targets", rate=float(np.mean(rates[100:])))


JOBS = [(along_range, scene) for scene in SCENES] + [
    (real_cells, name, pulses, 32, pfa)
    for name in ("high sea", "lake HH")
    for pulses, pfa in ((16, 1e-3), (64, 1e-3), (128, 1e-4))
]
TIME_JOBS = [
    (own_history, "file 30", "staring"),
    (own_history, "lake HV", "scanning"),
    (new_clutter,),
    (among_targets,),
]
RARE_JOBS = [(one_in_a_million, scene) for scene in ("noise", "even clutter", "spiky clutter")]
