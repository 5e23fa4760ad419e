"""What space-time adaptation adds to a frame's time, over HTTP."""

import itertools

import numpy as np

from anmf.evaluation.simulation.radar import Radar, ridge
from benchmarks.harness import duration, median_times, service
from benchmarks.rival import PFA, TRAINING

SHAPES = (256, 64, 8), (256, 16, 14)


def sender(client, radar, clutter, *, adapts):
    name, shape = (
        f"{radar.elements}-{adapts}",
        {"dimension": radar.pulses, "elements": radar.elements},
    )
    client.configure(name, preset="recommended", pfa=PFA, training=TRAINING, **shape)
    frames = np.array([radar.frame(clutter=clutter) for _ in range(8)], np.complex64)
    for frame in frames:
        client.send_frame(name, frame)
    assert client.status(name)["space_time_adaptation"] is adapts
    coming = itertools.cycle(frames)
    return lambda: client.send_frame(name, next(coming))


def run():
    with service(store="memory") as (_, client):
        for cells, pulses, elements in SHAPES:
            radar = Radar(cells, pulses, elements)
            quiet, moving = median_times(
                sender(client, radar, None, adapts=False),
                sender(client, radar, ridge(40, 1), adapts=True),
                rounds=30,
            )
            yield (
                f"{cells} cells × {elements} elements × {pulses} pulses over a ridge",
                duration(moving),
                f"in noise, without adaptation, {duration(quiet)}",
                f"{moving / quiet:.2f}× the time",
            )
