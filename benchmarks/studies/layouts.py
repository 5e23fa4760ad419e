"""Azimuth and elevation against their bounds, and false alarms, for arrays that are no line.

python -m benchmarks.studies.layouts
"""

import numpy as np

from anmf.evaluation.simulation.radar import Radar, Target, diffuse
from benchmarks.studies.plot_trials import channel_for, false_alarm_ratios

_TI = [(y + receiver / 2, z) for y, z in ((0, 0), (1, 0.5), (2, 0)) for receiver in range(4)]
# Each element's place in wavelengths, and the transmitters' delays.
LAYOUTS = {
    "plane of 4 × 4": ([(y / 2, z / 2) for y in range(4) for z in range(4)], (0,)),
    "L of 3": ([(0, 0), (0.5, 0.5), (0.5, 0)], (0,)),
    "L of 9": ([(k / 2, 0) for k in range(5)] + [(0, k / 2) for k in range(1, 5)], (0,)),
    "three transmitters": (_TI, (0, 1 / 3, 2 / 3)),
    "sparse line": ([(k / 2, 0) for k in (0, 1, 4, 9, 11)], (0,)),
    "ring of 7": (
        [(0.55 * np.cos(a), 0.55 * np.sin(a)) for a in np.arange(7) / 7 * 2 * np.pi],
        (0,),
    ),
}


def radar_for(name: str, cells: int = 48) -> Radar:
    places, delays = LAYOUTS[name]
    return Radar(cells, 16, len(places), delays=delays, positions=np.array(places, float))


def bounds_deg(radar: Radar, target: Target) -> np.ndarray:
    """Cramér and Rao's, from the numerical derivatives of the simulator's own echo."""
    at, step = np.array([target.angle_deg, target.doppler, target.elevation_deg]), 1e-6
    echo = radar.echo(*at).ravel()
    moved = at + step * np.eye(3)[: 2 + radar.positions[:, 1].any()]
    slopes = np.array([1j * echo, *((radar.echo(*each).ravel() - echo) / step for each in moved)])
    information = 2 * 10 ** (target.snr_db / 10) / len(echo) * (slopes.conj() @ slopes.T).real
    return np.append(np.sqrt(np.linalg.inv(information).diagonal()[1::2]), np.nan)[:2]


def errors_over_bounds(radar: Radar, trials: int, snr_db: float = 25) -> tuple[np.ndarray, ...]:
    """For azimuth and elevation: the RMS error over the bound, and over the stated deviation."""
    channel, rows = channel_for(radar, preset="recommended"), []
    for _ in range(trials):
        target = radar.random_target(snr_db, angles=(-45, 45))
        target = target._replace(
            elevation_deg=radar.rng.uniform(-30, 30) * radar.positions[:, 1].any()
        )
        plots = channel(radar.frame([target])).plots
        best = plots.snr_db.argmax()
        errors = (
            plots.angle_deg[best] - target.angle_deg,
            plots.elevation_deg[best] - target.elevation_deg,
        )
        stated = plots.angle_sd_deg[best], plots.elevation_sd_deg[best]
        rows.append((errors / bounds_deg(radar, target), np.divide(errors, stated)))
    return tuple(np.sqrt(np.mean(np.square(rows), axis=0)))


def main() -> None:
    print("| Layout | Over the bounds | Over the stated | Rates in noise | In clutter |")
    for name in LAYOUTS:
        rates = (
            [
                ratio
                for ratio, _ in false_alarm_ratios(
                    radar_for(name, 256), clutter, [1e-3, 1e-4], 150, "ar"
                )
            ]
            for clutter in (None, diffuse())
        )
        figures = *errors_over_bounds(radar_for(name), 200), *rates
        cells = (", ".join(f"{value:.2f}" for value in pair) for pair in figures)
        print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
