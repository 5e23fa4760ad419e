"""Sliding windows: new rows join at one end, and the oldest leave at the other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anmf.detection.threads import map_runs
from anmf.detection.windows import NO_ROW, Windows
from anmf.model.neighbours import Layout, nearest_rows
from anmf.model.samples import Integers, Samples, usable_rows

_BYTE_SECONDS = 2e-10  # to copy one


@dataclass(frozen=True)
class Runs:
    """Rows in runs: the first `lengths[0]` go to the first cell, and so on."""

    rows: Samples
    lengths: Integers

    @cached_property
    def windows(self) -> Windows:
        age = np.arange(self.lengths.max(initial=0))[::-1]
        index = np.cumsum(self.lengths)[:, None] - 1 - age
        return Windows(
            self.rows, np.where(age < self.lengths[:, None], index, NO_ROW).astype(np.int32)
        )


@dataclass(frozen=True)
class Neighbours:
    """A frame whose rows go to the cells around them. The nearest joins last, so stays longest."""

    rows: Samples
    layout: Layout

    @cached_property
    def windows(self) -> Windows:
        index, usable = nearest_rows(len(self.rows), self.layout), usable_rows(self.rows)
        if not usable.all():
            index = np.where(usable[index], index, NO_ROW)
            gaps_first = np.argsort(index != NO_ROW, axis=1, kind="stable")
            index = np.take_along_axis(index, gaps_first, axis=1)
        return Windows(self.rows, index)

    @cached_property
    def lengths(self) -> Integers:
        lengths: Integers = np.count_nonzero(self.windows.index != NO_ROW, axis=1)
        return lengths


def no_rows(cells: int, row_length: int) -> Runs:
    return Runs(np.empty((0, row_length), np.complex64), np.zeros(cells, np.int64))


class Source(NamedTuple):
    """Rows for some of the windows that are being made."""

    at: Integers
    windows: Windows


class Joined(NamedTuple):
    windows: Windows
    """Each has its newest row last, and any gaps in front."""
    taken: list[Integers]
    """Of each source in turn, the rows that make up `windows.rows`. One blank row follows them."""


def join(sources: Sequence[Source], counts: Integers, window: int, row_length: int) -> Joined:
    """The newest `counts` rows of each cell, from sources that are listed newest first.

    Just the rows in use are copied, each once.
    """
    index, ends = _joined_index(sources, counts, window), [0]
    for source in sources:
        ends.append(ends[-1] + len(source.windows.rows))
    in_use = row_uses(index, ends[-1]) > 0
    taken = [np.flatnonzero(in_use[start:end]) for start, end in pairwise(ends)]
    used = [(s.windows.rows, some) for s, some in zip(sources, taken, strict=True) if len(some)]
    precision = np.result_type(np.complex64, *{rows.dtype for rows, _ in used})
    # The last row is blank, so that there is one even while every window is empty.
    pool, end = np.empty((np.count_nonzero(in_use) + 1, row_length), precision), 0
    pool[-1] = 0
    for rows, some in used:
        _copy_rows(rows.astype(precision, copy=False), some, pool[end : (end := end + len(some))])
    places = np.append(np.cumsum(in_use, dtype=np.int32) - 1, np.int32(NO_ROW))
    return Joined(Windows(pool, places.take(index)), taken)


def _copy_rows(rows: Samples, some: Integers, out: Samples) -> None:
    map_runs(
        lambda run: rows.take(some[run], 0, out[run], "clip"), len(out), _BYTE_SECONDS * out.nbytes
    )


def _joined_index(sources: Sequence[Source], counts: Integers, window: int) -> NDArray[np.int32]:
    """The newest `counts` rows of each cell, as places in the sources' rows laid end to end."""
    newest = sources[0].windows.index
    fills = newest.shape == (len(counts), window) and newest[:, 0].min() != NO_ROW
    if fills and counts.min() == window:
        return newest
    index = np.full((len(counts), window), NO_ROW, np.int32)
    filled, first_row = np.zeros(len(counts), np.int64), 0
    for at, windows in sources:
        for placed, members in grouped(filled[at]):
            if (width := min(window - placed, windows.index.shape[1])) > 0:
                given = windows.index[members, -width:]
                present = given != NO_ROW
                np.add(given, first_row, out=given, where=present)
                index[at[members], window - placed - width : window - placed] = given
                filled[at[members]] += present.sum(axis=1)
        first_row += len(windows.rows)
    if (filled < counts).any():
        raise ValueError("its log lacks rows that a window needs")
    if (filled > counts).any():
        index[np.arange(window) < window - counts[:, np.newaxis]] = NO_ROW
    return index


def grouped(labels: Integers) -> Iterator[tuple[int, Integers]]:
    """Each distinct label, with the ascending places that have it."""
    if len(labels) and (labels == labels[0]).all():
        yield int(labels[0]), np.arange(len(labels))
    elif len(labels):
        order = labels.argsort(kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            yield int(labels[members[0]]), members


def row_uses(index: NDArray[np.int32], rows: int) -> Integers:
    """How many places of the windows each row fills."""
    return np.bincount(index.ravel() - NO_ROW, minlength=rows + 1)[1:]
