"""The bodies shown in the OpenAPI document. The tests send each as it stands."""

import base64
from typing import Any

import numpy as np

from anmf.codecs import requests
from anmf.config.channel import ChannelConfig

# Eight snapshots of four pulses, as (I, Q) counts, and a strong target at Doppler +0.25.
_CLUTTER = [
    [[3, -1], [2, 1], [1, 2], [2, 0]],
    [[-2, 2], [-1, 3], [0, 1], [-2, -1]],
    [[1, 4], [2, 2], [3, 3], [1, 1]],
    [[0, -3], [-2, -2], [-1, -4], [1, -2]],
    [[-4, -1], [-2, 0], [-3, 1], [-1, 2]],
    [[2, 2], [0, 1], [-1, -1], [1, -3]],
    [[-1, 0], [1, -2], [2, -1], [4, 1]],
    [[1, -2], [3, -3], [1, 0], [-1, 1]],
]
_TARGET = [[91, 1], [2, 90], [-89, -1], [1, -91]]


def _parts(pairs: list[Any]) -> dict[str, Any]:
    counts = np.array(pairs)
    return {"re": counts[..., 0].tolist(), "im": counts[..., 1].tolist()}


def _encoded(pairs: list[Any]) -> dict[str, Any]:
    counts = np.array(pairs, "<i2")
    text = base64.b64encode(counts.tobytes()).decode()
    return {"dtype": "int16", "shape": list(counts.shape[:-1]), "base64": text}


def _named(**bodies: dict[str, Any]) -> dict[str, Any]:
    return {name: {"value": body} for name, body in bodies.items()}


_TEST = {"primary": _TARGET, "steering": {"doppler": 0.25}, "pfa": 0.01}

EXAMPLES: dict[type, dict[str, Any]] = {
    ChannelConfig: _named(
        doppler={"dimension": 4, "window": 8, "pfa": 0.01},
        angles={"dimension": 4, "estimator": "rscm", "steering": {"angles_deg": [-30, 0, 30]}},
    ),
    requests.SnapshotsRequest: _named(
        pairs={"snapshots": _CLUTTER},
        parts={"snapshots": _parts(_CLUTTER)},
        base64={"snapshots": _encoded(_CLUTTER)},
    ),
    requests.FrameRequest: _named(pairs={"frame": [_TARGET, *_CLUTTER[:2]]}),
    requests.CellDetectRequest: _named(
        doppler=_TEST,
        vector=_TEST | {"steering": {"re": [1, 0, -1, 0], "im": [0, 1, 0, -1]}, "scr_db": 10},
    ),
    requests.DetectRequest: _named(doppler={"secondary": _CLUTTER, **_TEST}),
}
