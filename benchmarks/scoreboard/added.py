"""Targets added to recorded and simulated clutter, as `anmf evaluate recording` adds them.

The gain is over the best FFT CFAR at equal false alarms, and no target enters the rival's training.
"""

from collections.abc import Iterator
from typing import Any, get_args

import numpy as np

from anmf.config.channel import ChannelConfig
from anmf.evaluation.measures.experiment import Sampling
from anmf.evaluation.recording import summary
from anmf.evaluation.recording.study import Study, read_frames
from anmf.evaluation.recording.targets import TargetTrait
from anmf.evaluation.simulation.clutter import Texture, complex_normal, draw_gaussian_spectrum
from anmf.evaluation.simulation.range_response import RangeResponse
from anmf.model.samples import Samples
from benchmarks.scoreboard import data
from benchmarks.scoreboard.channels import NEIGHBOURS, preset
from benchmarks.scoreboard.scores import Score


def compare(
    scene: str, frames: Samples, config: ChannelConfig, effort: float = 1, **options: Any
) -> Iterator[Score]:
    recorded = read_frames(frames, config, effort)
    study = Study(recorded, {scene: config}, Sampling(0, effort), **options)
    for order in study.orders:
        (gain,) = summary.best(study.measure(order)[0])
        name = f"{scene}, {order}" if len(study.orders) > 1 else scene
        figures = gain.gain_db, gain.ratio, gain.rival_textbook_ratio
        yield Score(name, gain.found, gain.rival_found, *figures)


def sea(name: str, pulses: int, pfa: float, *traits: TargetTrait) -> Iterator[Score]:
    frames, effort = data.blocks(name, pulses)[:, np.newaxis], 2 if pulses * pfa == 0.016 else 1
    scene = ", ".join([name, f"{pulses} pulses", f"{pfa:.0e}", *traits])
    return compare(scene, frames, preset(pulses, pfa), effort, traits=frozenset(traits))


def indoor() -> Iterator[Score]:
    chirps = np.load(data.folder() / "ti_mmwave/simple_frame_1_rangefft.npy").T[np.newaxis]
    config = preset(128, 1e-3, training=NEIGHBOURS, doppler_notch=0.15)
    yield from compare("TI indoors", chirps, config)
    frames = data.infineon("infineon/radar.npy", slice(None, None, 2))
    for source, training in ("neighbours", NEIGHBOURS), ("own history", {}):
        config = preset(64, 1e-3, elements=2, training=training, doppler_notch=1 / 128)
        yield from compare(f"Infineon indoors, {source}", frames, config, 0.5, shuffled=False)


def simulated(trait: TargetTrait | None) -> Iterator[Score]:
    """In spiky clutter over steady noise, behind a Hann range FFT."""
    rng, shape = np.random.default_rng(0), (192, 256, 32)
    texture = np.sqrt(Texture("k", 2).draw(rng, (*shape[:2], 1)))
    scatterers = draw_gaussian_spectrum(rng, shape) * texture + complex_normal(rng, shape)
    frames = RangeResponse.of_fft().spread(scatterers, axis=1)
    traits = frozenset([trait] if trait else [])
    traits |= {"lasting"} if trait == "fluctuating" else set()
    for source, training in ("neighbours", NEIGHBOURS), ("own history", {}):
        scene, config = f"{trait or 'point'} targets, {source}", preset(32, 1e-4, training=training)
        yield from compare(scene, frames, config, shuffled=False, traits=traits)


SEA_JOBS = [(sea, name, 16, 1e-3) for name in data.SERIES] + [
    (sea, name, *size) for size in ((64, 1e-3), (16, 1e-4)) for name in ("high sea", "lake HH")
]
SEA_TRAIT_JOBS = [
    (sea, name, 16, 1e-3, *traits)
    for traits in (["spread"], ["lasting", "fluctuating"])
    for name in ("high sea", "lake HH")
]
INDOOR_JOBS = [(indoor,)]
TRAIT_JOBS = [(simulated, trait) for trait in (None, *get_args(TargetTrait))]
