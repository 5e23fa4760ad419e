"""The sums of integration as a store holds them: one record, which each frame replaces."""

from typing import Any

import msgspec
import numpy as np

from anmf.chain.lasting import Integration
from anmf.chain.lasting.clock import Clock
from anmf.detection.integration.sums import Sums
from anmf.detection.integration.tables import FOLLOWED, Learnt
from anmf.state.packed_arrays import packed_array, unpacked_array


class _Packed(msgspec.Struct, array_like=True):
    frames: int
    latest: float
    interval: float
    followed: bytes
    arrays: list[Any]


def encoded(integration: Integration) -> bytes:
    sums, clock = integration.sums, integration.clock
    arrays = sums.steps, sums.occupancy, integration.directions, *sums.learnt
    numbers = sums.frames, clock.latest, clock.interval
    packed = _Packed(*numbers, sums.followed.tobytes(), list(map(packed_array, arrays)))
    return msgspec.msgpack.encode(packed)


def decoded(data: bytes) -> Integration:
    """Raises ValueError if it is no such record."""
    packed = msgspec.msgpack.decode(data, type=_Packed)
    steps, occupancy, directions, *learnt = map(unpacked_array, packed.arrays)
    followed = np.frombuffer(packed.followed, FOLLOWED)
    sums = Sums(steps, packed.frames, followed, occupancy, Learnt(*learnt))
    return Integration(sums, directions, Clock(packed.latest, packed.interval))
