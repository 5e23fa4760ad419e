"""The figures of docs/reference/storage.md: `python -m benchmarks.studies.isolation [PART ...]`.

Each part times a small channel's frames, through a real server, while something large or broken
happens beside it. The large channel needs about 5 GB of memory and 3 GB of disk.
"""

import os
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from anmf.config.channel import ChannelConfig
from anmf.storage import Commit, open_store
from anmf.streaming.engine import Engine
from tests.api.wire import answer, npy
from tests.support.redis_server import RedisCluster, RedisServer
from tests.support.server import Server
from tests.support.signals import noise
from tests.support.waiting import eventually

LARGE_CELLS, WINDOW, DIMENSION = 290, 4096, 64  # 1.2 GB
LARGE = "/v1/channels/large"
SMALL_FRAME = npy(noise(np.random.default_rng(0), 4, 8))


def fill_large(url):
    """Each cell is a snapshot short of ready, so that nothing is fitted."""
    rows = noise(np.random.default_rng(1), WINDOW - 1, DIMENSION)
    config = ChannelConfig(dimension=DIMENSION, window=WINDOW, min_snapshots=WINDOW)
    with closing(Engine(open_store(url))) as engine:
        engine.configure("large", config)
        for cell in range(LARGE_CELLS):
            engine.ingest("large", cell, rows)


@contextmanager
def timing(what, request):
    """Repeat the request while the block runs, and print the longest that it took."""
    stop, waits, statuses = threading.Event(), [], []

    def repeat():
        while not stop.wait(0.02):
            sent = time.monotonic()
            statuses.append(request().status_code)
            waits.append(time.monotonic() - sent)

    with ThreadPoolExecutor(1) as pool:
        repeating, began = pool.submit(repeat), time.monotonic()
        try:
            yield
        finally:
            stop.set()
        repeating.result()
    refused = sum(status != 200 for status in statuses)
    print(
        f"{what}: {time.monotonic() - began:.1f} s; of {len(waits)} requests beside it "
        f"{refused} were refused, and the longest took {1e3 * max(waits):.0f} ms",
        flush=True,
    )


def small_frames(server, name="small"):
    answer(server.http.put(f"/v1/channels/{name}", json={"dimension": 8}), 201)
    send = partial(server.http.post, f"/v1/channels/{name}/frames", content=SMALL_FRAME)
    for _ in range(20):
        answer(send())
    with timing("Nothing else", send):
        time.sleep(3)
    return send


def sqlite(folder):
    server = Server(folder)
    fill_large(server.store)
    try:
        server.start(wait=False).wait_until("/healthz")
        with timing("SQLite, start-up (/healthz)", partial(server.http.get, "/healthz")):
            server.wait_until("/readyz")
        with timing("SQLite, delete", small_frames(server)):
            assert server.http.delete(LARGE, timeout=600).status_code == 204
        server.stop()
        print(f"The file is left at {(folder / 'state/anmf.db').stat().st_size / 1e6:.1f} MB")
    finally:
        server.__exit__()


def redis(folder):
    with RedisServer(folder) as store:
        fill_large(store.url)
        with Server(folder, store=store.url) as server:
            send = small_frames(server)
            with timing("Redis, load", send):
                assert answer(server.http.get(f"{LARGE}/cells/0"))["count"] == WINDOW - 1
            with timing("Redis, delete", send):
                assert server.http.delete(LARGE).status_code == 204
                time.sleep(1)


def cluster(folder):
    with RedisCluster(folder) as shards, Server(folder, store=shards.url) as server:
        lost = f"/v1/channels/{shards.name_on(0)}"
        answer(server.http.put(lost, json={"dimension": 8}), 201)
        send, node = small_frames(server, shards.name_on(1)), shards.nodes[0].process
        for fault in (signal.SIGSTOP, signal.SIGKILL):
            with (
                timing(f"A shard gets {fault.name}", send),
                timing("The same (/readyz)", partial(server.http.get, "/readyz")),
            ):
                node.send_signal(fault)
                # Past the cluster's node timeout of 15 s.
                end = time.monotonic() + 20
                while time.monotonic() < end:
                    assert server.http.get(lost).status_code == 503
                    time.sleep(0.1)
            node.send_signal(signal.SIGCONT)
            if fault == signal.SIGSTOP:
                eventually(lambda: server.http.get(lost).status_code == 200)


def commits(folder, rate=30, minutes=10):
    """The store's own share of a frame of 256 × 128 complex64 samples, in a window of 32 frames."""
    entry, stamp = os.urandom(256 * (128 * 8 + 40)), None
    with closing(open_store(f"sqlite:///{folder}/anmf.db")) as store:
        for minute in range(minutes):
            waits, began = [], time.monotonic()
            for turn in range(60 * rate):
                time.sleep(max(began + turn / rate - time.monotonic(), 0))
                number, sent = 60 * rate * minute + turn, time.monotonic()
                commit = Commit(stamp, os.urandom(8), bytes(2200), {number: entry}, [number - 32])
                assert store.commit("frames", commit)
                waits.append(1e3 * (time.monotonic() - sent))
                stamp = commit.stamp
            size = sum(file.stat().st_size for file in folder.iterdir()) / 1e6
            p50, p99, most = np.percentile(waits, [50, 99, 100])
            print(
                f"p50 {p50:.1f} ms, p99 {p99:.1f} ms, most {most:.0f} ms, {size:.1f} MB", flush=True
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sqlite, redis, cluster, commits)}
    for chosen in sys.argv[1:] or parts:
        print(f"{chosen}, at a load average of {os.getloadavg()[0]:.1f}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            parts[chosen](Path(scratch))
