"""Recordings that hold real targets. The street's labels are model-labelled, from a photograph."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from anmf.chain.range_processing import inner_hann
from anmf.evaluation import fft_cfar
from anmf.evaluation.measures.experiment import Sampling
from anmf.evaluation.recording.study import Study
from anmf.model.grid import wrapped
from anmf.model.samples import Samples
from benchmarks.scoreboard import data
from benchmarks.scoreboard.channels import NEIGHBOURS, answers, has_plot, preset
from benchmarks.scoreboard.scores import Score

# Each has its first and last cell, its Doppler, and how far from that a plot may lie.
Label = tuple[tuple[float, float], float, float]
STREET: dict[str, Label] = {
    "walker": ((15, 18), 0.068, 0.006),
    "cyclist": ((13, 16), 0.080, 0.006),
    "car": ((78, 92), -0.394, 0.02),
}
INTERFERENCE: dict[str, Label] = {
    "20180608-195044": ((72, 75), -0.169, 0.008),
    "20180613-190347": ((69, 72.5), -0.196, 0.008),
}
_PFA, _WALKERS_PFA = 1e-6, 1e-4
# Among the walkers, a mover is faster than the first, and nothing is faster than the second.
_SLOWEST, _FASTEST = 0.02, 0.3


def found(frame: Samples, label: Label, **fields) -> tuple[bool, bool]:
    """By a new channel, and by cell averaging or ordered statistics with textbook thresholds."""
    (cells, doppler, within), pulses = label, frame.shape[-1]
    elements = frame.shape[1] if frame.ndim == 3 else 1
    config = preset(pulses, _PFA, elements=elements, **{"training": NEIGHBOURS} | fields)
    (answer,) = answers(config, [frame])
    crossed = fft_cfar.detect(frame, pfa=_PFA) | fft_cfar.detect(frame, pfa=_PFA, kind="os")
    cell, bins = crossed.nonzero()
    near = np.abs(wrapped(bins / pulses - doppler)) <= within
    return has_plot(answer, *label), bool(np.any(near & (cell >= cells[0]) & (cell <= cells[1])))


def street() -> Iterator[Score]:
    frame = data.street()
    for name, label in STREET.items():
        shares = np.mean([found(frame[:, element], label) for element in range(8)], axis=0)
        yield Score(f"street, {name}, each of 8 elements alone", *shares.tolist())


def interference() -> Iterator[Score]:
    for name, label in INTERFERENCE.items():
        frame = data.interference(name)
        results = [
            found(frame[:, receiver], label, training=NEIGHBOURS | {"guard": guard, "block": block})
            for receiver in range(4)
            for guard in (0, 2, 8)
            for block in (1, 12, 48)
        ]
        scene = f"mover of {name}, 4 receivers × 9 guards and blocks"
        yield Score(scene, *np.mean(results, axis=0).tolist())


def walkers_score(scene: str, **fields) -> Score:
    """The share of frames with a mover, and the rate at the Dopplers where nothing moves."""
    frames = data.walkers()
    config = preset(64, _WALKERS_PFA, doppler_notch=1 / 128, **fields)
    played = [each for each in answers(config, frames) if each.tested]
    speeds = [np.abs([plot.doppler for plot in each.plots]) for each in played]
    share = np.mean([np.any((speed > _SLOWEST) & (speed < _FASTEST)) for speed in speeds])
    empty = np.abs(np.fft.fftfreq(64)) > _FASTEST
    rate = np.mean([(each.statistic > each.threshold)[:, empty] for each in played]) / config.pfa
    return Score(scene, float(share), _doppler_cfar_share(frames), rate=float(rate))


def _doppler_cfar_share(frames: Samples) -> float:
    """Cell averaging along Doppler, with its threshold set afterwards for the wanted rate."""
    moving = frames - np.average(frames, axis=-1, weights=inner_hann(64), keepdims=True)
    power = fft_cfar.doppler_power(moving[..., np.newaxis, :])[..., 0, :]
    reference = np.abs(np.arange(-20, 21)) > 4
    ratios = power / ndimage.convolve1d(power, reference / reference.sum(), mode="wrap")
    speed = np.abs(np.fft.fftfreq(64))
    threshold = np.quantile(ratios[..., speed > _FASTEST], 1 - _WALKERS_PFA)
    crossed = ratios[..., (speed > _SLOWEST) & (speed < _FASTEST)] > threshold
    return float(crossed.any(axis=(1, 2)).mean())


def walkers() -> Iterator[Score]:
    yield walkers_score("walkers, neighbours", training=NEIGHBOURS)
    yield walkers_score("walkers, own history")


def sphere() -> Iterator[Score]:
    recorded = data.sphere()[:, :, np.newaxis]
    sphere_cells = range(data.SPHERE_CELL, data.SPHERE_CELL + 1)
    configs = {"sphere": preset(128, 0.01 / 128, training={"neighbours": 32})}
    study = Study(recorded, configs, Sampling(0, 1), shuffled=False, known_cells=(sphere_cells,))
    gains = study.measure("staring")[0]
    theirs = max(gain.rival_known_found or 0 for gain in gains)
    yield Score("sphere of file 30", gains[0].known_found, theirs, rate=gains[0].ratio)


JOBS = [(street,), (interference,), (walkers,), (sphere,)]
