"""The preset's false alarms in clutter that changes with range: the table of docs/frames.md.

python -m tests.evaluation.range_study
"""

import numpy as np

from anmf.evaluation.clutter import complex_normal
from anmf.evaluation.range_response import RangeResponse
from anmf.storage import open_store
from anmf.streaming import ChannelConfig, Engine

CELLS, PFA = 256, 1e-4


def even(rng, pulses):
    return 1


def two_edges(rng, pulses):
    return (np.abs(np.arange(CELLS) - 132) < 64)[:, None]


def spikes(rng, pulses):
    return np.sqrt(rng.gamma(0.5, 2, (CELLS, 1)))


def scattered_dopplers(rng, pulses):
    return np.exp(2j * np.pi * rng.normal(0, 0.02, (CELLS, 1)) * np.arange(pulses))


def rates(change, clutter_db, pulses, frames, *, feedback):
    """Achieved over wanted in each frame. `change` gives the factors on the clutter's samples."""
    rng, engine = np.random.default_rng(2), Engine(open_store("memory"))
    fields = {"pfa": PFA, "feedback": feedback, "training": {"neighbours": 32}}
    engine.configure("c", ChannelConfig(dimension=pulses, preset="recommended", **fields))
    spectrum = np.exp(-((np.fft.fftfreq(pulses) / 0.03) ** 2) / 2)
    spectrum *= 10 ** (clutter_db / 10) / spectrum.mean()
    crossed = []
    for _ in range(frames):
        lines, noise = complex_normal(rng, (2, CELLS, pulses))
        clutter = np.fft.ifft(lines * np.sqrt(spectrum), norm="ortho") * change(rng, pulses)
        answer = engine.frame("c", RangeResponse.of_fft().spread(clutter + noise))
        crossed.append(np.mean(answer.statistic > answer.threshold))
    return np.array(crossed) / PFA


if __name__ == "__main__":
    scenes = (even, 30), (two_edges, 30), (two_edges, 50), (spikes, 30), (scattered_dopplers, 30)
    for change, clutter_db in scenes:
        row = []
        for pulses in 16, 128:
            frames = 25600 // pulses
            alone = rates(change, clutter_db, pulses, frames // 2, feedback=False)
            steered = rates(change, clutter_db, pulses, frames, feedback=True)[frames // 2 :]
            row += [f"{alone.mean():.2f}", f"{steered.mean():.2f}"]
        print("|", f"{change.__name__}, {clutter_db} dB |", " | ".join(row), "|", flush=True)
