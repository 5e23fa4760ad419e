"""The figures of docs/reference/search.md.

python -m benchmarks.studies.search [rates] [short_windows] [steady_noise] [targets] [loss] [frames]
"""

import sys
import tempfile

import numpy as np

from anmf.client import Client
from anmf.evaluation.simulation.radar import Radar, spread_clutter
from benchmarks.studies.search_trials import ANGLES, SPACE_TIME, ServedTrial, Trial, UnevenTrial
from tests.support.server import Server

# The Dopplers outside each clutter.
CLEAR = {"white": (0, 1), "spectrum": (0.2, 0.8), "static": (0.1, 0.9)}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def rates(_):
    """Achieved over wanted rate in the library: counted at 1e-3, and weighted below that."""
    row("Setting", "n", "Rule", "1e-3", "Bins alone, 1e-3", "1e-4", "1e-6")
    for settings in [
        {"dimension": 8},
        {"dimension": 8, "clutter": "spectrum"},
        {},
        {"window": 16},
        {"clutter": "toeplitz"},
        {"clutter": "jammers:jnr_db=60"},
        {"clutter": "two-peaks"},
        {"clutter": "spectrum", "bank": {"doppler_bins": 4}},
        {"clutter": "spectrum", "bank": {"doppler_bins": 64}},
        {"clutter": "static", "estimator": "rscm"},
        {"clutter": "spectrum", "estimator": "rscm"},
        {"clutter": "spectrum", "rule": "asymptotic"},
        {"clutter": "jammers", "bank": ANGLES},
        {"bank": SPACE_TIME},
        {"clutter": "ridge", "bank": SPACE_TIME},
    ]:
        trial = Trial(**settings, windows=1000)
        trial.tests = 400 // len(trial.vectors)
        counted = [f"{trial.false_alarms(1e-3, search=on).mean():.2f}" for on in (True, False)]
        trial.windows, trial.tests = 3000, 3
        weighted = [trial.weighted_false_alarms(pfa) for pfa in (1e-4, 1e-6)]
        below = [f"{ratios.mean():.2f} ± {error:.2f}" for ratios, error in weighted]
        row(trial, trial.window or 2 * trial.dimension, trial.rule, *counted, *below)


def short_windows(_):
    """Achieved over wanted rate at 1e-3, counted, with 128 pulses and 32 snapshots."""
    row("Setting", "Searched", "Bins alone")
    for clutter in ("white", "static", "spectrum:width=0.005"):
        trial = Trial(128, 32, clutter=clutter, windows=100, tests=12)
        row(trial, *(f"{trial.false_alarms(1e-3, search=on).mean():.2f}" for on in (True, False)))


def steady_noise(_):
    """Achieved over wanted rate at 1e-3, in spiky clutter over noise that is not spiky."""
    row("Setting", "n", "Shape", "Centres, on the clutter", "Off it", "Searched, on", "Off it")
    for settings in [
        {},
        {"shape": 2},
        {"window": 16},
        {"dimension": 8},
        {"clutter": "static"},
        {"dimension": 64, "window": 32, "clutter": "spectrum:width=0.02", "windows": 150},
    ]:
        trial = UnevenTrial(**{"windows": 1000, "tests": 25} | settings)
        ratios = np.ravel([trial.on_and_off_the_clutter(1e-3, search=on) for on in (False, True)])
        row(trial, trial.secondary.shape[1], trial.shape, *(f"{each:.1f}" for each in ratios))


def targets(client):
    """The share found at 1e-6, at random Dopplers outside the clutter, and all other detections."""
    pairs = [(40, 40), (40, 20), (60, 40)]
    row("Setting", "Bins alone, 40", 40, 60, *pairs, "Ghosts")
    for settings in [
        {"dimension": 8},
        {"dimension": 8, "clutter": "spectrum"},
        {},
        {"clutter": "spectrum"},
        {"clutter": "static", "estimator": "rscm"},
        {"dimension": 32, "bank": SPACE_TIME | {"doppler": {"bins": 8}}},
    ]:
        trial = ServedTrial(**settings, windows=500, tests=1, client=client)
        (low, high), apart = CLEAR[trial.clutter], 3 / trial.grid.temporal.samples
        alone, first = trial.positions(low, high), trial.positions(low, high - (low > 0) * apart)
        centres = trial.peaks(trial.draw() + trial.echo(alone, 40), 1e-6, search=False)
        scenes = [[(alone, level)] for level in (40, 60)]
        scenes += [[(first, a), (first + np.array([0, apart]), b)] for a, b in pairs]
        scores = [trial.score(scene, 1e-6) for scene in scenes]
        shares = [len(set(centres.row)) / 500, *(found.all(axis=0).mean() for found, _ in scores)]
        row(trial, *(f"{share:.3f}" for share in shares), sum(others.sum() for _, others in scores))


def loss(_):
    """The level that a target at a random Doppler needs, less that of one on a bin tested alone."""
    row("Setting", "pfa", "Found half the time, dB", "Found 9 times in 10, dB")
    for dimension, clutter in [(8, "white"), (8, "spectrum"), (16, "white"), (16, "spectrum")]:
        trial = Trial(dimension, clutter=clutter, windows=3000, tests=1)
        # Whole bins, so that both kinds of target meet the same clutter.
        anywhere = trial.positions(*np.array([0.25, 0.75]) + np.array([-0.5, 0.5]) / dimension)
        on_bins, plain = np.round(anywhere * dimension) / dimension, trial.draw()
        for pfa in (1e-4, 1e-6):
            needed = [
                np.percentile(_levels_needed(trial, plain, at, pfa, search), [50, 90])
                for at, search in [(anywhere, True), (on_bins, False)]
            ]
            row(trial, pfa, *(f"{each:.2f}" for each in needed[0] - needed[1]))


def _levels_needed(trial, clutter, positions, pfa, search):
    """For each primary, by bisection to 0.15 dB, from a random start so that no step shows."""
    tones, level = trial.grid.steering(positions), trial.rng.uniform(9, 11, (trial.windows, 1, 1))
    for step in 10 / 2 ** np.arange(7):
        found = trial.peaks(clutter + 10 ** (level / 20) * tones, pfa, search=search).row
        level += step
        level[np.unique(found)] -= 2 * step
    return level


def frames(client):
    """Neighbour training after a Hann range FFT, in clutter 30 dB above the noise."""
    radar, clutter = Radar(cells=160), spread_clutter(0, 30, width=0.02)

    def channel(pfa):
        training = {"neighbours": 32, "guard": 2}
        client.configure("radar", dimension=16, pfa=pfa, training=training, merge_peaks=pfa < 1e-3)
        return lambda echoes: client.send_frame("radar", radar.frame(echoes, clutter))

    send = channel(1e-3)
    answers = [send([]) for _ in range(150)]
    rate = sum(len(a.detections) for a in answers) / sum(a.tested for a in answers)
    row("Achieved over wanted rate at 1e-3", f"{rate / 1e-3:.2f}")
    send = channel(1e-6)
    for levels in [(52,), (52, 52), (52, 32)]:  # after 16 pulses, which add 12 dB
        found = others = 0
        for _ in range(100):
            cell, doppler, *_ = first = radar.random_target(0, dopplers=(0.2, 0.6))
            echoes = [
                first._replace(doppler=doppler + 3 * k / 16, snr_db=level)
                for k, level in enumerate(levels)
            ]
            seen = send(echoes).detections
            near = np.array(
                [
                    [
                        abs(d.cell - cell) < 3 and abs(d.steering_index - 16 * echo.doppler) < 0.75
                        for d in seen
                    ]
                    for echo in echoes
                ],
                bool,
            )
            found += near.any(axis=1).all()
            others += len(seen) - near.any(axis=1).sum()
        row(f"{[level - 12 for level in levels]} dB", f"found {found} of 100", f"{others} others")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(folder, store="memory") as server,
        Client(server.url, timeout=600) as client,
    ):
        for study in (rates, short_windows, steady_noise, targets, loss, frames):
            if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
                print(f"\n{study.__doc__}")
                study(client)
