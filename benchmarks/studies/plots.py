"""The figures of docs/reference/plots.md.

python -m benchmarks.studies.plots SECTION [ESTIMATOR [TRIALS]]

The sections are responses, clutter, pairs, angles, false_alarms and gain.
"""

import sys
from dataclasses import replace

import numpy as np

from anmf.evaluation.simulation.radar import Radar, Target, jammer, ridge, spiky, spread_clutter
from benchmarks.studies.plot_trials import (
    accuracy,
    angle_bound,
    channel_for,
    false_alarm_ratios,
    found_once,
    needed_snr_db,
)

RESPONSES = [("hann", 1), ("boxcar", 1), ("hamming", 1), ("hann", 2), ("boxcar", 4)]


def _row(label, measured):
    errors = " ".join(f"{error:7.3f}" for error in measured.errors)
    honesty = " ".join(f"{ratio:5.2f}" for ratio in measured.honesty)
    counts = f"{measured.missed:4} {measured.extra:4}"
    print(f"{label:32} {errors}   {honesty}   {measured.snr_bias:+5.1f} {counts}", flush=True)


def _heading():
    print("RMS error in cells, bins and degrees; error over stated; SNR bias; missed; extra plots")


def responses(estimator, trials):
    _heading()
    for taper, padding in RESPONSES:
        radar = Radar(cells=round(96 * padding), taper=taper, padding=padding)
        channel = channel_for(radar, estimator=estimator)
        for snr_db in (20, 30, 45):
            targets = [radar.random_target(snr_db) for _ in range(trials)]
            _row(f"{taper} × {padding}, {snr_db} dB", accuracy(radar, channel, targets))


def clutter(estimator, trials):
    _heading()
    for pulses in (8, 16, 64):
        radar = Radar(cells=96, pulses=pulses)
        channel = channel_for(radar, estimator=estimator)
        for snr_db in (22, 35):
            targets = [radar.random_target(snr_db, (0.25, 0.75)) for _ in range(trials)]
            measured = accuracy(radar, channel, targets, spread_clutter(0, 30))
            _row(f"{pulses} pulses, {snr_db} dB", measured)


def pairs(estimator, trials):
    print("The share of frames with just one plot at each of two targets")
    for label, radar, apart in [
        ("3 cells, Hann", Radar(), (3, 0, 0, 0)),
        ("4 cells, Hann, 15 dB apart", Radar(), (4, 0, 15, 0)),
        ("2.5 cells, no taper", Radar(taper="boxcar"), (2.5, 0, 0, 0)),
        ("6 cells, Hann × 2", Radar(cells=128, padding=2), (6, 0, 0, 0)),
        ("2 bins", Radar(), (0, 2 / 16, 0, 0)),
        ("3 bins, 20 dB apart", Radar(), (0, 3 / 16, 20, 0)),
        ("1 cell and 1.5 bins", Radar(), (1, 1.5 / 16, 0, 0)),
        ("25°, 8 elements", Radar(cells=48, elements=8), (0, 0, 0, 25)),
        ("35°, 5 dB apart", Radar(cells=48, elements=8), (0, 0, 5, 35)),
        ("1 cell, 0.5 bin and 30°", Radar(cells=48, elements=8), (1, 0.5 / 16, 0, 30)),
    ]:
        channel = channel_for(radar, estimator=estimator, training={"neighbours": 32, "guard": 8})
        found = 0
        for _ in range(trials):
            first = radar.random_target(25, angles=(-35, 0))
            targets = first, Target(*np.add(first[:4], apart))
            found += found_once(radar, channel(radar.frame(targets)).plots, targets)
        print(f"{label:32} {found / trials:.2f}", flush=True)


def angles(estimator, trials):
    _heading()
    for label, radar, clutter, snr_db in [
        ("8 elements", Radar(48, elements=8), None, 20),
        ("8 elements, 40 dB", Radar(48, elements=8), None, 40),
        ("2 transmitters", Radar(48, elements=8, delays=(0, 0.5)), None, 20),
        ("spacing 0.4", Radar(48, elements=8, spacing=0.4), None, 20),
        ("2 elements", Radar(48, elements=2), None, 20),
        ("3 elements", Radar(48, elements=3), None, 20),
        ("jammer at 70°", Radar(48, elements=8), jammer(70, 30), 20),
        ("ridge", Radar(48, elements=8), ridge(20), 25),
    ]:
        targets = [radar.random_target(snr_db, (0.35, 0.65), (-40, 40)) for _ in range(trials)]
        measured = accuracy(radar, channel_for(radar, estimator=estimator), targets, clutter)
        bound = np.sqrt(np.mean([angle_bound(radar, target) ** 2 for target in targets]))
        _row(f"{label}; bound {bound:.3f}", measured)


ARRAY_CLUTTER = {
    "noise": None,
    "one direction": spread_clutter(20, 30),
    "one direction, wide": spread_clutter(20, 30, width=0.1),
    "every direction": spread_clutter(None, 30),
    "ridge": ridge(20),
    "jammer": jammer(-33, 30),
    "one direction, spiky": spiky(spread_clutter(20, 30)),
    "whole ridge, spiky": spiky(ridge(20, slope=1)),
}


def false_alarms(estimator, trials):
    print("Achieved over wanted false alarms, with their number, at 1e-3 and at 1e-4")
    for label, clutter in ARRAY_CLUTTER.items():
        for elements in (1, 8):
            radar = Radar(cells=256, elements=elements)
            rates = false_alarm_ratios(radar, clutter, (1e-3, 1e-4), trials, estimator)
            shown = "  ".join(f"{ratio:.2f} ({count})" for ratio, count in rates)
            print(f"{label:24} {elements} {shown}", flush=True)


def gain(estimator, trials):
    print("dB that 8 elements gain over one, on a beam, between two, and at other angles")
    trials = max(trials // 20, 1)  # a frame holds 256 targets
    for label, radar, clutter, dopplers in [
        ("8 pulses", Radar(256, 8, 8), None, (-0.5, 0.5)),
        ("16 pulses", Radar(256, 16, 8), None, (-0.5, 0.5)),
        ("64 pulses", Radar(256, 64, 8), None, (-0.5, 0.5)),
        ("2 transmitters, fast", Radar(256, 16, 8, delays=(0, 0.5)), None, (0.48, 0.5)),
        ("the same, 64 pulses", Radar(256, 64, 8, delays=(0, 0.5)), None, (0.48, 0.5)),
        ("clutter at 20°", Radar(256, 16, 8), spread_clutter(20, 30), (0.25, 0.75)),
        ("ridge", Radar(256, 16, 8), ridge(20), (0.35, 0.65)),
    ]:
        options = dopplers, clutter, trials, estimator
        one = needed_snr_db(
            replace(radar, elements=1, delays=(0,)), 0, dopplers, clutter, 4 * trials, estimator
        )
        gains = [
            one - needed_snr_db(radar, angle, *options) for angle in (0, 3.6, 4.8, 14, 20, -85)
        ]
        print(f"{label:24}", *(f"{each:5.1f}" for each in gains), flush=True)


if __name__ == "__main__":
    section, *options = sys.argv[1:]
    globals()[section](options[0] if options else "ar", int(options[1]) if options[1:] else 200)
