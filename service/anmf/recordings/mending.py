"""Mending a recording's raw frames, with a count of what was wrong with them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.chain.front_end.bursts import mend_interference
from anmf.chain.front_end.clipping import clipped_values
from anmf.chain.front_end.imbalance import balanced, image_ratios
from anmf.recordings.ti.packets import MOST_MISSING


@dataclass
class Mending:
    frames: int = 0
    samples: int = 0
    hit: int = 0
    lost: int = 0
    clipped: float = 0
    blanked_frames: int = 0
    imbalanced_frames: int = 0
    strongest_image: float = 0

    def clear(self) -> None:
        vars(self).update(vars(Mending()))

    def mend(self, frame: NDArray[Any]) -> NDArray[Any]:
        """Elements × chirps × samples, with NaN for those that were lost."""
        frame = np.ascontiguousarray(frame, np.result_type(frame, np.float32))
        parts = frame.view(frame.real.dtype)
        lost = int(np.count_nonzero(np.isnan(frame)))
        self.frames += 1
        if lost > MOST_MISSING * frame.size or not parts.any():
            self.blanked_frames += 1
            return np.zeros_like(frame)
        self.samples += frame.size
        clipped = clipped_values(parts) / parts.size
        self.clipped += clipped * frame.size
        frame, replaced = mend_interference(frame, chirp_axis=1)
        self.lost += lost
        self.hit += int(np.count_nonzero(replaced)) - lost
        # Clipping makes images of its own, which no ratio describes.
        if clipped or (ratios := image_ratios(frame)) is None:
            return frame
        self.imbalanced_frames += 1
        self.strongest_image = max(self.strongest_image, float(np.abs(ratios).max()))
        return balanced(frame, ratios)

    def shares(self) -> dict[str, float]:
        """Of the samples of the frames that are tested."""
        counts = {"mended": self.hit, "lost": self.lost, "clipped": self.clipped}
        return {f"{name}_share": count / max(self.samples, 1) for name, count in counts.items()}

    def notes(self) -> list[str]:
        mended, lost, clipped = (f"{100 * share:.2g}%" for share in self.shares().values())
        image_db = -20 * np.log10(self.strongest_image or 1)
        notes = (
            (self.hit, f"Interference: bursts hit {mended} of the samples, which were mended."),
            (self.lost, f"Lost packets left zeros in {lost} of the samples, which were filled in."),
            (
                self.blanked_frames,
                f"Warning: {self.blanked_frames:,} frame(s) are over a quarter zeros, as "
                "from lost packets, and are not tested.",
            ),
            (
                self.clipped,
                f"Warning: {clipped} of the samples are clipped at the ADC's rails. Clipping gives "
                "ghosts of strong echoes: lower the receiver's gain.",
            ),
            (
                self.imbalanced_frames,
                f"I/Q imbalance, with mirror images {image_db:.0f} dB down, was corrected in "
                f"{self.imbalanced_frames:,} of {self.frames:,} frame(s).",
            ),
        )
        return [text for count, text in notes if count]
