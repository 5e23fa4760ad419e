"""kill -9 in mid-stream: no acknowledged write is lost, and none is applied twice."""

import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from anmf.client import Client
from tests.api.scenes import clutter
from tests.api.wire import refusal
from tests.deploy.stack import Node
from tests.support.waiting import eventually

MOST_KILLS = 100
CELLS = 6
CONFIG = {"pfa": 0.01, "feedback": True}

pytestmark = [pytest.mark.parametrize("kills", [12, 50]), pytest.mark.sweep(every=2)]


class Feed:
    """A front end that sends one channel frames and batches in turn, and keeps the answers."""

    def __init__(self, client, channel, seed):
        self.client, self.channel, self.seed = client, channel, seed
        self.answers = []

    def send(self):
        turn = len(self.answers)
        rows = clutter([self.seed, turn], CELLS, 8)
        if turn % 2:
            state = self.client.send_snapshots(self.channel, 0, rows)
            assert state.version == turn + 1
            self.answers.append([design.threshold for design in state.designs])
        else:
            self.answers.append(self.client.send_frame(self.channel, rows, maps=True).statistic)

    def send_until(self, stop):
        while not stop.is_set():
            self.send()


def patient_client(url, replays):
    """A client that notes in `replays` each answer to a write that had already been applied."""
    client = Client(url, retry_seconds=120)

    def note(response):
        if "Idempotent-Replayed" in response.headers:
            replays.append(response)
        if response.status_code == 502:
            response.read()
            refusal(response, 502, "replica_lost")
        return response

    send = client._connection._send
    client._connection._send = lambda *request: note(send(*request))
    return client


def kill_in_mid_stream(victim, feeds, delay, *, wait_for_restart):
    """Kill the victim while every feed is sending; each then has to finish the write in hand."""
    stop, goals = threading.Event(), [len(feed.answers) + 2 for feed in feeds]
    with ThreadPoolExecutor(len(feeds)) as pool:
        streams = [pool.submit(feed.send_until, stop) for feed in feeds]
        try:
            eventually(
                lambda: (
                    any(stream.done() for stream in streams)
                    or all(len(f.answers) >= goal for f, goal in zip(feeds, goals, strict=True))
                )
            )
            time.sleep(delay)
            victim.kill()
        finally:
            stop.set()
        assert victim.process.returncode == -signal.SIGKILL
        if wait_for_restart:
            victim.start()
    for stream in streams:
        stream.result()


def check_against_an_undisturbed_run(feeds, folder, launch):
    with Node(folder, store="memory", launch=launch) as calm, Client(calm.url) as client:
        for feed in feeds:
            client.configure(feed.channel, dimension=8, **CONFIG)
            while len(feed.answers) < 32:  # which fills the windows
                feed.send()
            again = Feed(client, feed.channel, feed.seed)
            for answer in feed.answers:
                again.send()
                np.testing.assert_allclose(answer, again.answers[-1], rtol=1e-6)
            for cell in range(CELLS):
                ours, theirs = (c.cell(feed.channel, cell) for c in (feed.client, client))
                assert (ours.count, ours.version, ours.ready) == (16, theirs.version, True)


def delays(kills, replays):
    """There are more, if need be, until a kill has fallen between a commit and its answer."""
    generator = random.Random(1)
    for kill in range(MOST_KILLS):
        if kill < kills or not replays:
            yield generator.uniform(0, 0.02)


def test_a_process_on_sqlite(tmp_path, launch, kills):
    replays = []
    with Node(tmp_path, launch=launch) as node, patient_client(node.url, replays) as client:
        feeds = [Feed(client, f"beam-{seed}", seed) for seed in range(4)]
        for feed in feeds:
            client.configure(feed.channel, dimension=8, **CONFIG)
        for delay in delays(kills, replays):
            kill_in_mid_stream(node, feeds, delay, wait_for_restart=True)
        node.restart()
        check_against_an_undisturbed_run(feeds, tmp_path / "calm", launch)
    print(f"{sum(len(feed.answers) for feed in feeds)} writes, {len(replays)} replayed")
    assert replays, "no kill fell between a commit and its answer"


def test_a_replica_behind_haproxy(cluster, tmp_path, launch, kills):
    replays = []
    with patient_client(cluster.proxy.url, replays) as client:
        groups = [
            [
                Feed(client, cluster.channel_on(replica, client, f"beam-{seed}", **CONFIG), seed)
                for seed in range(4 * index, 4 * index + 4)
            ]
            for index, replica in enumerate(cluster.replicas)
        ]
        for turn, delay in enumerate(delays(kills, replays)):
            victim, feeds = cluster.replicas[turn % 2], groups[turn % 2]
            # The other replica has to finish the writes that the victim had in hand.
            kill_in_mid_stream(victim, feeds, delay, wait_for_restart=False)
            victim.start()
            cluster.wait_for_proxy()
        feeds = groups[0] + groups[1]
        check_against_an_undisturbed_run(feeds, tmp_path / "calm", launch)
    print(f"{sum(len(feed.answers) for feed in feeds)} writes, {len(replays)} replayed")
    assert replays, "no kill fell between a commit and its answer"
