"""Frames of a real radar's size over HTTP, against a Doppler FFT with cell-averaging CFAR."""

import itertools
import os
import time

import numpy as np

from anmf.detection import doppler_steering
from anmf.evaluation import fft_cfar
from anmf.evaluation.simulation.radar import Target, diffuse, spiky
from benchmarks.harness import (
    draw_frames,
    duration,
    frame_stream,
    median_times,
    paper_clutter,
    service,
)
from benchmarks.scoreboard import data

CELLS, PULSES, PFA = 256, 128, 1e-6
TRAINING = {"neighbours": 32, "guard": 2}
FRAMES_A_SECOND, SOAK_SECONDS = 30, 600
PRECISIONS = "complex128", "complex64"  # the FFT gains far more from the second
# The radar of the street frame.
STREET_SHAPE = 128, 8, 255
STREET_GEOMETRY = {
    "transmitters": 2,
    "range_step_m": 0.223,
    "prf_hz": 1 / 120e-6,
    "wavelength_m": 299_792_458 / 77e9,
    "positive_doppler": "receding",
}

SEA = spiky(diffuse(30, doppler=-0.25))


def radar_frames(cells=CELLS, elements=1, clutter=None):
    """A target at a random Doppler in one cell of 64, 14 dB under the clutter in each sample."""
    frames = draw_frames(8, cells, PULSES, elements, clutter or paper_clutter(PULSES))
    dopplers = np.random.default_rng(1).uniform(-0.1, 0.4, (len(frames), cells // 64))
    echoes = 0.2 * frames.std() * doppler_steering(dopplers, PULSES)
    frames[:, 32::64] += echoes if elements == 1 else echoes[:, :, np.newaxis]
    return frames.astype(np.complex64)


def crowded_sea(elements):
    """32 steady targets, each between cells and bins and from a direction of its own."""
    drawn = np.random.default_rng(0).uniform((8, -1, -0.1), (CELLS - 8, 1, 0.6), (32, 3))
    snr_db = 4 + 10 * np.log10(elements * PULSES)
    targets = [Target(cell, f, snr_db, np.degrees(np.arcsin(sine))) for cell, sine, f in drawn]
    return draw_frames(8, CELLS, PULSES, elements, SEA, targets).astype(np.complex64)


def crowded_road():
    """150 targets of 20 to 35 dB in noise, in frames of the street's shape."""
    cells, elements, pulses = STREET_SHAPE
    drawn = np.random.default_rng(0).uniform(
        (4, -0.9, -0.5, 20), (cells - 4, 0.9, 0.5, 35), (150, 4)
    )
    targets = [Target(cell, f, db, np.degrees(np.arcsin(sine))) for cell, sine, f, db in drawn]
    return draw_frames(8, cells, pulses, elements, targets=targets)


# The autoregression has order 1 on the first, and one of its highest orders on a sea.
SCENES = {
    "exponential": lambda elements: radar_frames(elements=elements),
    "sea": lambda elements: radar_frames(elements=elements, clutter=SEA),
    "crowded": crowded_sea,
}


def sender(client, channel, frames, **fields):
    """A function that sends the frames in turn, and returns the number of plots."""
    elements = frames.shape[2] if frames.ndim == 4 else 1
    shape = {"dimension": frames.shape[-1], "elements": elements}
    client.configure(channel, preset="recommended", pfa=PFA, training=TRAINING, **shape, **fields)
    following = itertools.cycle(frames)

    def send():
        answer = client.send_frame(channel, next(following))
        assert answer.plots
        assert not answer.warming_cells
        return len(answer.plots)

    for _ in range(8):
        send()
    return send


def _beside_rival(work, ours, rival):
    return (
        work,
        f"{duration(ours)}, {1 / ours:.0f} frames a second",
        f"FFT CFAR, {duration(rival)}",
        f"{ours / rival:.1f}× its time",
    )


def _scene(client, name, frames, rounds, **fields):
    elements = frames.shape[2] if frames.ndim == 4 else 1
    send, following = sender(client, f"{name}{elements}", frames, **fields), itertools.cycle(frames)
    ours, rival = median_times(
        send, lambda: fft_cfar.detect(next(following), pfa=PFA, **TRAINING), rounds=rounds
    )
    shape = f"{frames.shape[1]} cells × {elements} element(s) × {frames.shape[-1]} pulses"
    return _beside_rival(f"{shape}, {name}, {send()} plots", ours, rival)


def against_fft_cfar():
    with service(store="memory") as (_, client):
        if "ANMF_TEST_DATA" in os.environ:
            street = np.ascontiguousarray(data.street())[np.newaxis]
            for precision in PRECISIONS:
                frames = street.astype(precision)
                yield _scene(client, f"street-{precision}", frames, 100, geometry=STREET_GEOMETRY)
        for precision in PRECISIONS:
            yield _scene(client, f"road-{precision}", crowded_road().astype(precision), 100)
        for (name, scene), elements in itertools.product(SCENES.items(), (1, 8)):
            yield _scene(client, name, scene(elements), 500 if elements == 1 else 200)
        frame = radar_frames()[0]
        own = {"dimension": PULSES, "dtype": np.complex64, "pfa": PFA, "preset": "recommended"}
        ours, rival = median_times(
            frame_stream(client, "own", CELLS, **own)[1],
            lambda: fft_cfar.detect(frame, pfa=PFA, **TRAINING),
            rounds=200,
        )
        yield _beside_rival(f"{CELLS} cells × {PULSES} pulses, own history", ours, rival)
        sends = [sender(client, f"cells{n}", radar_frames(n)) for n in (CELLS, 10 * CELLS)]
        plain, tenfold = median_times(*sends, rounds=60)
        yield (
            f"{10 * CELLS} cells × {PULSES} pulses",
            duration(tenfold),
            f"{CELLS} cells, {duration(plain)}",
            f"{tenfold / plain:.1f}× the time",
        )


def soak():
    """A radar does not wait, so each frame's delay counts from when it was due."""
    with service() as (server, client):
        send, delays, resident = sender(client, "soak", radar_frames()), [], []
        start = time.perf_counter()
        for frame in range(FRAMES_A_SECOND * SOAK_SECONDS):
            due = start + frame / FRAMES_A_SECOND
            time.sleep(max(due - time.perf_counter(), 0))
            send()
            delays.append(time.perf_counter() - due)
            if frame % (60 * FRAMES_A_SECOND) == 30 * FRAMES_A_SECOND:
                resident.append(server.metric("process_resident_memory_bytes") / 2**20)
    by_minute = np.percentile(np.reshape(delays, (-1, 60 * FRAMES_A_SECOND)), 99, axis=1)
    yield (
        f"{FRAMES_A_SECOND} frames a second on SQLite for {SOAK_SECONDS} s",
        f"median {duration(np.median(delays))}, p99 {duration(np.percentile(delays, 99))}",
        f"p99 of the worst minute {duration(by_minute.max())}",
        f"memory {resident[0]:.0f} MiB, then {resident[-1]:.0f} MiB",
    )
