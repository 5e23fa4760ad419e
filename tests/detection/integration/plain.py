"""Integration as docs/reference/lasting.md states it, for a bank of N Doppler bins, in plain NumPy.

It shares no code and no constant with the package. Maps are cells × bins.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

EDGES = np.outer(2.0 ** np.arange(-2, 6), 1 + np.arange(8) / 8).ravel()
MIDDLES = (EDGES + np.append(EDGES[1:], 64)) / 2
HEIGHTS = 1 + np.arange(96) / 6


@dataclass
class Peak:
    cell: int
    bin: int
    high: tuple = ()
    known: bool = False
    frames: float = 0.0
    snr: float = 0.0
    absence: float = 0.0


class Plain:
    def __init__(self, cells, pulses, memory, pfa):
        self.memory, self.pfa, self.frames, self.peaks = memory, pfa, 0, []
        self.sums, self.occupancy = np.zeros((cells, pulses)), np.zeros(cells)
        self.power, self.contrasts = np.zeros(pulses), np.zeros((pulses, 64))
        self.moments, self.counts, self.places = np.zeros((pulses, 3)), np.zeros(96), 0.0
        apart = np.abs(np.subtract.outer(range(pulses), range(pulses)))
        self.apart = apart = np.minimum(apart, pulses - apart)
        self.sway, self.ring = (apart <= 2) * np.exp(-1.5 * apart), (apart >= 2) & (apart <= 6)
        width = max(pulses / 32, 1)
        self.alike = (apart < 3 * width) * np.exp(-((apart / width) ** 2) / 2)

    def evidence(self, power):
        samples = self.contrasts.sum(axis=1)
        overall = (self.power.sum() + 1) / (samples.sum() + 1)
        usual = (self.power + 16 * overall) / (samples + 16)
        contrast = power / usual / np.maximum(power / usual @ self.ring / self.ring.sum(0), 1)
        step = np.maximum(np.digitize(contrast, EDGES) - 1, 0)
        counts = self.alike @ self.contrasts
        above = np.triu(np.ones((64, 64)), 1) @ counts.T + counts.T / 2
        share = (above + 0.5 + 16 * np.exp(-MIDDLES)[:, None]) / (counts.sum(axis=1) + 16.5)
        return usual, step, -np.log(np.take_along_axis(share, step, axis=0))

    def summed(self, evidence, moves):
        odds, cells = np.exp((1 - 1 / self.memory) * self.sums), np.arange(len(self.sums))
        for column, move in zip(odds.T, moves, strict=True):
            column[:] = np.interp(cells - move, [-1, *cells, len(cells)], [1, *column, 1])
        odds = ndimage.convolve1d(odds, [0.03, 0.94, 0.03], axis=0, mode="nearest")
        a, most = 2 / (self.memory**0.5 + 1), 4 + 16 / self.memory**0.5
        mixed = odds @ self.sway / self.sway.sum(axis=0)
        return np.log(mixed) + a * (np.minimum(evidence, most) - 1 - a / 2)

    def scale(self, sums):
        overall = [1, sums.mean(), 1.4 * np.mean(np.minimum(sums - sums.mean(), 0) ** 2)]
        if self.moments.any():
            overall = self.moments.sum(axis=0) / self.moments[:, 0].sum()
        pooled = self.alike @ self.moments + 16 * self.memory * np.array(overall)
        return pooled[:, 1] / pooled[:, 0], np.sqrt(pooled[:, 2] / pooled[:, 0])

    def tail(self):
        """The height to which the rate is measured, and its logarithm as a function, or None."""
        count = max(2 * self.places / self.sums.size, 8 * self.memory)
        count = min(count, 5e-4 * self.places, self.counts.sum() / 10)
        if count < 2:
            return None
        logs = np.log((self.counts[::-1].cumsum()[::-1] + 0.5 / np.arange(1, 97)) / self.places)
        low, high = np.interp(-np.log(np.array([10, 1]) * count / self.places), -logs, HEIGHTS)
        k, anchor = 1.5 - 0.5 / self.memory, np.log(count / self.places)
        slope = np.log(10) / (high**k - low**k) / (1 + count**-0.5)

        def log_rate(y):
            continued = anchor - slope * (y**k - high**k)
            return continued if y > high else np.interp(y, HEIGHTS, logs)

        return high, log_rate

    @staticmethod
    def height(tail, rate):
        return optimize.brentq(lambda y: tail[1](y) - np.log(rate), 1, 1e3)

    def around(self, peaks):
        near = np.zeros(self.sums.shape, bool)
        for peak in peaks:
            near[max(peak.cell - 4, 0) : peak.cell + 5, self.apart[peak.bin] <= 4] = True
        return near

    def follow(self, places, moves):
        """Gives the peaks that have ended."""
        before, ended, self.peaks = self.peaks, dict(enumerate(self.peaks)), []
        for cell, bin_ in places:
            peak = Peak(cell, bin_)
            for at, old in enumerate(before):
                moved = old.cell + round(moves[old.bin])
                if abs(moved - cell) <= 2 and self.apart[old.bin, bin_] <= 2:
                    peak = replace(old, cell=cell, bin=bin_)
                    peak = peak if ended.pop(at, None) else replace(peak, high=(), known=False)
                    break
            self.peaks.append(peak)
        return ended.values()

    def step(self, statistic, moves):
        """The cell, the bin and the rate of each report, or None with no threshold."""
        memory, (cells, pulses) = self.memory, statistic.shape
        power, self.frames = (pulses - 1) * statistic**2 / (1 - statistic**2), self.frames + 1
        usual, step, evidence = self.evidence(power)
        sums = self.summed(evidence, moves)
        mean, deviation = self.scale(sums)
        y, tail = (sums - mean) / deviation, self.tail()
        is_peak = (sums == ndimage.maximum_filter(sums, 5, mode=("nearest", "wrap"))) & (y > 1)

        high, sure, lowest = 6.0, 9.5, 6.0
        if tail:
            high, sure = tail[0], self.height(tail, 1e-7)
            lowest = min(high, self.height(tail, 30 * self.pfa))
        places = sorted(map(tuple, np.argwhere(is_peak & (y > lowest))), key=lambda at: -y[at])
        ended = self.follow(places, moves)
        for peak in [*self.peaks, *ended]:
            s = max(peak.snr / max(peak.frames, 1) / usual[peak.bin], 0)
            relative = power[peak.cell, peak.bin] / usual[peak.bin]
            peak.absence = max(peak.absence + np.log(1 + s) - relative * s / (1 + s), 0)
        for peak in self.peaks:
            at = peak.cell, peak.bin
            peak.high += (y[at],) * int(y[at] > high)
            peak.known |= y[at] > sure or len(peak.high) > max(128, 4 * memory)
            peak.frames += 1 - peak.frames / memory
            peak.snr += power[at] - 1 - peak.snr / memory

        among = y.max(axis=1) > np.sort(y.max(axis=1))[-1 - cells // 20]
        self.occupancy += (among - self.occupancy) / min(self.frames, max(256, 4 * memory))
        free = ndimage.maximum_filter1d(self.occupancy, 3) < 0.501
        targets = [peak for peak in self.peaks if peak.known or len(peak.high) > max(memory / 2, 4)]
        clutter = free[:, None] & (step < 63) & ~self.around(targets)
        kept = 1 - 1 / (max(memory, 16) * max(32, 1024 / cells))
        self.power = kept * self.power + (clutter * np.minimum(power, 5 * usual)).sum(axis=0)
        self.contrasts *= kept
        np.add.at(self.contrasts, (clutter.nonzero()[1], step[clutter]), 1)
        if self.frames >= max(memory, 8):
            excess = np.minimum(y, 5) * deviation
            terms = np.ones_like(y), mean + excess, np.maximum(excess, 0) ** 2
            self.moments = kept * self.moments + (clutter * np.array(terms)).sum(axis=1).T
            counted = list(y[is_peak & clutter & (y <= high)])
            for peak in ended:
                if peak.high and free[peak.cell] and not peak.known:
                    counted += [np.mean(peak.high)] * len(peak.high)
            self.counts = kept * self.counts + np.histogram(counted, [*HEIGHTS, np.inf])[0]
            self.places = kept * self.places + clutter.sum()
            tail = tail or self.tail()

        limit = self.height(tail, self.pfa) if tail else np.inf
        for peak in [*self.peaks, *ended]:
            if tail and peak.absence > (12 if any(peak is each for each in self.peaks) else 6):
                hill = np.zeros(y.shape, bool)
                hill[peak.cell, peak.bin], raised = True, y > min(high, limit)
                for _ in range(cells + pulses):
                    hill |= ndimage.maximum_filter(hill, (3, 5), mode=("nearest", "wrap")) & raised
                sums = np.where(hill & raised, mean + min(high, limit) / 2 * deviation, sums)
        self.sums = np.rint(256 * np.minimum(sums, mean + 1.5 * limit * deviation)) / 256
        reported = [p for p in self.peaks if y[p.cell, p.bin] > limit and p.absence <= 12]
        return tail and [(p.cell, p.bin, np.exp(tail[1](y[p.cell, p.bin]))) for p in reported]
