"""The observed false-alarm rate, and the correction that steers it to the wanted one.

Thresholds are designed for pfa × exp(correction). Each write moves the correction by

    (expected − observed crossings) / (1 / STEP + expected / LOOP_GAIN)

This is an integrator: while it stays inside its bounds, observed and expected crossings cannot
drift apart, whatever the clutter. A target's narrow crossings look just like false alarms, so both
leave out the places where targets are: rows with a sure detection, cells that keep crossing, and
the sectors of the bank in which crossings gather.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from anmf.config.channel import MAX_PFA, MIN_PFA, ChannelConfig
from anmf.detection.scans import Peaks, Scan
from anmf.model.samples import Floats, Integers, Mask

# What one crossing moves the correction by. On steady clutter it then wanders by √(STEP / 2).
STEP = 0.1
# The largest share of a relative error that one write corrects, however many tests it has.
LOOP_GAIN = 0.25
BOUNDS = math.log(1e-4), math.log(10)

# A write counts for at most 1 + BURST × expected crossings, so a crowd that arrives does little.
BURST = 4
# A row whose p-value is this far below pfa is a target: a false alarm rarely passes by so much.
TARGET_MARGIN = 1e-3
# A cell's hit rate counts its rows that crossed, among about this many of its latest.
HIT_ROWS = 64
# A cell is occupied from this many times the hits of false alarms, and this many more.
OCCUPIED_RATIO, OCCUPIED_HITS = 5, 4
# The bank is cut into so many sectors. One is occupied likewise: from that many times the crossings
# of a quiet one, and that many more, on top of the false alarms that the whole bank is allowed.
SECTORS = 16
# What occupies a sector may be bursts of clutter after all, and nothing then watches their rate.
MOST_WHILE_OCCUPIED = math.log(2)
# So many cells doing the same thing at once are a change of clutter, if they are most of the frame.
CLUTTER_CHANGE_CELLS = 8
# The recent rates cover about this many expected crossings.
RECENT_CROSSINGS = 200
# Quiet writes lift the correction off a bound for a moment. It has left once it is this far away.
LEFT_BOUND = 1.0


class Rate(msgspec.Struct, frozen=True):
    """Counts of every row, and as `clutter` and `recent` of those that do not look like targets.

    A strong false alarm looks like a target, so the true false-alarm rate lies between the two.
    """

    tests: int = 0
    crossings: int = 0
    clutter_tests: int = 0
    clutter_crossings: int = 0
    recent_tests: float = 0.0
    recent_crossings: float = 0.0
    recent_all_tests: float = 0.0
    recent_all_crossings: float = 0.0
    correction: float = 0.0
    saturated: bool = False
    allowed: float = 0.0
    """The false alarms that were wanted in about the latest `HIT_ROWS` writes."""
    sector_hits: tuple[float, ...] = ()
    """The crossings of those writes."""
    sector_corrections: tuple[float, ...] = ()
    """What each sector has added to the correction over those writes."""

    def effective(self, pfa: float) -> float:
        if not self.correction:
            return pfa
        return min(max(pfa * math.exp(self.correction), MIN_PFA), MAX_PFA)

    def since(self, before: "Rate") -> "Rate":
        counts = "tests", "crossings", "clutter_tests", "clutter_crossings"
        return Rate(**{name: getattr(self, name) - getattr(before, name) for name in counts})


@dataclass(frozen=True)
class Scores:
    """Non-zero rows, each tested across the bank against a design that had not seen it."""

    peaks: Peaks
    hit_rate: Floats
    """Of each row's cell, before this write."""
    tested: Mask
    """The vectors of the bank that were tested."""
    in_clutter: Callable[[], Mask]
    """The vectors at the Dopplers of moving clutter. It takes an FFT, and is seldom needed."""

    @property
    def crossed(self) -> Mask:
        return np.bincount(self.peaks.row, minlength=len(self.hit_rate)) > 0

    def take(self, rows: Mask) -> "Scores":
        peaks = self.peaks.take(rows[self.peaks.row])
        peaks = replace(peaks, row=(np.cumsum(rows) - 1)[peaks.row])
        return Scores(peaks, self.hit_rate[rows], self.tested, self.in_clutter)


def correction_bounds(pfa: float) -> tuple[float, float]:
    return max(BOUNDS[0], math.log(MIN_PFA / pfa)), min(BOUNDS[1], math.log(MAX_PFA / pfa))


def p_value_power(pfa: float, effective_pfa: float) -> float:
    """The power of a p-value that keeps it in [0, 1] and makes it `pfa` at the threshold."""
    return math.log(pfa) / math.log(effective_pfa)


def rescaled(scan: Scan, pfa: float, effective_pfa: float) -> Scan:
    """With p-values that are below `pfa` just where the scan at `effective_pfa` crosses."""
    p_value = scan.peaks.p_value ** p_value_power(pfa, effective_pfa)
    return replace(scan, peaks=replace(scan.peaks, p_value=p_value))


def is_clutter_change(cells: Mask) -> bool:
    return bool(cells.sum() >= max(CLUTTER_CHANGE_CELLS, len(cells) / 2))


def next_hit_rates(hit_rate: Floats, crossed_share: Mask | float, rows: int) -> Floats:
    """After `rows` more rows, of which this share crossed."""
    kept = (1 - 1 / HIT_ROWS) ** rows
    return hit_rate * kept + HIT_ROWS * (1 - kept) * crossed_share


def observed(
    rate: Rate, scores: Scores, config: ChannelConfig, *, one_cell: bool, skirt: int | None = None
) -> Rate:
    """The rate after one write.

    In a range profile, a target also takes up `skirt` rows on each side of its own. None is for
    cells that are too few to tell a target that roams from a burst of clutter: all sectors count.
    """
    peaks, vectors, pfa = scores.peaks, int(scores.tested.sum()), config.pfa
    tests, crossings = len(scores.hit_rate) * vectors, len(peaks.row)
    count = min(SECTORS, len(scores.tested))
    sector = np.arange(len(scores.tested)) * count // len(scores.tested)
    hits = _faded(rate.sector_hits) + np.bincount(sector[peaks.vector], minlength=count)
    allowed = (1 - 1 / HIT_ROWS) * rate.allowed + tests * pfa
    usual = allowed + OCCUPIED_RATIO * np.sort(hits)[count // 4]
    crowded = (hits > usual + OCCUPIED_HITS) & (skirt is not None)
    free = _free_sectors(crowded, lambda: sector[scores.in_clutter()])

    sure = peaks.p_value < TARGET_MARGIN * pfa
    occupied = scores.hit_rate > _hit_rate_of_a_target(pfa, vectors)
    clutter = ~occupied if one_cell or not is_clutter_change(occupied) else np.ones_like(occupied)
    clutter[peaks.row[sure | ~free[sector[peaks.vector]]]] = False
    if skirt and not clutter.all():
        taken = np.flatnonzero(~clutter)[:, np.newaxis] + np.arange(-skirt, skirt + 1)
        clutter[taken.clip(0, len(clutter) - 1)] = False
    tried = np.count_nonzero(clutter) * free * np.bincount(sector[scores.tested], minlength=count)
    crossed = np.bincount(sector[peaks.vector[clutter[peaks.row]]], minlength=count)
    clutter_tests, false_alarms = int(tried.sum()), int(crossed.sum())

    correction, saturated, recent = rate.correction, False, np.zeros(0)
    if config.feedback:
        expected = clutter_tests * pfa
        counted = min((1 + BURST * expected) / max(false_alarms, 1), 1)
        steps = (tried * pfa - counted * crossed) / (1 / STEP + expected / LOOP_GAIN)
        recent = _faded(rate.sector_corrections) + steps
        # A target crosses for a while before its sector counts as occupied. That is taken back.
        correction += float(steps.sum() - recent[~free].sum())
        low, high = correction_bounds(pfa)
        ceiling = high if free.all() else min(high, MOST_WHILE_OCCUPIED)
        correction, recent = min(max(correction, low), ceiling), recent * free
        from_bound = min(correction - low, high - correction)
        saturated = bool(correction) and from_bound <= LEFT_BOUND * rate.saturated
    kept = math.exp(-tests * pfa / RECENT_CROSSINGS)
    return Rate(
        tests=rate.tests + tests,
        crossings=rate.crossings + crossings,
        clutter_tests=rate.clutter_tests + clutter_tests,
        clutter_crossings=rate.clutter_crossings + false_alarms,
        recent_tests=rate.recent_tests * kept + clutter_tests,
        recent_crossings=rate.recent_crossings * kept + false_alarms,
        recent_all_tests=rate.recent_all_tests * kept + tests,
        recent_all_crossings=rate.recent_all_crossings * kept + crossings,
        correction=correction,
        saturated=saturated,
        allowed=allowed,
        sector_hits=tuple(hits.tolist()),
        sector_corrections=tuple(recent.tolist()),
    )


def _faded(by_sector: tuple[float, ...]) -> Floats:
    return np.asarray((1 - 1 / HIT_ROWS) * np.array(by_sector or 0.0))


def _free_sectors(occupied: Mask, of_clutter: Callable[[], Integers]) -> Mask:
    """Those that are not occupied, nor beside one that is.

    A walker's limbs and its echoes off walls cross narrowly, now in this cell and now in that, but
    all near the Doppler of its body. So do the spikes of a sea, which must count. Sectors in and
    beside moving clutter are therefore always free.
    """

    def with_both_sides(sectors: Integers) -> Mask:
        chosen = np.zeros(len(occupied), bool)
        chosen[(sectors[:, np.newaxis] + np.arange(-1, 2)) % len(occupied)] = True
        return chosen

    if not occupied.any():
        return ~occupied
    clutter = with_both_sides(of_clutter())
    return clutter | ~with_both_sides(np.flatnonzero(occupied & ~clutter))


def _hit_rate_of_a_target(pfa: float, vectors: int) -> float:
    """It is never more than halfway from that of false alarms to the top."""
    usual = HIT_ROWS * (1 - (1 - pfa) ** vectors)
    return min(OCCUPIED_RATIO * usual + OCCUPIED_HITS, (usual + HIT_ROWS) / 2)
