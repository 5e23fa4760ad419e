"""Choose the neighbours that train each cell, far enough apart to be independent."""

import math

import msgspec
import numpy as np

from anmf.config.channel import ChannelConfig
from anmf.detection.correlation import Likeness, needed_stride
from anmf.model.neighbours import MAX_STRIDE, Layout, nearest_rows
from anmf.model.samples import Floats, Integers, Samples

# A target between two cells reaches about half as far again as the correlation of the rows.
_GUARD_STRIDES = 1.5
# The correlation comes from the radar's range processing, which seldom changes.
_MEASURED_EVERY = 4


class Spacing(msgspec.Struct, frozen=True):
    """The correlation that a channel has found between training rows, and what it does about it."""

    correlation: tuple[float, ...] = ()
    stride: int = 1
    guard: int = 0
    kept_neighbours: float = msgspec.field(default=1.0, name="share")
    """The part of its neighbours that the stride leaves a cell. Below 1 in a short frame."""
    likeness: bytes = b""
    """The sums of recent frames, which a short frame is measured with."""
    cells: int = 0
    age: int = 0
    """Frames of that many cells since the last measurement."""
    block: int = 1
    fewest_rows: int | None = None
    """That a ready cell of the latest write was fitted to."""
    space_time: bool = False
    """Whether the latest frame's array was adapted in angle and Doppler together."""
    noisy_frames: int = 0
    """A bit for each of the latest frames, set if some of its pulses were far noisier."""

    @classmethod
    def at_first(cls, config: ChannelConfig) -> "Spacing":
        return cls(stride=config.training.stride or 1, guard=config.training.guard)

    def least_snapshots(self, config: ChannelConfig) -> int:
        """Spacing does not stop a cell from being tested, so it lowers `min_snapshots` alike."""
        return max(int(config.min_snapshots * self.kept_neighbours), 2)

    def layout(self, config: ChannelConfig) -> Layout:
        neighbours = min(config.training.neighbours, config.window)
        return Layout(neighbours, self.guard, self.stride, self.block)


def range_spacing(rows: Samples, before: Spacing, config: ChannelConfig) -> Spacing:
    """From the correlation between the cells of this frame, and of earlier ones if it is short."""
    earlier = Likeness(np.frombuffer(before.likeness).reshape(-1, MAX_STRIDE))
    if len(rows) == before.cells and earlier.precise and before.age + 1 < _MEASURED_EVERY:
        return msgspec.structs.replace(before, age=before.age + 1)
    training, likeness = config.training, Likeness.of(rows[np.newaxis])
    if before.cells:
        likeness = likeness.after(earlier)
    correlation = likeness.correlation()
    plain = Spacing(guard=training.guard).layout(config)
    offered = _fewest_neighbours(len(rows), plain)
    rows_at_hand = (
        len(rows) - 2 * training.guard if config.traits.fits_full_covariance else math.inf
    )
    needed = needed_stride(correlation, precise=likeness.precise, rows=max(rows_at_hand, 1))
    # However short the frame, every cell keeps two rows: fewer give no fit.
    for stride in range(training.stride or needed, 0, -1):
        guard = max(training.guard, math.ceil(_GUARD_STRIDES * stride) - 1 if stride > 1 else 0)
        left = _fewest_neighbours(len(rows), plain._replace(stride=stride, guard=guard))
        if left >= min(offered, 2):
            break
    # A block takes its own rows from each of its cells, which a short frame cannot spare.
    block, spaced = training.block, plain._replace(stride=stride, guard=guard)
    while _fewest_neighbours(len(rows), spaced._replace(block=block)) < left:
        block //= 2
    kept, sums = left / offered if offered else 1.0, likeness.sums.tobytes()
    found = _shown(correlation), stride, guard, kept, sums, len(rows)
    return Spacing(
        *found, block=block, fewest_rows=before.fewest_rows, noisy_frames=before.noisy_frames
    )


def window_spacing(correlation: Floats, stride: int, before: Spacing) -> Spacing:
    """What a fit found between the successive rows of its windows."""
    return msgspec.structs.replace(before, correlation=_shown(correlation), stride=stride)


def with_rows_used(before: Spacing, counts: Integers) -> Spacing:
    """`counts` has those of the ready cells. A write with none changes nothing."""
    return msgspec.structs.replace(before, fewest_rows=int(counts.min())) if len(counts) else before


def _fewest_neighbours(cells: int, layout: Layout) -> int:
    rows = nearest_rows(cells, layout)
    return rows.shape[1] if rows[:, 0].min() >= 0 else int((rows >= 0).sum(axis=1).min())


def _shown(correlation: Floats) -> tuple[float, ...]:
    """Up to the first lag, after the second, at which none is found."""
    end = 2 + int(np.argmin(np.append(correlation[2:], 0) > 0))
    return tuple(np.trim_zeros(correlation[:end].round(3), "b").tolist())
