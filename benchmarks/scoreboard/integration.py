"""Lasting targets found by integration over frames, and how often clutter passes for one."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from scipy import special

from anmf import Channel
from anmf.evaluation.simulation.radar import Clutter, Radar, Target, diffuse, scaled
from anmf.model.answers import FrameResult, Plot
from anmf.model.grid import wrapped
from anmf.model.samples import Samples
from benchmarks.scoreboard import data
from benchmarks.scoreboard.channels import NEIGHBOURS, preset
from benchmarks.scoreboard.scores import Score

MEMORY = 16
FRAME_SECONDS = 0.1
# A Doppler of 0.25 carries a target one cell in each frame.
GEOMETRY = {"range_step_m": 0.375, "wavelength_m": 0.03, "prf_hz": 1000}
_CELLS_A_CYCLE = -4.0
_SPHERE_DOPPLER = 0.05  # it floats, and sways by less than this


def played(frames: Iterable[Samples], pulses: int, pfa: float, **fields) -> Iterator[FrameResult]:
    fields = {"training": NEIGHBOURS, "integration_frames": MEMORY} | fields
    channel = Channel(**preset(pulses, pfa, **fields).answer())
    return (channel.send_frame(frame, time=at * FRAME_SECONDS) for at, frame in enumerate(frames))


def lasting_spikes(seconds: float, shape: float = 0.5, width: float = 0.03) -> Clutter:
    """K-distributed clutter, 25 dB over the noise, whose texture takes this long to change."""
    gaussian, kept = None, np.exp(-FRAME_SECONDS / seconds)

    def amplitudes(radar: Radar):
        nonlocal gaussian
        new = radar.rng.normal(size=(radar.cells, 1))
        gaussian = new if gaussian is None else kept * gaussian + np.sqrt(1 - kept**2) * new
        return np.sqrt(special.gammaincinv(shape, special.ndtr(gaussian)) / shape)

    return scaled(diffuse(25, width, doppler=0.05), amplitudes)


def on_target(plots: list[Plot], cell: float, doppler: float, within: float) -> list[Plot]:
    near = [plot for plot in plots if abs(plot.cell - cell) < 2]
    return [plot for plot in near if abs(wrapped(np.array(plot.doppler - doppler))) <= within]


def rate(frames: Iterable[Samples], cells: int, pulses: int, pfa: float, **fields) -> float:
    """Lasting plots over those that are wanted, in the frames whose sums are full."""
    memory = fields.get("integration_frames", MEMORY)
    answers = played(frames, pulses, pfa, **fields)
    counts = [len(each.lasting) for each in answers if each.integrated_frames == memory]
    return float(np.mean(counts) / (cells * pulses * pfa))


def sphere(memory: int, a_cell: float, frames: int | None = None) -> Iterator[Score]:
    """Every frame counts, also those in which the sums fill."""
    recorded, cell = data.sphere()[:frames], data.SPHERE_CELL
    answers = list(played(recorded, 128, a_cell / 128, integration_frames=memory))
    found = np.mean([bool(on_target(each.lasting, cell, 0, _SPHERE_DOPPLER)) for each in answers])
    false = np.mean([sum(abs(plot.cell - cell) > 2.5 for plot in each.lasting) for each in answers])
    scene = f"sphere, {memory} frames, {a_cell:g} a cell"
    yield Score(scene, float(found), rate=float(false / (recorded.shape[1] - 5) / a_cell))


def several_spheres(count: int) -> Iterator[Score]:
    """The sphere's cell at other times stands in for the others. All are there from the start."""
    recorded = data.sphere()
    cells = (data.SPHERE_CELL + 8 * np.arange(count)) % recorded.shape[1]
    for number, cell in enumerate(cells):
        recorded[:, cell] = np.roll(recorded[:, data.SPHERE_CELL], 200 * number, axis=0)
    answers = list(played(recorded, 128, 1e-2 / 128, integration_frames=MEMORY))
    found = [on_target(each.lasting, at, 0, _SPHERE_DOPPLER) for each in answers for at in cells]
    yield Score(f"{count} spheres in 40 cells", float(np.mean(list(map(bool, found)))))


def shares_found(
    radar: Radar,
    snr_db: float,
    motion: str,
    pfa: float,
    frames: int = 2 * MEMORY,
    clutter: Clutter | None = None,
    **fields,
) -> tuple[float, float]:
    """The share of 8 targets that plots find, and that of lasting plots after one memory.

    They arrive once the channel has seen frames without them. `motion` is "still", "drifting" by a
    tenth of a cell a frame with no geometry, or "moving" as their Doppler says.
    """
    quiet = 2 * MEMORY if fields.get("training", NEIGHBOURS) else 6 * MEMORY
    doppler = (np.arange(8) - 3.5 + radar.rng.uniform(-0.2, 0.2, 8)) / 14
    step = {"still": 0, "drifting": 0.1, "moving": _CELLS_A_CYCLE}[motion]
    step *= doppler if motion == "moving" else np.sign(doppler)
    middle = radar.cells * (0.5 + radar.rng.permutation(np.arange(-3.5, 4)) / 16)
    cells = middle + radar.rng.random(8) + np.outer(np.arange(frames) - frames / 2, step)
    angles = radar.rng.uniform(-50, 50, 8)
    scenes = [[]] * quiet + [
        [Target(*each, snr_db, angle) for *each, angle in zip(now, doppler, angles, strict=True)]
        for now in cells
    ]
    fields |= {"elements": radar.elements, "geometry": GEOMETRY if motion == "moving" else None}
    answers = list(
        played((radar.frame(each, clutter) for each in scenes), radar.pulses, pfa, **fields)
    )

    def share(name: str, first: int) -> float:
        pairs = zip(answers[first:], scenes[first:], strict=True)
        listed = ((getattr(answer, name), target) for answer, scene in pairs for target in scene)
        return np.mean([bool(on_target(p, *t[:2], 1.5 / radar.pulses)) for p, t in listed]).item()

    return share("plots", quiet), share("lasting", quiet + MEMORY)


def gain(scene: str, pulses: int, elements: int, motion: str, fields: dict) -> Iterator[Score]:
    """The difference between the strengths at which half of the targets are found, at 1e-6."""
    radar, levels = Radar(192, pulses, elements), np.arange(4.0, 19.0, 2.0)
    shares = np.array([shares_found(radar, db, motion, 1e-6, **fields) for db in levels])
    one, many = (np.interp(0.5, each, levels) for each in np.maximum.accumulate(shares).T)
    yield Score(f"{scene}, {pulses} pulses, {motion}, from {one:.1f} dB", gain_db=float(one - many))


def weak_targets(pulses: int, motion: str, seconds: float | None) -> Iterator[Score]:
    """Of 10 dB, in noise or beside and inside spiky clutter."""
    clutter = lasting_spikes(seconds) if seconds else None
    found = shares_found(Radar(192, pulses), 10, motion, 1e-6, 4 * MEMORY, clutter)[1]
    yield Score(f"8 targets, {pulses} pulses, {motion}{', spikes' if seconds else ''}", found)


def after_leaving(snr_db: float) -> Iterator[Score]:
    """The share of the two memories after a target has left in which it is still reported."""
    radar, target, reported = Radar(96, 64), Target(40.4, 0.2137, snr_db), []
    present = np.tile(np.arange(5 * MEMORY) < 3 * MEMORY, 8)
    frames = (radar.frame([target] * int(each)) for each in [False] * 2 * MEMORY + list(present))
    for answer in islice(played(frames, 64, 1e-5), 2 * MEMORY, None):
        reported.append(bool(on_target(answer.lasting, *target[:2], 3 / 64)))
    yield Score(
        f"a target of {snr_db:g} dB that has left", float(np.mean(np.array(reported)[~present]))
    )


def simulated_rate(
    seconds: float | None, pulses: int, pfa: float, wanted: int, fields: dict
) -> Iterator[Score]:
    radar = Radar(256, pulses, fields.get("elements", 1), rng=np.random.default_rng(20))
    clutter = lasting_spikes(seconds) if seconds else None
    count = max(round(wanted / (radar.cells * pulses * pfa)), 300)
    frames = (radar.frame((), clutter) for _ in range(count))
    scene = f"spikes of {seconds:g} s" if seconds else "noise"
    measured = rate(frames, radar.cells, pulses, pfa, **fields)
    yield Score(f"{scene}, {pulses} pulses, {pfa:g} {fields or ''}", rate=measured)


def recorded_rate(name: str, pulses: int, a_cell: float, own: bool) -> Iterator[Score]:
    cells, fields = (8, {"training": {}}) if own else (40, {})
    frames = islice(data.at_other_times(name, pulses, cells), 1024)
    scene = f"{name}, {pulses} pulses, {a_cell:g} a cell, {'own history' if own else 'neighbours'}"
    yield Score(scene, rate=rate(frames, cells, pulses, a_cell / pulses, **fields))


_OWN, _RTE, _RSCM = {"training": {}}, {"estimator": "rte"}, {"estimator": "rscm"}
JOBS = [
    *((several_spheres, count) for count in (2, 3, 5)),
    *((sphere, *each) for each in ((16, 1e-2), (16, 1e-3), (8, 1e-3))),
    *((gain, "ar", 64, 1, motion, {}) for motion in ("still", "drifting", "moving")),
    (gain, "ar", 16, 1, "moving", {}),
    (gain, "ar, own history", 64, 1, "still", _OWN),
    (gain, "ar, 8 elements", 32, 8, "moving", {}),
    (gain, "rte", 16, 1, "moving", _RTE),
    (gain, "rscm", 16, 1, "moving", _RSCM),
    *((after_leaving, snr_db) for snr_db in (8, 12, 30)),
]
RATE_JOBS = [
    *(
        (simulated_rate, seconds, *each)
        for seconds in (None, 2.0)
        for each in [
            (16, 1e-3, 500, {}),
            (16, 1e-4, 300, {}),
            (128, 1e-4, 1000, {}),
            (128, 1e-5, 300, {}),
            (128, 1e-6, 100, {}),
            (32, 1e-4, 300, _OWN),
            (32, 1e-4, 300, {"elements": 4}),
            (32, 1e-4, 300, {"integration_frames": 4}),
            (32, 1e-4, 1000, {"integration_frames": 64}),
            (16, 1e-3, 500, _RTE),
            (16, 1e-3, 500, _RSCM),
        ]
    ),
    *(
        (recorded_rate, name, *each)
        for name in data.SERIES
        for each in [(128, 1e-2, False), (128, 1e-3, False), (128, 1e-2, True), (32, 1e-2, False)]
    ),
    (recorded_rate, "high sea", 32, 1e-3, False),
]
