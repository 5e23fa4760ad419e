"""The estimator "ar" alone, on given windows, with no exclusion and no feedback.

That is quick, so each row is tested with several targets, and a tenth of a decibel shows. The rate
is at a wanted 1e-4, or 1e-3 on recordings. The gain is over cell averaging on the same rows, with
both thresholds set afterwards for a rate of 1e-3.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from anmf.detection import doppler_steering
from anmf.detection.estimators import make_design
from anmf.detection.scans import Peaks
from anmf.detection.windows import Windows
from anmf.evaluation import fft_cfar
from anmf.evaluation.simulation.clutter import (
    Texture,
    complex_normal,
    draw_clutter,
    draw_gaussian_spectrum,
    draw_tones,
)
from anmf.evaluation.simulation.scenes import build_scene
from anmf.model.banks import DopplerBank
from anmf.model.grid import bank_grid, wrapped
from anmf.model.samples import Floats, Integers, Samples
from benchmarks.scoreboard import data
from benchmarks.scoreboard.scores import Score

_EQUAL_RATE, _LOOSEST = 1e-3, 3e-3
_TESTS, _MOST_ROWS, _TARGETS, _SHARING = 1_000_000, 64_000, 4000, 8


@dataclass(frozen=True)
class Scene:
    name: str
    windows: Windows
    primaries: Samples
    """(windows, K, N). Several that share a window save time."""
    levels_db: tuple[float, float]
    """Of the targets, in a sample."""
    pfa: float = 1e-4
    dopplers: Floats | None = None
    """Of the targets in each window's primaries. By default they are random."""
    beyond: float = 0.0
    """Dopplers nearer to zero hold real echoes, and are not scored."""
    companions: int = 0
    """Further targets in each target's row, as strong as it and a quarter of a cycle apart."""

    def score(self) -> Score:
        count, each, pulses = self.primaries.shape
        tests, every = self.primaries.size * (1 - 2 * self.beyond), np.arange(count).repeat(each)
        clear, hits = self.primaries.reshape(-1, pulses), round(_EQUAL_RATE * tests)
        loose = np.sort(self._peaks(every, clear, _LOOSEST).p_value)
        cells, dopplers, rows = self._targets
        peaks = self._peaks(cells, rows, loose[hits] if hits < len(loose) else _LOOSEST)
        near = np.abs(wrapped(peaks.doppler - dopplers[peaks.row])) < 1 / pulses
        found = len(np.unique(peaks.row[near])) / len(rows)
        rival_found, rival_rate = self._rival
        return Score(
            self.name,
            gain_db=float((found - rival_found) * np.ptp(self.levels_db)),
            rate=len(self._peaks(every, clear, self.pfa).row) / tests / self.pfa,
            rival_rate=rival_rate,
        )

    def _peaks(self, cells: Integers, rows: Samples, pfa: float) -> Peaks:
        pulses = rows.shape[1]
        grid = bank_grid(DopplerBank(doppler_bins=pulses), pulses)
        bank = doppler_steering(grid.doppler, pulses) / np.sqrt(pulses)
        design = make_design(self.windows, bank, estimator="ar", rho=None)
        peaks = design.scan(rows, cells, pfa=pfa, grid=grid).peaks
        return peaks.take(np.abs(peaks.doppler) >= self.beyond)

    @cached_property
    def _targets(self) -> tuple[Integers, Floats, Samples]:
        rng, (count, each, pulses) = np.random.default_rng(1), self.primaries.shape
        cells = np.sort(rng.integers(count, size=_TARGETS // _SHARING)).repeat(_SHARING)
        dopplers = rng.uniform(self.beyond, 1 - self.beyond, _TARGETS)
        dopplers = dopplers if self.dopplers is None else self.dopplers[cells]
        sizes = 10 ** (rng.uniform(*self.levels_db, (_TARGETS, 1)) / 20)
        rows = self.primaries[cells, np.arange(_TARGETS) % each]
        lines = dopplers + np.arange(1 + self.companions)[:, np.newaxis] / 4
        return cells, dopplers, rows + sizes * draw_tones(rng, lines, pulses).sum(axis=0)

    @cached_property
    def _rival(self) -> tuple[float, float]:
        """The share that it finds, and its rate under the textbook threshold."""
        (count, length), pulses = self.windows.index.shape, self.primaries.shape[2]

        def power(rows: Samples) -> Floats:
            return fft_cfar.doppler_power(rows[..., np.newaxis, :], padding=2)[..., 0, :]

        starts = np.arange(count + 1) * length
        weights = np.full(count * length, 1 / length), self.windows.index.ravel(), starts
        means = sparse.csr_array(weights, shape=(count, len(self.windows.rows)))
        level = means @ power(self.windows.rows)
        ratios = (power(self.primaries) / level[:, np.newaxis]).reshape(-1, 2 * pulses)
        scored = np.abs(np.fft.fftfreq(2 * pulses)) >= self.beyond
        is_peak = (ratios > np.roll(ratios, 1, 1)) & (ratios > np.roll(ratios, -1, 1)) & scored
        threshold = np.sort(ratios[is_peak])[-round(_EQUAL_RATE * len(ratios) * scored.sum() / 2)]
        cells, dopplers, rows = self._targets
        near = np.abs(wrapped(np.fft.fftfreq(2 * pulses) - dopplers[:, np.newaxis])) < 1 / pulses
        found = (near & (power(rows) > threshold * level[cells])).any(axis=1)
        textbook = fft_cfar.threshold_factor("ca", self.pfa, length)
        return float(found.mean()), float(np.mean(ratios[:, scored] > textbook) / self.pfa)


def _in_order(
    name: str, rows: Samples, length: int, levels_db: tuple[float, float], sharing: int = _SHARING
) -> Scene:
    """The primaries train on the rows before them."""
    first = np.arange(length, len(rows) - sharing, sharing)[:, np.newaxis]
    index = (first - length + np.arange(length)).astype(np.int32)
    return Scene(name, Windows(rows, index), rows[first + np.arange(sharing)], levels_db)


def _between(name: str, rows: Samples, levels_db: tuple[float, float]) -> Scene:
    """Six primaries train on 16 rows on each side, the nearest last."""
    first = np.arange(16, len(rows) - 22, 6)[:, np.newaxis]
    offsets = np.ravel([-np.arange(16, 0, -1), 5 + np.arange(16, 0, -1)], "F")
    windows = Windows(rows, (first + offsets).astype(np.int32))
    return Scene(name, windows, rows[first + np.arange(6)], levels_db)


def _recorded(name: str, pulses: int, length: int, order: str) -> Scene:
    rows = data.blocks(name, pulses)
    played = rows if order == "staring" else np.random.default_rng(0).permutation(rows)
    scene = _in_order(f"{name}, {pulses} pulses, {order}", played, length, (-40, 20), sharing=1)
    return replace(scene, pfa=1e-3)


def _simulated(pulses: int) -> Iterator[Scene]:
    rng, count = np.random.default_rng(pulses), min(_TESTS // pulses, _MOST_ROWS)
    noise, sea = complex_normal(rng, (count, pulses)), draw_gaussian_spectrum(rng, (count, pulses))
    row, time = np.arange(count)[:, np.newaxis], np.arange(pulses)
    weak = 10 * np.log10(3 / pulses)
    wide, narrow = (weak - 10, weak + 60), (weak, weak + 15)

    def named(text: str) -> str:
        return f"{text}, {pulses} pulses"

    def moved(dopplers: Floats) -> Samples:
        return sea * np.exp(2j * np.pi * dopplers * time) + noise

    texture = np.sqrt(rng.gamma(0.5, 2, (count, 1)))
    yield _in_order(named("noise"), noise, 32, narrow)
    yield _in_order(named("steady clutter"), sea + noise, 32, wide)
    yield _in_order(named("steady clutter, 8 rows"), sea + noise, 8, wide)
    yield _in_order(named("spiky clutter and noise"), (sea + noise) * texture, 16, wide)
    yield _in_order(named("spiky clutter over steady noise"), sea * texture + noise, 32, wide)
    for rise_db in 3, 14:
        steady = _in_order(named(f"noise that has risen by {rise_db} dB"), noise, 32, narrow)
        risen = steady.primaries[: len(steady.primaries) // 2] * 10 ** (rise_db / 20)
        windows = Windows(noise, steady.windows.index[: len(risen)])
        levels = narrow[0] + rise_db, narrow[1] + rise_db
        yield Scene(steady.name, windows, risen, levels)
    exponential = build_scene("toeplitz", pulses).covariance
    paper = draw_clutter(rng, exponential, (count,), Texture.parse("k:0.5"))
    yield _in_order(named("the paper's clutter"), paper, 16, (weak - 35, weak + 25))
    if pulses < 16:
        return
    yield _in_order(named("scattered Dopplers"), moved(rng.normal(0, 0.02, (count, 1))), 32, wide)
    yield _in_order(
        named("drifting Doppler"), moved(0.1 * np.sin(row / 40))[: count // 2], 32, wide, 2
    )
    for level_db in 30, 50:
        edges = 10 ** (level_db / 20 - 1.5) * sea * (row % 128 < 64) + noise
        yield _between(named(f"{level_db} dB edges"), edges, wide)
    echoes = 10 ** rng.uniform(0, 2.5, (count, 1)) * (rng.random((count, 1)) < 0.2)
    static = _between(named("static echoes"), noise + echoes * noise[::-1, :1], narrow)
    yield replace(static, beyond=2 / pulses)
    few = count // 4
    crowded = _in_order(named("three targets in a cell"), noise[:few], 32, (weak, weak + 30))
    yield replace(crowded, companions=2)
    for background, rows in ("noise", noise[:few]), ("clutter", (sea + noise)[:few]):
        for held in 1, 3:
            name = named(f"a target in {held} training row(s), in {background}")
            yield _masked(name, rng, rows, held, narrow)


def _masked(
    name: str, rng: np.random.Generator, rows: Samples, held: int, levels_db: tuple[float, float]
) -> Scene:
    """So many of 32 training rows hold a target of 20 to 60 dB, at the Doppler that is tested."""
    pulses, holding = rows.shape[1], np.arange(0, len(rows) - held, 32)
    dopplers, trained = rng.uniform(0.2, 0.8, len(holding)), rows.copy()
    sizes = 10 ** rng.uniform(1, 3, (len(holding), 1)) / np.sqrt(pulses)
    for offset in range(held):
        trained[holding + offset] += sizes * draw_tones(rng, dopplers, pulses)
    scene = _in_order(name, rows, 32, (levels_db[0], levels_db[1] + 30))
    windows = Windows(trained, scene.windows.index)
    return replace(scene, windows=windows, dopplers=dopplers[windows.index[:, -1] // 32])


def recorded(pulses: int, order: str) -> Iterator[Score]:
    """The mean over the sea and lake series, of which Yantai is too short for 64 pulses."""
    length, names = (64, data.SERIES) if pulses < 64 else (32, data.SERIES[:-1])
    scores = [_recorded(name, pulses, length, order).score() for name in names]
    means = np.mean([(each.gain_db, each.rate, each.rival_rate) for each in scores], axis=0)
    yield Score(f"sea and lake, {pulses} pulses, {order}", None, None, *means.tolist())


def simulated(pulses: int, only: str | None = None) -> Iterator[Score]:
    for scene in _simulated(pulses):
        if only is None or scene.name == f"{only}, {pulses} pulses":
            yield scene.score()


JOBS = [(recorded, pulses, order) for pulses in (16, 64) for order in ("staring", "scanning")]
JOBS += [(simulated, pulses) for pulses in (8, 16, 128)]
