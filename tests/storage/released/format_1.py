"""What `format_1.db` and `format_1_redis.json` hold.

Release 0.1.0 wrote both, and they stay as they are for later releases to open.
"""

import numpy as np

from anmf.config.channel import ChannelConfig

# Whole numbers from a formula, since a random generator may change between NumPy releases.
_STEPS = np.arange(6 * 4 * 3).reshape(6, 4, 3)
FRAMES = (_STEPS**2 % 23 - 11) + 1j * (_STEPS**3 % 19 - 9)
WIDE_FRAME = FRAMES[:3].reshape(12, 3)
GUARDED = {"dimension": 3, "window": 6, "min_snapshots": 4, "pfa": 0.2}
GUARDED |= {"training": {"neighbours": 6, "guard": 1}}


def fill(engine):
    """Both files."""
    small = {"dimension": 3, "window": 4}
    engine.configure("own", ChannelConfig(**small, steering=[np.array([1, 1j, -1])]))
    engine.configure("near", ChannelConfig(**small, training={"neighbours": 2}))
    engine.configure("steered", ChannelConfig(**small, pfa=0.1, feedback=True))
    for frame in FRAMES:
        engine.frame("own", frame.astype(np.complex64))
        engine.frame("near", frame)
        engine.frame("steered", frame)
    engine.ingest("own", 1000, FRAMES[0], key="first")
    engine.delete_cell("own", 2)


def fill_with_keys(engine):
    """Redis alone: a write of each kind with a key. Gives the answer to the frame."""
    engine.configure("guarded", ChannelConfig(**GUARDED), key="configure")
    answer = engine.frame("guarded", WIDE_FRAME, key="frame", maps=True)
    engine.delete_cell("guarded", 11, key="delete")
    return answer
