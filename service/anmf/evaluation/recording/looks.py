"""The order in which a recording's frames are played, and which of their rows are scored."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from anmf.model.samples import Integers, Mask, Samples

Order = Literal["staring", "scanning"]

PARTS = 32


@dataclass(frozen=True)
class Looks:
    """Staring keeps the frames in order. Scanning shuffles them, as when looks are far apart."""

    order: Order
    frames: Samples
    """(frames, cells, elements, pulses). The cells of several stretches may lie side by side."""
    lead_in: int
    """The frames that only fill windows and settle the feedback."""
    scored: Mask
    """(frames, cells): the rows after the lead-in that are not blank and hold no known target."""
    part: Integers
    """(frames, cells): which of `PARTS` pieces of the recording a row is from."""
    known: Integers
    """(cells,): the number of the real target that a cell is known to hold, or −1."""
    watched: Mask
    """(frames, cells): the rows of those cells that would otherwise be scored."""

    @classmethod
    def of(
        cls,
        recorded: Samples,
        order: Order,
        lead_in: int,
        stretches: int,
        rng: np.random.Generator,
        known_cells: Sequence[range] = (),
    ) -> Self:
        """Each stretch is led in by the frames before it, so none is scored twice."""
        count, cells = recorded.shape[:2]
        length = math.ceil((count - lead_in) / stretches)
        places = np.arange(lead_in + length)[:, None] + length * np.arange(stretches)
        wanted = (places < count) & (np.arange(len(places)) >= lead_in)[:, None]
        sequence = rng.permutation(count) if order == "scanning" else np.arange(count)
        source = sequence[places % count]
        frames = recorded[source].reshape(len(source), -1, *recorded.shape[2:])
        rows = (source[..., None] * cells + np.arange(cells)).reshape(len(source), -1)
        scored = wanted.repeat(cells, axis=1) & frames.any(axis=(2, 3))
        known = np.full((stretches, cells), -1)
        for number, span in enumerate(known_cells):
            known[:, span] = number * stretches + np.arange(stretches)[:, None]
        held, part = known.ravel() >= 0, rows * PARTS // (count * cells)
        return cls(order, frames, lead_in, scored & ~held, part, known.ravel(), scored & held)

    def known_found(self, hits: Mask) -> tuple[int, int]:
        """In how many frames each known target has one of the `hits`, and of how many, in all."""
        watched, found, frames = self.watched[: len(hits)], 0, 0
        for number in np.unique(self.known[self.known >= 0]):
            found += int((hits & watched)[:, self.known == number].any(axis=1).sum())
            frames += int(watched[:, self.known == number].any(axis=1).sum())
        return found, frames
