"""`anmf.Channel` beside a real server."""

import subprocess
import sys
import time
import uuid
from dataclasses import asdict
from datetime import UTC, datetime

import numpy as np
import pytest

from anmf import Channel
from anmf.client import Client, FrameResult
from anmf.detection import doppler_steering
from anmf.errors import AnmfError
from anmf.evaluation.simulation.radar import Radar, Target, diffuse, spiky

PRESET = {"dimension": 16, "preset": "recommended"}
NOISE = Radar(cells=24).frame()


@pytest.fixture
def client(url):
    with Client(url) as client:
        yield client


@pytest.mark.parametrize(
    "fields",
    [
        PRESET,
        PRESET | {"training": {"neighbours": 32}, "geometry": {"range_step_m": np.float32(2)}},
        PRESET | {"elements": np.int64(2), "tested_cells": {"first": 2}, "doppler_notch": 0.05},
        {"dimension": 16, "steering": doppler_steering([0.1, 0.2], 16), "rho": None},
    ],
    ids=["own history", "neighbours", "array", "explicit bank"],
)
def test_it_gives_the_services_very_answers(client, fields):
    name, channel = uuid.uuid4().hex, Channel(**fields)
    assert client.configure(name, **fields) == channel.configuration()
    radar = Radar(cells=56, elements=fields.get("elements", 1))
    for number in range(26):
        frame = radar.frame([Target(20.3, 0.2, 40)] * (number > 19), spiky(diffuse(10)))
        frame = frame[: 30 if number in (0, 18, 22) else None].astype(np.complex64)
        options = {"time": datetime.fromtimestamp(number / 8, UTC), "maps": number % 2 == 0}
        served, answer = (
            client.send_frame(name, frame, **options),
            channel.send_frame(frame, **options),
        )
        assert type(answer) is FrameResult
        np.testing.assert_equal(asdict(answer), asdict(served))
        assert number != 20 or answer.plots
        frame[:] = 0  # a front end fills its buffer again
    assert channel.status().items() <= client.status(name).items()


def refusal(call):
    with pytest.raises(AnmfError) as caught:
        call()
    return type(caught.value), caught.value.code, caught.value.detail


@pytest.mark.parametrize(
    "fields",
    [
        {"windw": 8},
        {"pfa": 2},
        {"training": {"neighbors": 32}},
        {"steering": np.ones(3)},
        {"steering": {"angles_deg": range(3)}},
    ],
)
def test_a_bad_configuration_is_refused_in_the_services_words(client, fields):
    served = refusal(lambda: client.configure("refused", dimension=16, **fields))
    assert refusal(lambda: Channel(dimension=16, **fields)) == served


@pytest.mark.parametrize(
    ("frame", "when"),
    [
        (NOISE.T, None),
        (NOISE.real, None),
        (NOISE[:0], None),
        ([[1j] * 16, [1j]], None),
        (np.where(np.arange(16) == 3, np.nan, NOISE), None),
        (NOISE, datetime(2026, 1, 1)),
        (NOISE, 1.7e12),
    ],
    ids=["transposed", "real", "empty", "ragged", "NaN", "no zone", "milliseconds"],
)
def test_so_is_a_bad_frame_and_it_changes_nothing(client, frame, when):
    client.configure("bad-frames", **PRESET)
    channel = Channel(**PRESET)
    served = refusal(lambda: client.send_frame("bad-frames", frame, time=when))
    assert refusal(lambda: channel.send_frame(frame, when)) == served
    assert channel.status()["cells"] == 0


def test_a_frame_without_a_time_takes_the_present():
    before = time.time()
    assert before <= Channel(**PRESET).send_frame(NOISE).time <= time.time()


def test_it_imports_no_server_or_store_and_leaves_no_thread():
    code = """
import sys, threading, anmf
assert "numpy" not in sys.modules
import numpy as np
from anmf.detection.threads import set_threads
set_threads(2)
channel = anmf.Channel(dimension=128, preset="recommended", training={"neighbours": 32})
assert channel.send_frame(np.random.default_rng(0).normal(size=(512, 256)).view(complex)).tested
assert threading.active_count() == 1
assert not {"fastapi", "httpx", "anmf.storage", "anmf.streaming"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
