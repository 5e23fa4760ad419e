"""The figures of docs/reference/objects.md.

python -m benchmarks.studies.objects SECTION [TRIALS]

The sections are street, speed, and the names of `SETUPS`.
"""

import sys
import timeit
from functools import partial

import numpy as np

from anmf.chain.objects import find_objects
from anmf.config.channel import ChannelConfig
from benchmarks.studies.object_trials import (
    SCENES,
    STREET_FIELDS,
    Setup,
    normalised_errors,
    street_answer,
    trials,
)

SETUPS = {
    "array": Setup(),
    "element": Setup(elements=1),
    "neighbours": Setup(elements=1, neighbours=32),
    "metre": Setup(elements=1, cell_m=1, range_m=60),
    "coarse": Setup(elements=1, cell_m=5, range_m=300),
    "no_geometry": Setup(elements=1, tells_geometry=False),
}


def simulated(setup, count):
    print("Plots; share with the right count, too few and too many; RMS errors over deviations")
    for name, scene in SCENES.items():
        played = list(trials(setup, scene, count))
        excess = np.array([len(answer.objects) - len(bodies) for bodies, answer in played])
        plots = np.mean([len(answer.plots) for _, answer in played])
        shares = [np.mean(each) for each in (excess == 0, excess < 0, excess > 0)]
        errors = [
            normalised_errors(bodies[0], answer)
            for bodies, answer in played
            if len(bodies) == len(answer.objects) == 1 < len(answer.plots) and setup.tells_geometry
        ]
        rms = np.sqrt(np.mean(np.square(errors), axis=0)) if errors else []
        print(f"{name:36} {plots:4.1f} ", *(f"{each:5.2f}" for each in (*shares, *rms)), flush=True)


def street():
    answer = street_answer()
    print(f"{len(answer.plots)} plots")
    for found in answer.objects:
        print(
            f"{found.range_m:5.1f} m {found.range_rate_mps:+5.1f} m/s {found.angle_deg:+4.0f}°",
            f"{found.plot_count:3} plots over {found.range_extent_m:.1f} m",
        )


def speed():
    config, plots = ChannelConfig(**STREET_FIELDS), street_answer().plots
    for name, some in ("one", plots[:1]), ("4 close", plots[:4]), ("street", plots):
        seconds = timeit.repeat(partial(find_objects, some, [], config), number=1, repeat=500)
        print(f"{name}, {len(some)} plots: median {1000 * np.median(seconds):.2f} ms")


if __name__ == "__main__":
    section, *options = sys.argv[1:]
    if section in SETUPS:
        simulated(SETUPS[section], int(options[0]) if options else 100)
    else:
        {"street": street, "speed": speed}[section]()
