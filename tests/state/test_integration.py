"""The sums of integration in a store."""

from contextlib import ExitStack, closing
from dataclasses import asdict

import numpy as np
import pytest

from anmf import Channel
from anmf.client import Client
from anmf.evaluation.simulation.radar import Radar, Target
from anmf.storage import open_store
from anmf.streaming.engine import Engine
from tests.streaming.helpers import configure
from tests.support.redis_server import RedisServer
from tests.support.server import Server

FIELDS = {
    "dimension": 16,
    "pfa": 1e-4,
    "preset": "recommended",
    "training": {"neighbours": 32},
    "integration_frames": 6,
}


def frames(count, elements=1):
    radar = Radar(96, 16, elements)
    return [radar.frame([Target(40.3, 0.2, 11, 20)]) for _ in range(count)]


@pytest.mark.parametrize("elements", [1, 2])
def test_replicas_that_take_turns_answer_as_one_channel(tmp_path, rng, elements):
    with RedisServer(tmp_path) as redis, ExitStack() as stack:
        replicas = [stack.enter_context(closing(Engine(open_store(redis.url)))) for _ in range(3)]
        channel = Channel(**configure(replicas[0], **FIELDS, elements=elements).answer())
        for time, frame in enumerate(frames(24, elements)):
            expected = channel.send_frame(frame, time, maps=True)
            answer = replicas[rng.integers(3)].frame("c", frame, time=time).answer
            np.testing.assert_equal(asdict(answer), asdict(expected))
        assert expected.lasting


def test_they_survive_a_killed_server(tmp_path):
    channel, sent = Channel(**FIELDS), frames(20)
    expected = [channel.send_frame(frame, time) for time, frame in enumerate(sent)]
    for times in range(16), range(16, 20):
        with Server(tmp_path) as server, Client(server.url) as client:
            client.configure("c", **FIELDS)
            for time in times:
                assert client.send_frame("c", sent[time], time=time) == expected[time]
    assert expected[16].lasting


@pytest.mark.parametrize(
    ("change", "after"),
    [({"pfa": 1e-5}, 6), ({"doppler_notch": 0.1}, 1), ({"integration_frames": None}, None)],
)
def test_a_change_of_detector_restarts_them_and_leaves_no_old_record(store, change, after):
    engine, sent = Engine(store), frames(13)
    configure(engine, **FIELDS)
    for time, frame in enumerate(sent[:-1]):
        engine.frame("c", frame, time=time)
    engine.ingest("c", 500, sent[0])
    configure(engine, **FIELDS | change)
    engine.delete_cell("c", 500)
    restarted = Engine(store)
    assert restarted.frame("c", sent[-1], time=12).answer.integrated_frames == after
    entries = restarted._state("c").head.entries
    assert len(store.read("c").records) == 1 + entries + (after is not None)
