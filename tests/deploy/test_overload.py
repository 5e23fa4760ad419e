"""Five times the load that the service can carry, sent at a steady pace whatever it answers."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.api.scenes import clutter
from tests.api.wire import answer, detect, feed, npy, open_request, read_answer, refusal
from tests.deploy.stack import Node
from tests.support.programs import missing

CHANNEL = "/v1/channels/sea"
OVERLOAD = 5
SECONDS = 10
# A short queue fills within the first second, so that most of the run is in the steady state.
ARGUMENTS = ["--threads", "1", "--max-queue-seconds", "0.5"]


def test_five_times_the_sustainable_load_is_shed(tmp_path, launch):
    # With rows that are not tested, kept bodies would far outweigh the heap's own steps of 10 MiB.
    frames = [npy(frame) for frame in clutter(1, 8, 2048, 16)]
    fields = {"dimension": 16, "training": {"neighbours": 32}, "tested_cells": {"last": 511}}
    with Node(tmp_path, launch=launch, arguments=ARGUMENTS) as node:
        if node.metric("process_cpu_seconds_total") is None:
            missing("Linux's process metrics")
        answer(node.http.put("/v1/channels/quiet", json={"dimension": 16}), 201)
        feed(node.http, "/v1/channels/quiet", 0, clutter(2, 32, 16))
        answer(node.http.put(CHANNEL, json=fields), 201)

        def send(turn):
            frame = frames[turn % len(frames)]
            headers = {"Content-Length": len(frame)}
            return read_answer(open_request(node, "POST", f"{CHANNEL}/frames", headers, frame))

        # By CPU time, which gives the most that its one thread can do however busy the machine is.
        before = node.metric("process_cpu_seconds_total")
        for turn in range(len(frames)):
            answer(send(turn))
        sustainable = len(frames) / (node.metric("process_cpu_seconds_total") - before)
        responses, memory = flood(node, send, OVERLOAD * sustainable)

        statuses = Counter(response.status_code for response in responses)
        half = len(memory) // 2
        growth = np.median(memory[-3:]) - max(memory[:half])
        print(f"{sustainable:.1f} frames/s; {statuses}; MiB {np.round(np.divide(memory, 2**20))}")
        assert statuses.keys() == {200, 503}
        assert statuses[503] > statuses[200]
        for response in responses:
            if response.status_code == 503:
                refusal(response, 503, "overloaded")
                assert response.headers["retry-after"]
        assert node.metric("anmf_requests_shed_total") == statuses[503]
        assert answer(node.http.get(f"{CHANNEL}/cells/0"))["version"] == 8 + statuses[200]
        # Keeping the bodies of the second half would take twice as much.
        assert growth < len(responses) * len(frames[0]) / 4
        answer(send(0))


def flood(node, send, rate):
    """The responses, and the resident memory at each half second, when others are served too."""
    sent, memory = [], []
    with ThreadPoolExecutor(300) as senders, ThreadPoolExecutor(1) as watcher:

        def watch():
            answer(node.http.get("/healthz"))
            answer(node.http.get("/readyz"))
            detect(node.http, "/v1/channels/quiet", 0, clutter(3, 16), {"doppler": 0})
            return node.metric("process_resident_memory_bytes")

        start = time.monotonic()
        for turn in range(round(rate * SECONDS)):
            time.sleep(max(start + turn / rate - time.monotonic(), 0))
            sent.append(senders.submit(send, turn))
            if turn / rate >= len(memory) / 2:
                memory.append(watcher.submit(watch))
    return [response.result() for response in sent], [size.result() for size in memory]
