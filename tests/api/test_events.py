"""The stream of detections."""

import asyncio
import json
import socket
import threading
from contextlib import closing, contextmanager, suppress
from itertools import islice
from socketserver import BaseRequestHandler, ThreadingTCPServer
from time import time as now

import pytest

from anmf.api.routes.diagnostics import server_sent
from anmf.config.channel import ChannelConfig
from anmf.errors import UnavailableError
from anmf.storage import open_store
from anmf.streaming import events
from anmf.streaming.activity import Activities
from anmf.streaming.engine import Engine
from tests.api.scenes import clutter, tone
from tests.api.wire import answer, detect, feed, name_of, npy, refusal
from tests.support.redis_server import RedisServer
from tests.support.server import Server
from tests.support.waiting import eventually

TARGET = 20 * tone(0.25, 8)
MARK = TARGET[:2].tobytes()


def parse(lines):
    event = {}
    for line in lines:
        if line:
            name, _, value = line.partition(": ")
            event[name] = json.loads(value) if name == "data" else value
        elif "event" in event:
            yield event
            event = {}


@contextmanager
def viewing(http, channel, last_id=None, **query):
    headers = {"Last-Event-ID": last_id} if last_id else {}
    with http.stream("GET", f"{channel}/events", headers=headers, params=query) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        # Heartbeats would keep a test waiting for ever for an event that does not come.
        yield parse(islice(response.iter_lines(), 50))


def test_a_viewer_follows_resumes_and_is_told_of_the_end(http, make_channel):
    channel = make_channel(dimension=8)
    feed(http, channel, 0, clutter(1, 16, 8))
    with viewing(http, channel) as stream:
        assert not detect(http, channel, 0, clutter(2, 8), {"doppler": 0.25})["detected"]
        result = detect(http, channel, 0, TARGET, {"doppler": 0.25})
        first = next(stream)
    assert first["data"]["source"] == "detect"
    assert first["data"]["detections"][0]["statistic"] == result["statistic"]

    unseen = answer(http.post(f"{channel}/frames", content=npy(TARGET)))
    with viewing(http, channel, first["id"]) as stream, viewing(http, channel, "old-7") as stranger:
        assert next(stream)["data"]["detections"] == unseen["detections"]
        assert next(stranger)["data"] == {"missed": None}
        http.delete(channel)
        assert [(e["event"], e["data"]) for e in stream] == [("end", {"reason": "deleted"})]
    refusal(http.get(f"{channel}/events"), 404, "channel_not_found")


def test_every_frame_adds_the_empty_ones_and_leaves_the_other_stream_as_it_was(http, make_channel):
    channel = make_channel(dimension=8, pfa=1e-6)
    feed(http, channel, 0, clutter(1, 16, 8))
    frames = [clutter(2, 8), TARGET, clutter(3, 8)]
    with viewing(http, channel) as findings, viewing(http, channel, every_frame=True) as every:
        sent = [
            answer(http.post(f"{channel}/frames?time={time}", content=npy(frame)))
            for time, frame in enumerate(frames, 10)
        ]
        http.delete(channel)
        (found, _), (*steps, _) = ([event["data"] for event in s] for s in (findings, every))
    assert [(e["sequence"], e["frame"], e["frame_time"]) for e in steps] == [
        (1, 1, 10),
        (2, 2, 11),
        (3, 3, 12),
    ]
    for field in ("detections", "plots"):
        assert [event[field] for event in steps] == [result[field] for result in sent]
    assert found == steps[1] | {"sequence": 1}
    assert found["channel"] == name_of(channel)
    assert found["time"] == pytest.approx(now(), abs=600)


@pytest.fixture(scope="module")
def on_redis(tmp_path_factory):
    """A server whose link to Redis commits the listed faults, one on each write of `TARGET`."""
    folder, faults = tmp_path_factory.mktemp("redis"), []

    class Link(BaseRequestHandler):
        muted = False

        def handle(self):
            with socket.create_connection(("127.0.0.1", redis.port)) as store, suppress(OSError):
                threading.Thread(target=self.reply, args=[store], daemon=True).start()
                while data := self.request.recv(2**20):
                    fault = faults.pop(0) if faults and MARK in data else None
                    if fault == "lose the request":
                        return
                    self.muted |= fault == "lose the reply"
                    store.sendall(data)

        def reply(self, store):
            with suppress(OSError):
                while (data := store.recv(2**20)) and not self.muted:
                    self.request.sendall(data)
                self.request.shutdown(socket.SHUT_RDWR)

    with RedisServer(folder) as redis, ThreadingTCPServer(("127.0.0.1", 0), Link) as link:
        link.daemon_threads = True
        threading.Thread(target=link.serve_forever, args=[0.02], daemon=True).start()
        with Server(folder, store=f"redis://127.0.0.1:{link.server_address[1]}") as server:
            yield server, redis, faults
        link.shutdown()


@pytest.mark.parametrize(
    ("fault", "repeats", "published"),
    [
        ("lose the reply", 2, [1, 2]),
        ("lose the reply", 0, [1, 2]),
        ("lose the request", 2, [1, 2]),
        ("lose the request", 0, [2]),
    ],
)
def test_a_frame_is_published_once_if_it_was_stored(on_redis, fault, repeats, published):
    server, _, faults = on_redis
    http, name = server.http, f"{fault.split()[-1]}-{repeats}"
    channel = f"/v1/channels/{name}"
    answer(http.put(channel, json={"dimension": 8}), 201)

    def send(time):
        headers = {"Idempotency-Key": str(time)}
        return http.post(f"{channel}/frames?time={time}", content=npy(TARGET), headers=headers)

    with viewing(http, channel, every_frame=True) as stream:
        faults.append(fault)
        refusal(send(1), 503, "store_unavailable")
        for _ in range(repeats):
            eventually(lambda: send(1).is_success)
        eventually(lambda: send(2).is_success)
        assert answer(http.get(f"{channel}/cells/0"))["count"] == len(published)
        assert server.metric("anmf_frames_total", channel=name) == len(published)
        http.delete(channel)
        assert [event["data"].get("frame_time") for event in stream] == [*published, None]


def test_a_stored_frame_is_published_though_nothing_follows_it(on_redis):
    server, _, faults = on_redis
    answer(server.http.put("/v1/channels/last", json={"dimension": 8}), 201)
    with viewing(server.http, "/v1/channels/last", every_frame=True) as stream:
        faults.append("lose the reply")
        lost = server.http.post("/v1/channels/last/frames?time=7", content=npy(TARGET))
        refusal(lost, 503, "store_unavailable")
        assert next(stream)["data"]["frame_time"] == 7


def test_a_frame_whose_fate_a_new_configuration_hides_shows_as_a_gap(monkeypatch):
    async def view():
        store, activities = open_store("memory"), Activities()
        store.shared, commit = True, store.commit
        ours, other = Engine(store, observer=activities), Engine(store)
        ours.configure("sea", ChannelConfig(dimension=8))
        stream = server_sent(activities.of("sea").findings.follow(None))
        await anext(stream)

        def lose_the_reply(*arguments):
            commit(*arguments)
            raise UnavailableError("store_unavailable", "no reply")

        with monkeypatch.context() as patch:
            patch.setattr(store, "commit", lose_the_reply)
            with pytest.raises(UnavailableError):
                ours.frame("sea", TARGET)
        other.configure("sea", ChannelConfig(dimension=8, pfa=0.01))
        ours.settle("sea")
        assert not ours.in_doubt()
        return await anext(stream)

    (gap,) = parse(asyncio.run(view()).decode().split("\n"))
    assert (gap["event"], gap["data"]) == ("gap", {"missed": None})


def test_a_viewer_is_told_when_another_replica_takes_the_channel_over(on_redis):
    server, redis, _ = on_redis
    answer(server.http.put("/v1/channels/sea", json={"dimension": 8}), 201)
    with viewing(server.http, "/v1/channels/sea") as stream:
        with closing(Engine(open_store(redis.url))) as other:
            other.ingest("sea", 0, clutter(3, 2, 8))
        assert next(stream)["data"] == {"reason": "moved"}
    assert server.metric("anmf_cells_stale", channel="sea") is None


def test_a_slow_viewer_is_told_exactly_what_it_missed():
    async def view():
        log = events.EventLog()
        stream = log.follow(None)
        await anext(stream)
        for frame in range(1, 1001):
            log.append({"frame": frame, "detections": "x" * 2000})
        return await anext(stream)

    gap, *kept = asyncio.run(view())
    assert sum(len(event.text) for event in kept) <= events.LOG_BYTES
    frames = [json.loads(event.text)["frame"] for event in kept]
    assert frames == list(range(gap.missed + 1, 1001))


def test_a_quiet_stream_has_heartbeats(monkeypatch):
    async def view():
        stream = server_sent(events.EventLog().follow(None))
        return [await anext(stream) for _ in range(3)]

    monkeypatch.setattr(events, "QUIET_SECONDS", 0.01)
    assert asyncio.run(view())[1:] == [b": heartbeat\n\n"] * 2
