"""Finding where packets are missing from a capture that has no headers to say so.

Still echoes make each loop of a frame like the one before. After a loss the loops are alike again,
but they match the earlier ones only when shifted by whole packets.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.ti.packets import PAYLOAD_BYTES

_MOST_PACKETS = 64
_CHANGED, _ALIKE = 4.0, 2.0  # times the usual difference of adjacent loops
_WORDS_COMPARED = 1024


def has_slip(loops: NDArray[Any]) -> bool:
    """For one frame's words, as loops × words."""
    if len(loops) < 6:
        return False
    some = loops[:, :: max(loops.shape[1] // _WORDS_COMPARED, 1)].astype(np.float32)
    usual = np.median(np.mean(np.diff(some, axis=0) ** 2, axis=1))
    # Two apart, since the loop that holds the loss is part old and part new.
    changes = np.mean((some[2:] - some[:-2]) ** 2, axis=1)
    if changes.max() <= _CHANGED * usual:
        return False
    before, after = loops[[changes.argmax(), changes.argmax() + 2]].astype(np.float32)
    shifts = PAYLOAD_BYTES // 2 * np.arange(1, _MOST_PACKETS + 1)
    return any(np.mean((np.roll(after, n) - before) ** 2) < _ALIKE * usual for n in shifts)
