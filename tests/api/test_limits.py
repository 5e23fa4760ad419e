"""Past each limit comes a clear refusal, and the service goes on."""

import asyncio
import resource
import threading
import time
from pathlib import Path

import pytest

from anmf.api.service import engine_limits
from anmf.api.settings import MIB, Settings
from anmf.streaming.lanes import Lane, OverloadedError
from anmf.streaming.limits import Limits
from tests.api.scenes import clutter
from tests.api.wire import (
    answer,
    detect,
    encoded,
    feed,
    npy,
    open_request,
    read_answer,
    refusal,
)
from tests.support.programs import missing
from tests.support.server import Server
from tests.support.waiting import eventually

TIGHT = {
    "ANMF_MAX_BODY_MIB": 1,
    "ANMF_MAX_QUEUED_MIB": 1,
    "ANMF_MAX_NESTING": 5,
    "ANMF_MAX_CHANNELS": 2,
    "ANMF_MAX_WINDOW_MIB": 8,
    "ANMF_MAX_WORK_SECONDS": 1,
    "ANMF_MAX_QUEUED_REQUESTS": 2,
    "ANMF_MAX_VIEWERS": 1,
    "ANMF_BODY_TIMEOUT_SECONDS": 6,
}
CHANNEL = "/v1/channels/sea"


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("tight"), store="memory", env=TIGHT) as running:
        answer(running.http.put(CHANNEL, json={"dimension": 16}), 201)
        feed(running.http, CHANNEL, 0, clutter(1, 32, 16))
        yield running


def test_the_default_settings_are_the_engines_limits():
    assert engine_limits(Settings.model_construct()) == Limits()


def test_a_declared_body_over_the_limit_is_refused_before_it_is_sent(server):
    connection = open_request(server, "POST", "/v1/detect", {"Content-Length": 64 * MIB + 1})
    assert "max_body_mib" in refusal(read_answer(connection), 413, "body_too_large")


def test_a_chunked_body_over_the_limit(tight):
    chunks = (b" " * 2**16 for _ in range(40))
    refusal(tight.http.post("/v1/detect", content=chunks), 413, "body_too_large")
    assert tight.metric("anmf_queued_bytes") == 0
    body = npy(clutter(2, 2, 16))
    answer(tight.http.post(f"{CHANNEL}/frames", content=iter([body[:100], body[100:]])))


def test_the_limits_of_the_engine(tight):
    http = tight.http
    deepest = {"dimension": 16, "steering": [encoded(clutter(3, 16))]}
    answer(http.put("/v1/channels/second", json=deepest), 201)
    too_deep = {"frame": [[[[[1, 2]]]]]}
    refusal(http.post(f"{CHANNEL}/frames", json=too_deep), 413, "nesting_too_deep")
    refusal(http.put("/v1/channels/third", json=deepest), 413, "too_many_channels")
    refusal(http.post(f"{CHANNEL}/frames", content=npy(clutter(4, 900, 16))), 413, "memory_budget")
    refusal(http.put(CHANNEL, json={"dimension": 512, "window": 4096}), 413, "too_much_work")
    assert answer(http.get(f"{CHANNEL}/cells/0"))["ready"]


def test_a_stalled_body_holds_its_bytes_only_until_it_times_out(tight):
    frame = npy(clutter(5, 2000, 16))
    stalled = open_request(tight, "POST", "/v1/detect", {"Content-Length": MIB}, b" " * (MIB - 1))
    eventually(lambda: tight.metric("anmf_queued_bytes") == MIB - 1)
    shed = tight.http.post(f"{CHANNEL}/cells/1/snapshots", content=frame)
    assert "max_queued_mib" in refusal(shed, 503, "overloaded")
    detect(tight.http, CHANNEL, 0, clutter(6, 16), {"doppler": 0})

    refusal(read_answer(stalled), 408, "body_timeout")
    answer(tight.http.post(f"{CHANNEL}/cells/1/snapshots", content=frame))
    assert tight.metric("anmf_requests_shed_total", reason="queued_bytes") == 1


def test_a_flood_is_shed_and_only_acknowledged_frames_are_applied(tight):
    http, frame = tight.http, npy(clutter(7, 200, 16))
    before = answer(http.get(f"{CHANNEL}/cells/0"))["version"]
    headers = {"Content-Length": len(frame)}
    flood = [
        open_request(tight, "POST", f"{CHANNEL}/frames", headers, frame[:-1]) for _ in range(30)
    ]
    for connection in flood:
        connection.sendall(frame[-1:])
    answer(http.get("/healthz"))
    detect(http, CHANNEL, 0, clutter(8, 16), {"doppler": 0})

    responses = [read_answer(connection) for connection in flood]
    shed = [response for response in responses if response.status_code != 200]
    assert 0 < len(shed) < 30
    for response in shed:
        refusal(response, 503, "overloaded")
        assert response.headers["retry-after"] == "1"
    assert answer(http.get(f"{CHANNEL}/cells/0"))["version"] == before + 30 - len(shed)
    assert tight.metric("anmf_requests_shed_total", reason="queued_requests") == len(shed)


def test_viewers_are_limited_and_leaving_frees_a_place(tight):
    with tight.http.stream("GET", f"{CHANNEL}/events"):
        refusal(tight.http.get(f"{CHANNEL}/events"), 503, "overloaded")
    eventually(lambda: tight.metric("anmf_stream_viewers") == 0)


def test_a_queue_that_is_not_moving_sheds_only_its_own_key_and_keeps_its_order():
    async def scenario():
        lane = Lane("write", threads=2, per_key=1, max_queued=100, max_wait=0.2)
        release, done = threading.Event(), []
        jobs = [release.wait, *(lambda n=n: done.append(n) for n in range(5))]
        queued = [asyncio.create_task(lane.run(job, "busy")) for job in jobs]
        try:
            await asyncio.sleep(0)
            await asyncio.sleep(0.25)
            with pytest.raises(OverloadedError, match="max_queue_seconds"):
                await lane.run(lambda: done.append("shed"), "busy")
            await lane.run(lambda: done.append("other"), "idle")
        finally:
            release.set()
        await asyncio.gather(*queued)
        lane.close()
        return done, lane.queued

    assert asyncio.run(scenario()) == (["other", 0, 1, 2, 3, 4], 0)


def test_a_burst_is_shed_by_the_wait_that_it_would_meet():
    async def scenario():
        lane = Lane("write", threads=1, per_key=1, max_queued=1000, max_wait=5)
        release = threading.Event()
        timed = asyncio.create_task(lane.run(lambda: time.sleep(0.1)))
        blocked = asyncio.create_task(lane.run(release.wait))
        await timed
        burst = asyncio.gather(*(lane.run(list) for _ in range(100)), return_exceptions=True)
        await asyncio.sleep(0)
        release.set()
        await blocked
        outcomes = await burst
        lane.close()
        return outcomes

    # At 0.1 s or more a job, 5 s hold at most 50 of them.
    shed = [outcome for outcome in asyncio.run(scenario()) if isinstance(outcome, OverloadedError)]
    assert 49 <= len(shed) < 100


HOSTILE = {
    "empty lists": (b"[", b"[],", b"[]]"),
    "objects": (b"[", b"{},", b"{}]"),
    "numbers": (b"[", b"0,", b"0]"),
    "fields": (b"{", b'"a":0,', b'"a":0}'),
    "depth": (b"[", b"[", b"]"),
}


def test_the_largest_hostile_bodies_are_refused_under_a_memory_cap(server, make_channel):
    if not hasattr(resource, "prlimit"):
        missing("Linux's prlimit")
    channel, pid = make_channel(dimension=4), server.process.pid
    feed(server.http, channel, 0, clutter(9, 8, 4))

    def data_bytes():
        return int(Path(f"/proc/{pid}/statm").read_text().split()[5]) * resource.getpagesize()

    at_rest = data_bytes()
    # As Python objects, each of these bodies would take from 1 to 2 GiB.
    cap = at_rest + 768 * MIB
    before = resource.prlimit(pid, resource.RLIMIT_DATA)
    resource.prlimit(pid, resource.RLIMIT_DATA, (cap, before[1]))
    try:
        for name, (opening, unit, closing) in HOSTILE.items():
            value = opening + unit * (63 * MIB // len(unit)) + closing
            response = server.http.post(f"{channel}/frames", content=b'{"frame":%b}' % value)
            assert response.status_code in (413, 422), (name, response.text)
            eventually(lambda: data_bytes() < at_rest + 256 * MIB)  # a refusal keeps nothing
    finally:
        resource.prlimit(pid, resource.RLIMIT_DATA, before)
    assert answer(server.http.get(f"{channel}/cells/0"))["version"] == 1
