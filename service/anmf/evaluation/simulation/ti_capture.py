"""A TI capture of moving bodies, made from the delay of each echo at each sample."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from anmf.evaluation.simulation.bodies import Body, polar
from anmf.recordings.arrays import RecordingError
from anmf.recordings.options import TiBoard
from anmf.recordings.ti.config import TiConfig, config_text, parse_config
from anmf.recordings.ti.words import WordFormat

FILES = "adc_data.bin", "radar.cfg", "truth.csv"

_CONFIG = """\
% A simulated radar: two transmitters that take turns, four receivers, and ten frames a second.
% Platform:xWR18xx
sensorStop
flushCfg
dfeDataOutputMode 1
channelCfg 15 5 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 77 60 6 40 0 0 30 1 128 4000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 32 0 100 1 0
lvdsStreamCfg -1 0 1 0
sensorStart
"""
# In ADC counts, for each of I and Q. A mover is 14 dB below the noise of one sample.
_NOISE, _MOVER, _STRONGEST_REFLECTOR = 20.0, 5.6, 150.0
_REFLECTORS = 12


class Mover(NamedTuple):
    """In metres and m/s at time 0. x runs along broadside, and y towards positive angles."""

    x: float
    y: float
    vx: float
    vy: float
    kind: str = "point"

    def body(self, rng: np.random.Generator) -> Body:
        return Body.of(self.kind, complex(self.x, self.y), complex(self.vx, self.vy), rng)


MOVERS = (Mover(4, -4, 1.5, 0.5), Mover(14, 5, -2, -0.5))


def write_capture(
    folder: Path, movers: Sequence[Mover], *, frames: int, seed: int, config_file: Path | None
) -> list[Path]:
    """The samples, their configuration, and where each mover was. No file is overwritten."""
    text = config_text(config_file) if config_file else _CONFIG
    config = parse_config(text, config_file.name if config_file else FILES[1])
    if config.antennas.positions is None:
        config = parse_config(text, FILES[1], TiBoard.ISK)
    words = WordFormat.candidates(config)[0]
    gains = 1 / np.array(config.antennas.corrections)[:, np.newaxis]
    frames = min(frames, config.frames or frames)
    paths = [folder / name for name in FILES]
    if taken := [path for path in paths if path.exists()]:
        raise RecordingError(f"{str(taken[0])!r} exists already: choose another folder")
    random, of_bodies = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    bodies = [mover.body(of_bodies) for mover in movers]
    reach = config.range_step_m * config.samples / (1 if config.is_complex else 2)
    places = reach * random.uniform(0.05, 0.9, _REFLECTORS)
    places = places * np.exp(1j * random.uniform(-1, 1, _REFLECTORS))
    room = sum(
        _STRONGEST_REFLECTOR * random.uniform(0.1, 1) * _echo(config, at, 0) for at in places
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        paths[1].write_text(text, encoding="utf-8")
        with paths[0].open("wb") as file:
            for start in np.arange(frames) * config.frame_interval_s:
                noise = random.normal(0, _NOISE, (*config.frame_shape, 2)).view(complex)[..., 0]
                echoes = sum(
                    _MOVER * 10 ** (level_db / 20) * _echo(config, place, velocity)
                    for body in bodies
                    for place, velocity, level_db in body.scatterers(start, of_bodies)
                )
                file.write(words.words(gains * (room + echoes) + noise).tobytes())
        _write_truth(paths[2], config, bodies, frames)
    except OSError as error:
        raise RecordingError(f"cannot write to {str(folder)!r}: {error.strerror}") from error
    return paths


def _echo(config: TiConfig, place: complex, velocity: complex) -> NDArray[np.complex128]:
    """The beat signal exp(j2π f τ) of a frame, for the sweep's frequency f and the delay τ."""
    loops, _, samples = config.frame_shape
    fast = np.arange(samples) / config.sample_rate_hz
    chirps = np.arange(loops * len(config.transmitters)).reshape(loops, -1)
    fired = np.repeat(chirps, len(config.receivers), axis=1) * config.chirp_interval_s
    places = place + velocity * (fired[..., None] + fast)
    # Targets lie level with the radar, so an element's height does not matter.
    along = np.array(config.antennas.positions)[:, :1]
    offsets = (along - along.mean()) * config.wavelength_m
    path = 2 * (np.abs(places) + config.range_bias_m) - offsets * np.sin(np.angle(places))
    cycles = (config.start_hz + config.slope_hz_per_s * fast) * path / speed_of_light
    return np.asarray(np.exp(2j * np.pi * cycles))


def _write_truth(path: Path, config: TiConfig, bodies: Sequence[Body], frames: int) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(
            ["frame", "time_s", "target", "x_m", "y_m", "range_m", "range_rate_mps", "angle_deg"]
        )
        for frame in range(frames):
            time = frame * config.frame_interval_s
            for number, body in enumerate(bodies):
                centre = body.centre(time)
                values = centre.place.real, centre.place.imag, *polar(centre)
                table.writerow([frame, round(time, 6), number, *np.round(values, 4)])
