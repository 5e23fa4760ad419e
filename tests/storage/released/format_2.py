"""What `format_2.db` and `format_2_redis.json` hold. `format_2_answers.json` has what `fill` got.

A server of release 0.2.0 wrote them, and they stay as they are for later releases to open.
"""

import json

import numpy as np

from tests.storage.released import FOLDER

PULSES, TARGET_CELL = 8, 1


def _noise(seed, *shape):
    """Whole numbers from a formula, since a random generator may change between NumPy releases."""
    parts = [pow(seed + 7, k + 9, 1_000_003) % 41 - 20 for k in range(2 * np.prod(shape))]
    return np.array(parts, np.float32).view(np.complex64).reshape(shape)


TARGET = 300 * np.array([1, 1j, -1, -1j] * 2, np.complex64)
OWN_FRAMES = _noise(1, 21, 3, PULSES)
OWN_FRAMES[17:, TARGET_CELL] += TARGET
SPACED_FRAME = _noise(2, 40, PULSES)
ARRAY_FRAME = _noise(3, 24, 2, PULSES)
ARRAY_FRAME[12] += TARGET
SNAPSHOTS = _noise(4, 16, PULSES).astype(complex)

_GEOMETRY = {"range_step_m": 2, "wavelength_m": 0.03, "prf_hz": 1000}
CHANNELS = {
    "own": {"preset": "recommended", "window": 16, "pfa": 1e-3},
    "spaced": {"window": 8, "training": {"neighbours": 8, "guard": 2, "stride": 2, "block": 4}},
    "array": {"preset": "recommended", "elements": 2, "training": {"neighbours": 16}}
    | {"geometry": _GEOMETRY, "doppler_notch": 0.05, "tested_cells": {"first": 2}},
}


def fill(client):
    """Every frame but the last of `OWN_FRAMES`. Gives the answers to the keyed writes."""
    for name, fields in CHANNELS.items():
        client.configure(name, dimension=PULSES, **fields)
    for frame in OWN_FRAMES[:-2]:
        client.send_frame("own", frame)
    return keyed_writes(client)


def keyed_writes(client):
    """Their answers, as JSON values."""
    answers = {
        "own": client.send_frame("own", OWN_FRAMES[-2], time=1e9, idempotency_key="frame"),
        "spaced": client.send_frame("spaced", SPACED_FRAME, maps=True, idempotency_key="frame"),
        "array": client.send_frame("array", ARRAY_FRAME, idempotency_key="frame"),
        "cell": client.send_snapshots("spaced", 1000, SNAPSHOTS, idempotency_key="snapshots"),
    }
    return json.loads(json.dumps(answers, default=_plain))


def _plain(value):
    return value.tolist() if isinstance(value, np.ndarray) else vars(value)


def released_answers():
    return json.loads((FOLDER / "format_2_answers.json").read_text())
