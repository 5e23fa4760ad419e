"""The figures of docs/reference/scaling.md: `python -m benchmarks.studies.replicas`. Linux only."""

import os
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import redis

from anmf.client import Client
from tests.api.scenes import clutter
from tests.deploy.stack import Cluster, Dns, Proxy, answers, run, running, shipped_redis
from tests.support.programs import free_port, program
from tests.support.waiting import eventually

CELLS, DIMENSION, WINDOW = 512, 16, 32
REQUESTS = 100
NODES = 100


def cpu_seconds(process):
    """Of all its threads, to the nanosecond."""
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def usage(cluster, owner, store):
    info = store.info()
    return Counter(
        {
            "replica ms": 1e3 * cpu_seconds(owner.process),
            "HAProxy ms": 1e3 * cpu_seconds(cluster.proxy.process),
            "Redis ms": 1e3 * cpu_seconds(cluster.redis.process),
            "to Redis kB": info["total_net_input_bytes"] / 1e3,
            "from Redis kB": info["total_net_output_bytes"] / 1e3,
            "log kB": info["aof_current_size"] / 1e3,
        }
    )


def request_costs(cluster):
    owner, other = cluster.replicas
    store = redis.Redis.from_url(cluster.redis.url)
    store.config_set("auto-aof-rewrite-percentage", 0)
    frames = clutter(1, REQUESTS, CELLS, DIMENSION).astype(np.complex64)

    def report(name, request, frames=frames):
        """Net of the health checks, which go on meanwhile."""
        start, before = time.monotonic(), usage(cluster, owner, store)
        for frame in frames:
            request(frame)
        seconds, after = time.monotonic() - start, usage(cluster, owner, store)
        costs = {key: (after[key] - before[key] - idle[key] * seconds) / REQUESTS for key in after}
        print(name, {key: round(cost, 3) for key, cost in costs.items()}, flush=True)

    before = usage(cluster, owner, store)
    time.sleep(10)
    idle = {key: (value - before[key]) / 10 for key, value in usage(cluster, owner, store).items()}
    with Client(cluster.proxy.url) as client, Client(other.url) as elsewhere:
        name = cluster.channel_on(owner, client, "sea")
        for estimator in ("rscm", "rte"):
            client.configure(name, dimension=DIMENSION, window=WINDOW, estimator=estimator)
            for frame in frames[-WINDOW:]:
                client.send_frame(name, frame)
            report(f"{estimator} frame", lambda frame: client.send_frame(name, frame))
        stored = sum(store.memory_usage(key, samples=0) for key in store.keys(f"*{name}*"))
        print(f"the channel takes {stored / 1e6:.2f} MB of Redis")
        before = cpu_seconds(other.process)
        elsewhere.send_frame(name, frames[0])
        print(f"first frame after a move: {1e3 * (cpu_seconds(other.process) - before):.0f} ms")
        report("batch of 4", lambda frame: client.send_snapshots(name, 0, frame[:4]))
        report("detect", lambda frame: client.detect(name, 0, frame[0], {"doppler": 0.25}))

        client.delete_channel(name)
        client.configure(name, dimension=128, preset="recommended", training={"neighbours": 32})
        large = clutter(2, REQUESTS, 256, 128).astype(np.complex64)
        client.send_frame(name, large[-1])
        report("preset frame", lambda frame: client.send_frame(name, frame), large)


def redis_ceiling(folder, policy):
    """Plain writes of a frame's size from many clients, with the log and its rewrites."""
    folder.mkdir()
    with shipped_redis(folder, "--appendfsync", policy) as server:
        options = f"-p {server.port} -t set -d 88000 -c {NODES} -r 3200 -n 10000 --csv"
        print(policy, run(program("redis-benchmark"), *options.split()), flush=True)


def hash_spread(folder):
    """The shipped proxy before stand-ins for replicas, which answer with their own address."""
    port, hosts = free_port(), [f"127.0.1.{number + 1}" for number in range(NODES)]
    binds = "".join(f"  bind {host}:{port}\n" for host in hosts)
    (folder / "echo.cfg").write_text(
        f"frontend echo\n  mode http\n  timeout client 1m\n{binds}"
        "  http-request return status 200 content-type text/plain lf-string %[dst]\n"
    )
    echo = running([program("haproxy"), "-db", "-f", folder / "echo.cfg"], folder / "echo.log")
    with echo, Dns() as dns:
        dns.addresses = hosts
        with Proxy(folder, dns, port) as proxy:
            eventually(lambda: answers(proxy.http, "/"))
            eventually(lambda: len({proxy.http.get("/").text for _ in range(15 * NODES)}) == NODES)
            for count in (NODES, 4 * NODES, 10 * NODES):
                busiest = []
                for radar in range(5):
                    paths = (f"/v1/channels/radar{radar}.beam{beam}" for beam in range(count))
                    busiest.append(max(Counter(proxy.http.get(p).text for p in paths).values()))
                print(f"{count} channels, five sets of names: the busiest replica has {busiest}")


if __name__ == "__main__":
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as scratch:
        with Cluster(Path(scratch)) as started:
            request_costs(started)
        for fsync in ("always", "everysec"):
            redis_ceiling(Path(scratch, fsync), fsync)
        hash_spread(Path(scratch))
