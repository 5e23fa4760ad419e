"""What bursts and lost packets cost, with and without mending. About a minute."""

import numpy as np

from anmf.range_processing import mend_interference
from tests.chain.front_end.scenes import plots, room, with_bursts

TRIALS = 40
SHAPES = ((32, 8, 128), np.asarray), ((128, 1, 256), np.asarray), ((64, 3, 128), np.real)


def with_gap(rng, frame, share):
    frame, length = frame.copy(), round(share * frame.size)
    frame.ravel()[rng.integers(frame.size - length) :][:length] = np.nan
    return frame


def with_steady_bursts(rng, frame):
    """From a radar with the same chirp period: in every chirp, at the same samples."""
    frame, (chirps, receivers, samples) = frame.copy(), frame.shape
    width = round(0.15 * samples)
    phases = (np.arange(width) - width / 2) ** 2 / width + 2 * rng.random((chirps, receivers, 1))
    frame[..., samples // 2 :][..., :width] += 10 ** (35 / 20) * np.exp(1j * np.pi * phases)
    return frame


DAMAGE = {
    "bursts of 50 dB, 5% long": lambda rng, frame: with_bursts(rng, frame, 50, 0.05),
    "bursts of 30 dB, 20% long": lambda rng, frame: with_bursts(rng, frame, 30, 0.2),
    "bursts of 10 dB, 30% long": lambda rng, frame: with_bursts(rng, frame, 10, 0.3),
    "bursts of 35 dB, 15% long, in one place of every chirp": with_steady_bursts,
    "1% lost": lambda rng, frame: with_gap(rng, frame, 0.01),
    "24% lost": lambda rng, frame: with_gap(rng, frame, 0.24),
}


def score(frame, movers):
    """Each mover's SNR, or 0 if it is missed, and the other plots."""
    found, chirps = plots(frame), len(frame)
    near = [
        [
            p.snr_db
            for p in found
            if abs(p.cell - cell) < 1 and abs(p.doppler - doppler) < 0.6 / chirps
        ]
        for cell, doppler, _ in movers
    ]
    return [*(max(each, default=0) for each in near), len(found) - sum(map(bool, near))]


def main():
    print("chirps × receivers × samples, damage: mean loss of the two movers in dB, and ghosts")
    for shape, part in SHAPES:
        for name, damage in DAMAGE.items():
            rng, scores = np.random.default_rng(0), []
            for _ in range(TRIALS):
                cells = shape[2] * rng.uniform([0.08, 0.28], [0.2, 0.42])
                movers = list(zip(cells, rng.uniform(0.1, 0.4, 2) * [1, -1], (55, 25), strict=True))
                clean = room(rng, shape, *movers)
                hit = part(damage(rng, clean))
                frames = part(clean), np.nan_to_num(hit), mend_interference(hit).samples
                scores.append([score(frame, movers) for frame in frames])
            clean, *others = np.mean(scores, axis=0)
            texts = (
                f"{label} {(clean - each)[:2].round(1)}, {each[2] * TRIALS:.0f}"
                for label, each in zip(("unmended", "mended"), others, strict=True)
            )
            print(shape, name, "; ".join(texts), f"; clean ghosts {clean[2] * TRIALS:.0f}")


if __name__ == "__main__":
    main()
