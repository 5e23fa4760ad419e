"""What `integration_frames` adds to a frame's time, over HTTP."""

import itertools

import numpy as np

from anmf.evaluation.simulation.radar import Radar
from benchmarks.harness import duration, median_times, service
from benchmarks.rival import PFA, SEA, TRAINING

GEOMETRY = {"range_step_m": 15, "wavelength_m": 0.03, "prf_hz": 1000}
SHAPES = (256, 128, 1), (256, 32, 1), (40, 128, 1), (256, 64, 8)


def sender(client, channel, frames, **fields):
    client.configure(channel, preset="recommended", pfa=PFA, training=TRAINING, **fields)
    numbered = enumerate(itertools.cycle(frames))

    def send():
        number, frame = next(numbered)
        return client.send_frame(channel, frame, time=0.1 * number)

    for _ in frames:
        answer = send()
    assert bool(answer.lasting) == bool(fields["integration_frames"])
    return send


def run():
    for store in "memory", None:
        with service(store=store) as (_, client):
            for cells, pulses, elements in SHAPES:
                radar = Radar(cells, pulses, elements)
                # Too weak for one frame, so that each is measured from its sums.
                targets = [radar.random_target(11, dopplers=(0.0, 0.1)) for _ in range(4)]
                frames = np.array([radar.frame(targets, SEA) for _ in range(40)], np.complex64)
                name = f"{cells}x{elements}x{pulses}"
                fields = {"dimension": pulses, "elements": elements, "geometry": GEOMETRY}
                plain, summed = median_times(
                    sender(client, name, frames, integration_frames=None, **fields),
                    sender(client, f"{name}-summed", frames, integration_frames=16, **fields),
                    rounds=80,
                )
                yield (
                    f"{cells} cells × {elements} element(s) × {pulses} pulses, {store or 'SQLite'}",
                    duration(summed),
                    f"without integration, {duration(plain)}",
                    f"{summed / plain:.2f}× the time",
                )
