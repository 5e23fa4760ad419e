"""Seeded trials of the search, which the tests run small and the study large."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import TypeAdapter

from anmf.detection import design
from anmf.detection.scans import Peaks
from anmf.evaluation.simulation.clutter import Texture, draw_clutter, jammer_covariance
from anmf.evaluation.simulation.scenes import build_scene
from anmf.model.banks import SteeringBank, steering_bank
from anmf.model.grid import bank_grid
from tests.support.signals import noise

SPACE_TIME = {"spatial_frequency": {"bins": 4}, "doppler": {"bins": 4}, "elements": 4}
ANGLES = {"angle_deg": {"first": -60, "last": 60, "count": 25}}


@dataclass(repr=False)
class Trial:
    """`windows` designs of one clutter, each of which tests `tests` primaries."""

    dimension: int = 16
    window: int | None = None
    clutter: str = "white"
    estimator: str = "rte"
    bank: dict | None = None
    rule: str = "calibrated"
    windows: int = 100
    tests: int = 10
    seed: int = 0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        bank = TypeAdapter(SteeringBank).validate_python(
            self.bank or {"doppler_bins": self.dimension}
        )
        self.grid = bank_grid(bank, self.dimension)
        self.vectors = steering_bank(bank, self.dimension)

    def __repr__(self):
        bank = " × ".join(str(size) for size in self.grid.shape if size > 1) or 1
        return f"{self.estimator}, N = {self.dimension}, {self.clutter}, {bank} bins"

    @cached_property
    def covariance(self):
        """Scaled so that the noise, or else the weakest direction, has power 1."""
        if self.clutter == "static":
            covariance = jammer_covariance(self.dimension, frequencies=[0], jnr_db=40)
        else:
            covariance = build_scene(self.clutter, self.dimension).covariance
        return covariance / np.linalg.eigvalsh(covariance)[0]

    @cached_property
    def secondary(self):
        return self.draw(self.window or 2 * self.dimension, spiky=self.estimator == "rte")

    @cached_property
    def design(self):
        return design(
            self.secondary, self.vectors, estimator=self.estimator, threshold_rule=self.rule
        )

    def draw(self, count=None, *, spiky=False):
        texture = Texture.parse("k:0.5" if spiky else "gaussian")
        return draw_clutter(self.rng, self.covariance, (self.windows, count or self.tests), texture)

    def scan(self, primaries, pfa, *, search=True):
        grid = self.grid if search else None
        return self.design.scan(primaries, pfa=pfa, rule=self.rule, grid=grid)

    def peaks(self, primaries, pfa, *, search=True):
        return self.scan(primaries, pfa, search=search).peaks

    def false_alarms(self, pfa, *, search=True):
        """The peaks in each bin over the number wanted."""
        peaks = self.peaks(self.draw(spiky=self.estimator == "rte"), pfa, search=search)
        counts = np.bincount(peaks.vector, minlength=len(self.vectors))
        return counts / (pfa * self.windows * self.tests)

    def weighted_false_alarms(self, pfa, *, search=True):
        """The same by importance sampling, which reaches any rate; and the mean's standard error.

        A false alarm takes a primary that is strong along some tone, and mostly a window that is
        weak along it. Both are drawn so, and weighted by their density in plain clutter over that
        in the mixture of all tones and levels. The RTE ignores texture, so there is none.
        """
        dimension, length = self.dimension, self.window or 2 * self.dimension
        samples = [axis.samples for axis in self.grid.axes]
        sizes = [1 if each == 1 else each * (8 if min(samples) == 1 else 4) for each in samples]
        lattice = self.grid.steering(np.indices(sizes).reshape(2, -1).T / sizes)
        factor = np.linalg.cholesky(self.covariance)
        tones = np.linalg.solve(factor, lattice.T).T
        tones /= np.linalg.norm(tones, axis=1, keepdims=True)
        drawn = self.rng.choice(tones, (self.windows, 1))
        weak = np.exp(-np.array([0, 1.5, 3, 4.5]) / np.sqrt(length))
        strong = 1 + dimension * np.expm1(-np.log(pfa) / dimension) * np.array([0, 1, 3, 9])

        def white(count, power):
            rows = noise(self.rng, self.windows, count, dimension)
            return rows + (np.sqrt(power) - 1) * np.vecdot(drawn, rows)[..., None] * drawn

        secondary = white(length, self.rng.choice(weak, (self.windows, 1, 1)))
        primaries = white(self.tests, self.rng.choice(strong, (self.windows, self.tests, 1)))
        power = np.vecdot(tones, tones @ (secondary.mT @ secondary.conj()).mT).real[:, None]
        of_window = np.mean([g**-length * np.exp((1 - 1 / g) * power) for g in weak], axis=0)
        t2 = (
            np.abs(primaries @ tones.conj().T) ** 2
            / np.vecdot(primaries, primaries).real[..., None]
        )
        of_primary = sum((1 - t2 * (1 - 1 / g)) ** -dimension / g for g in strong) / len(strong)
        weights = 1 / (of_window * of_primary).mean(axis=-1).ravel()

        options = {"estimator": self.estimator, "threshold_rule": self.rule}
        fitted = design(secondary @ factor.T, self.vectors, **options)
        grid = self.grid if search else None
        peaks = fitted.scan(primaries @ factor.T, pfa=pfa, rule=self.rule, grid=grid).peaks
        ratios = np.zeros((self.windows, len(self.vectors)))
        np.add.at(ratios, (peaks.row // self.tests, peaks.vector), weights[peaks.row])
        ratios /= pfa * self.tests
        return ratios.mean(axis=0), ratios.mean(axis=1).std() / np.sqrt(self.windows)

    def positions(self, low=-0.5, high=0.5):
        """At random, along the axes that the snapshots have."""
        axes = [axis.samples > 1 for axis in self.grid.axes]
        return self.rng.uniform(low, high, (self.windows, self.tests, 2)) * axes

    def echo(self, positions, level_db):
        """`level_db` above the noise in one sample, at a random phase."""
        phases = np.exp(2j * np.pi * self.rng.random((*positions.shape[:-1], 1)))
        return 10 ** (np.asarray(level_db)[..., None] / 20) * phases * self.grid.steering(positions)

    def score(self, targets, pfa, echoes=None):
        """For (positions, level_db) pairs: which each row found, and how many other peaks it has.

        A target is found by exactly one peak within three quarters of a resolution cell.
        """
        echoes = sum(self.echo(*target) for target in targets) if echoes is None else echoes
        primaries = self.draw() + echoes
        peaks, rows = self.peaks(primaries, pfa), self.windows * self.tests
        at = np.nan_to_num(np.column_stack([peaks.spatial_frequency, peaks.doppler]))
        near = [
            self.grid.separation(at, true.reshape(-1, 2)[peaks.row]) < 0.75 for true, _ in targets
        ]
        found = np.array([np.bincount(peaks.row[each], minlength=rows) == 1 for each in near])
        return found, np.bincount(peaks.row[~np.any(near, axis=0)], minlength=rows)


@dataclass(repr=False)
class UnevenTrial(Trial):
    """The clutter's power is gamma-distributed from row to row, over noise that is steady."""

    clutter: str = "spectrum:cnr_db=30"
    shape: float = 0.5

    def draw(self, count=None, **_):
        size, texture = (self.windows, count or self.tests), Texture.parse(f"k:{self.shape}")
        clutter = self.covariance - 0.999 * np.eye(self.dimension)
        thermal = noise(self.rng, *size, self.dimension)
        return draw_clutter(self.rng, clutter, size, texture) + thermal

    def on_and_off_the_clutter(self, pfa, *, search=True):
        """`false_alarms` within 0.1 of zero Doppler, and beyond."""
        ratios = self.false_alarms(pfa, search=search)
        on = np.abs(np.fft.fftfreq(self.dimension)) < 0.1
        return ratios[on].mean(), ratios[~on].mean()


@dataclass(repr=False)
class ServedTrial(Trial):
    """The same in frames, through a client. Each primary is a cell that trains on its history."""

    client: object = None

    def peaks(self, primaries, pfa, *, search=True):
        """A detection names only its vector, so the positions are the centres of bins."""
        history = self.secondary.repeat(primaries.shape[1], axis=0).swapaxes(0, 1)
        self.client.configure(
            "trial",
            dimension=self.dimension,
            window=len(history),
            min_snapshots=len(history),
            estimator=self.estimator,
            threshold_rule=self.rule,
            steering=self.bank or {"doppler_bins": self.dimension},
            pfa=pfa,
            search=search,
        )
        for frame in history:
            self.client.send_frame("trial", frame)
        found = self.client.send_frame("trial", primaries.reshape(-1, self.dimension)).detections
        self.client.delete_channel("trial")
        row, vector = np.array([(d.cell, d.steering_index) for d in found], int).reshape(-1, 2).T
        directions, dopplers = np.unravel_index(vector, self.grid.shape)
        centres = self.grid.temporal.centre[dopplers], self.grid.spatial.centre[directions]
        return Peaks(row, vector, np.array([d.p_value for d in found]), *centres)
