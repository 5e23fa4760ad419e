"""What a fit that adjacent cells share saves in time, and costs in detection."""

import numpy as np

from anmf.detection import doppler_steering
from anmf.evaluation.simulation.range_response import RangeResponse
from benchmarks.harness import clutter, duration, frame_stream, median_times, service

CELLS, PULSES, PFA = 512, 16, 1e-4
BLOCKS = 1, 8, 16, 24
FRAMES, TARGET_CELLS = 500, np.arange(21, CELLS - 8, 43)
LEVELS_DB = -35, 15  # from lost in the clutter to always found
DOPPLER_SWEEP = 0.1  # cycles a pulse, from the first cell to the last


def training(block):
    return {"neighbours": 32, "guard": 2, "block": block}


def frame_with_targets(seed):
    """Clutter whose Doppler changes with range, and targets between cells and between bins."""
    rng, hann = np.random.default_rng((1, seed)), RangeResponse.of_fft("hann")
    sweep = doppler_steering(np.linspace(0, DOPPLER_SWEEP, CELLS)[:, None], PULSES)[:, 0]
    frame = hann.spread(clutter(PULSES, CELLS, seed=seed) * sweep)
    for cell in TARGET_CELLS:
        near = np.arange(cell - 4, cell + 5)
        profile = hann.of_target(near - cell - rng.uniform(-0.5, 0.5))
        amplitude = 10 ** (rng.uniform(*LEVELS_DB) / 20)
        frame[near] += amplitude * np.outer(profile, doppler_steering(rng.uniform(), PULSES))
    return frame


def detection(client):
    """For each block: which targets were found, and the false alarms over those wanted."""
    clear = np.abs(np.arange(CELLS)[:, None] - TARGET_CELLS).min(axis=1) > 4
    found, false_alarms = {block: [] for block in BLOCKS}, dict.fromkeys(BLOCKS, 0)
    for block in BLOCKS:
        client.configure(f"loss{block}", dimension=PULSES, pfa=PFA, training=training(block))
    for seed in range(FRAMES):
        frame = frame_with_targets(seed)
        for block in BLOCKS:
            cells = [hit.cell for hit in client.send_frame(f"loss{block}", frame).detections]
            found[block].extend(np.isin(TARGET_CELLS, cells))
            false_alarms[block] += clear[cells].sum()
    wanted = FRAMES * clear.sum() * PULSES * PFA
    return {
        block: (np.array(found[block], float), false_alarms[block] / wanted) for block in BLOCKS
    }


def run():
    with service(store="memory") as (_, client):
        sends = [frame_stream(client, f"b{n}", CELLS, training=training(n))[1] for n in BLOCKS]
        alone, *shared = median_times(*sends, rounds=60)
        results = detection(client)
    for block, seconds in zip(BLOCKS[1:], shared, strict=True):
        # With levels spread evenly, the share of targets lost is the mean distance of the curves.
        lost = (results[1][0] - results[block][0]) * np.ptp(LEVELS_DB)
        yield (
            f"RTE frame, blocks of {block}",
            f"{duration(seconds)}, {results[block][1]:.2f}× the wanted rate",
            f"a fit for each cell, {duration(alone)}, {results[1][1]:.2f}×",
            f"{seconds / alone:.2f}× the time, "
            f"{lost.mean():+.2f} ± {1.96 * lost.std() / np.sqrt(len(lost)):.2f} dB lost",
        )
