"""Targets that fall anywhere in a Doppler bin, against the production search.

The search has no closed form, so whole primaries go through it, and the level at which each is
first found is closed in on by halving.
"""

import numpy as np

from anmf.detection import Design
from anmf.evaluation.simulation.clutter import Complexes, Reals
from anmf.model.grid import Axis, Grid
from anmf.model.options import ThresholdRule
from anmf.model.samples import Integers

_BRACKET_DB = -40.0, 62.4
_HALVINGS = 10


def bins_around(doppler: float, *, elements: int, pulses: int) -> tuple[Grid, Complexes]:
    """A bin and the two beside it, where its targets' peaks may land, with their vectors."""
    centres, broadside = doppler + np.arange(-1, 2) / pulses, np.zeros(1)
    grid = Grid(
        Axis(broadside, broadside, broadside, elements),
        Axis(centres, centres - 0.5 / pulses, centres + 0.5 / pulses, pulses),
    )
    return grid, np.asarray(grid.steering(np.column_stack([0 * centres, centres])), complex)


def echoes_in_middle_bin(grid: Grid, rng: np.random.Generator, size: tuple[int, ...]) -> Complexes:
    """(*size, N): of power 1 a sample, at random Dopplers and phases."""
    dopplers = rng.uniform(grid.temporal.low[1], grid.temporal.high[1], size)
    vectors = grid.steering(np.stack([0 * dopplers, dopplers], axis=-1))
    return np.asarray(vectors * np.exp(2j * np.pi * rng.random((*size, 1))))


def crossings(
    designed: Design, grid: Grid | None, primaries: Complexes, pfa: float, rule: ThresholdRule
) -> Integers:
    """How many bins each of the primaries (windows, trials, N) crosses in."""
    rows = designed.scan(primaries, pfa=pfa, rule=rule, grid=grid).peaks.row
    return np.bincount(rows, minlength=primaries[..., 0].size).reshape(primaries.shape[:2])


def needed_levels(
    designed: Design,
    grid: Grid | None,
    clutter: Complexes,
    echoes: Complexes,
    *,
    around_db: float,
    pfa: float,
    rule: ThresholdRule = "calibrated",
) -> Reals:
    """The SCR in dB, to 0.05, from which each trial crosses; infinite far above `around_db`."""
    low, high = (np.full(clutter.shape[:2], around_db + end) for end in _BRACKET_DB)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        primaries = clutter + 10 ** (middle[..., None] / 20) * echoes
        found = crossings(designed, grid, primaries, pfa, rule) > 0
        low, high = np.where(found, low, middle), np.where(found, middle, high)
    return np.where(high < around_db + _BRACKET_DB[1], (low + high) / 2, np.inf)


def level_for(levels: Reals, probability: float) -> tuple[float, Reals]:
    """The SCR that finds this share of the trials, and each window's pull on it, as in `Trials`."""
    step = min(probability, 1 - probability) / 4
    below, level, above = np.quantile(
        levels, probability + step * np.arange(-1, 2), method="inverted_cdf"
    )
    if not np.isfinite(level):
        return np.inf, np.zeros(len(levels))
    slope = (above - below) / (2 * step) if np.isfinite(above) else (level - below) / step
    return float(level), (probability - np.mean(levels <= level, axis=1)) * slope
