"""What each mechanism is worth: a scene of the scoreboard, with it and without it.

python -m benchmarks.scoreboard.worth [MECHANISM ...]

A mechanism is taken out by giving its constants values at which it never acts. Kernels are compiled
with their constants, so each mechanism gets a process of its own.
"""

import importlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from math import inf
from typing import Any

from anmf.detection.threads import cpu_quota
from benchmarks.scoreboard import (
    boards,
    false_alarms,
    integration,
    moving_platform,
    real_targets,
    self_masking,
    windows,
)
from benchmarks.scoreboard.runner import Job, chosen, run_job
from benchmarks.scoreboard.scores import HEADINGS, Score

_AR, _CHAIN = "anmf.detection.autoregressive.", "anmf.chain."
_STARING, _SCANNING = ((windows.recorded, 16, order) for order in ("staring", "scanning"))
_LASTING, _WALKERS = (self_masking.lasting, "ar", 64, 12.5), (real_targets.walkers,)
_SUMS, _BINS = "anmf.detection.integration.", _CHAIN + "lasting.bins"
_SPHERE = integration.sphere, 16, 1e-2


def _window(scene: str, pulses: int = 16) -> Job:
    return windows.simulated, pulses, scene


# The module, the values that take the mechanism out, and the scenes that show its worth.
MECHANISMS: dict[str, tuple[str, dict[str, Any], list[Job]]] = {
    "texture": (_AR + "rows", {"_OWN_ORDER": 0}, [_window("50 dB edges")]),
    "recency": (_AR + "weights", {"_MEMORY": inf}, [(windows.recorded, 64, "staring")]),
    "predictable-rows": (
        _AR + "weights",
        {"_LOG_TARGET_RATIO": inf},
        [_window("a target in 3 training row(s), in noise")],
    ),
    "edge-exception": (_AR + "weights", {"MOST_TARGETS": 1.0}, [_window("50 dB edges", 128)]),
    "own-direction": (
        _AR + "weights",
        {"_NEARLY_WHITE": 0.0},
        [_window("a target in 1 training row(s), in clutter")],
    ),
    "censoring": (
        _AR + "levels",
        {"FEWEST_ROWS": 10**6},
        [_window("a target in 1 training row(s), in noise")],
    ),
    "spike-ratio": (_AR + "levels", {"_SPIKE_RATIO": 0.0}, [_SCANNING]),
    "drift": (_AR + "levels", {"_DRIFT_CORRELATION": inf}, [_STARING]),
    "followed": (_AR + "levels", {"_FOLLOWED": 0.0}, [_STARING]),
    "unevenness": (_AR + "levels", {"_UNEVENNESS_GAIN": 0.0}, [_SCANNING]),
    "long-rows": (
        _AR + "levels",
        {"_SHORT_ROW": 10**6},
        [_window("spiky clutter over steady noise", 128)],
    ),
    "local-excess": (_AR + "levels", {"_MOST_LOCAL": 0.0}, [_window("scattered Dopplers")]),
    "spill": (_AR + "levels", {"_SPILL_BINS": 0.0}, [_window("scattered Dopplers")]),
    "masked-tones": (_AR + "search", {"_MASKED_SHARE": 2.0}, [_window("steady clutter")]),
    "sharp-notches": (
        _AR + "search",
        {"_SHARP_NOTCH": inf},
        [(self_masking.strong, "ar", "boxcar")],
    ),
    "spike-margin": (_AR + "decisions", {"_SPIKE_MARGIN": 0.0}, [_SCANNING]),
    "noise-band": (_AR + "noise_band", {"_LEAST_WIDTH": inf}, [_window("30 dB edges", 128)]),
    "forecast": (_AR + "forecast", {"_MOST_WEIGHT": 0.0}, [_window("noise")]),
    "surprise": (
        _AR + "forecast",
        {"_SURPRISE": (1e30, 2e30)},
        [_window("noise that has risen by 14 dB")],
    ),
    "forecast-floor": (
        _AR + "forecast",
        {"_LEAST_BLEND": 0.0, "_SHORT_ROWS": (0, 1)},
        [_window("noise that has risen by 3 dB"), (windows.recorded, 8, "scanning")],
    ),
    "guard": (_CHAIN + "guard", {"OVER_CLUTTER": 1e30}, [(self_masking.strong, "ar", "boxcar")]),
    "hit-runs": (_CHAIN + "exclusion", {"_STARTING": 0}, [_LASTING]),
    "credit": (_CHAIN + "exclusion", {"_NEAR_MISS_COST": 99, "_MISS_COST": 99}, [_LASTING]),
    "near-misses": (_CHAIN + "exclusion", {"_NEAR_MISS_COST": 2}, [_LASTING]),
    "steady-doppler": (
        _CHAIN + "exclusion",
        {"_SAME_DOPPLER": 99},
        [(false_alarms.own_history, "file 30", "staring")],
    ),
    "certain-hits": (_CHAIN + "exclusion", {"_CERTAIN": -1}, [_WALKERS]),
    "first-hit-joins": (
        _CHAIN + "exclusion",
        {"_first_hit_joins": lambda config: False},
        [(false_alarms.own_history, "lake HV", "scanning")],
    ),
    "clutter-change": (
        _CHAIN + "feedback",
        {"CLUTTER_CHANGE_CELLS": inf},
        [(false_alarms.new_clutter,)],
    ),
    "sure-rows": (_CHAIN + "feedback", {"TARGET_MARGIN": 0}, [(false_alarms.among_targets,)]),
    "skirts": (
        _CHAIN + "control",
        {"_SKIRT_STRIDES": 0, "_LEAST_SKIRT": 0},
        [(false_alarms.among_targets,)],
    ),
    "occupied-cells": (
        _CHAIN + "feedback",
        {"_hit_rate_of_a_target": lambda pfa, vectors: inf},
        [_LASTING, _WALKERS],
    ),
    "occupied-sectors": (
        _CHAIN + "feedback",
        {"_free_sectors": lambda occupied, of_clutter: occupied | True},
        [_WALKERS],
    ),
    "moving-clutter": (
        _CHAIN + "spectra",
        {"_OVER_NOISE": inf},
        [(false_alarms.real_cells, "high sea", 64, 32)],
    ),
    "ceiling": (
        _CHAIN + "feedback",
        {"MOST_WHILE_OCCUPIED": inf},
        [(false_alarms.real_cells, "lake HH", 16, 32)],
    ),
    "bursts": (_CHAIN + "feedback", {"BURST": 1e9}, [_LASTING]),
    "space-time": (
        _CHAIN + "space_time",
        {"_WORTH_DB": inf},
        [(moving_platform.simulated, "slope 1", 8, 16), (moving_platform.mountaintop,)],
    ),
    "ridge-spikes": (
        _CHAIN + "beams",
        {"spike_factors": lambda rows, levels, weights, doppler: 1 + 0 * doppler},
        [(moving_platform.simulated, "spiky with internal motion", 8, 16)],
    ),
    "ghosts": (_CHAIN + "beams", {"_GHOST": 1e-9}, boards.JOBS),
    "contrast": (_BINS, {"_FEWEST_IN_RING": inf}, [_SPHERE]),
    "sway": (_BINS, {"_SWAY_DECAY": 30.0}, [_SPHERE]),
    "moves": (
        _BINS,
        {"_cells_a_second": lambda config: 0.0},
        [(integration.weak_targets, 64, "moving", None)],
    ),
    "own-scale": (
        _SUMS + "threshold",
        {"_PRIOR_SAMPLES": 10**12},
        [(integration.weak_targets, 32, "still", 2.0)],
    ),
    "known-targets": (
        _SUMS + "entry_points",
        {"_SURE_RATE": 1e-300, "_LIKELY_FRAMES": inf},
        [(integration.weak_targets, 16, "still", None)],
    ),
    "occupancy": (_SUMS + "sums", {"_HIGHEST_CELLS": 0.0}, [_SPHERE]),
    "highest-sum": (
        _SUMS + "entry_points",
        {"_CEILING": 1e6},
        [(integration.after_leaving, 12), _SPHERE],
    ),
    "absence": (_SUMS + "following", {"GONE": inf}, [(integration.after_leaving, 30), _SPHERE]),
}


def _with_all(jobs: list[Job]) -> dict[Job, list[Score]]:
    return {job: run_job(job) for job in dict.fromkeys(jobs)}


def _without(name: str) -> list[Score]:
    path, values, jobs = MECHANISMS[name]
    module = importlib.import_module(path)
    for constant, value in values.items():
        getattr(module, constant)  # one that was renamed must not pass for worthless
        setattr(module, constant, value)
    return [score for job in jobs for score in run_job(job)]


def main() -> None:
    names = chosen("benchmarks.scoreboard.worth", MECHANISMS)
    print("| Without |", " | ".join(HEADINGS), "|\n|" + " --- |" * (1 + len(HEADINGS)))
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(cpu_quota(), context, max_tasks_per_child=1) as pool:
        whole = pool.submit(_with_all, [job for name in names for job in MECHANISMS[name][2]])
        for name, lacking in zip(names, pool.map(_without, names), strict=True):
            usual = [score for job in MECHANISMS[name][2] for score in whole.result()[job]]
            for before, after in zip(usual, lacking, strict=True):
                pairs = zip(before.cells(), after.cells(), strict=True)
                cells = [a if a == b else f"{a} → {b}" for a, b in pairs]
                print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
