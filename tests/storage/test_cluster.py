"""A Redis Cluster of three shards, of which one fails."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from redis.crc import key_slot

from anmf.errors import InvalidInputError, LimitError
from anmf.storage import Commit, open_store
from anmf.streaming import channels
from anmf.streaming.engine import Engine
from anmf.streaming.limits import Limits
from tests.storage.helpers import once_available, refusal
from tests.streaming.helpers import assert_window, configure
from tests.support.redis_server import RedisCluster
from tests.support.signals import noise
from tests.support.waiting import eventually

FRAMES = noise(np.random.default_rng(0), 8, 3, 4)


def calls(cluster, node, command):
    return cluster.send(node, "INFO", "commandstats").get(f"cmdstat_{command}", {"calls": 0})[
        "calls"
    ]


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dead_shard_fails_only_its_own_channels(cluster, monkeypatch, fault):
    lost, *healthy = (cluster.name_on(shard) for shard in range(3))
    node = cluster.nodes[0]
    store = open_store(f"{cluster.url_of(node)}?socket_timeout=1")
    with closing(Engine(store, Limits(max_channels=4))) as engine:
        for name in (lost, *healthy):
            configure(engine, name, dimension=4)
            engine.frame(name, FRAMES[0])
        node.process.send_signal(fault)
        assert f":{node.port}" in refusal(engine.status, lost).detail
        assert store.shards_away() == 1

        engine.ping()
        for name in healthy:
            engine.frame(name, FRAMES[1])
        statuses, unavailable = engine.listing()
        assert ([status.channel for status in statuses], unavailable) == (sorted(healthy), [lost])
        configure(engine, cluster.name_on(1, "new"), dimension=4)
        with pytest.raises(LimitError):  # the lost channel still counts
            configure(engine, cluster.name_on(2, "new"), dimension=4)
        monkeypatch.setattr(channels, "_MOVED_SECONDS", 0)
        assert engine.release_moved() == []
        assert len(engine.cached_statuses()) == 4

        with closing(Engine(open_store(f"{cluster.url}?socket_timeout=1"))) as started_meanwhile:
            started_meanwhile.ping()
            assert_window(started_meanwhile, 0, FRAMES[:2, 0], healthy[0])

        if fault == signal.SIGKILL:
            node.process.wait()
            node.start()
        node.process.send_signal(signal.SIGCONT)
        assert once_available(engine.cell, lost, 0).version == 1
        assert store.shards_away() == 0


def test_a_start_with_the_only_listed_node_down_keeps_trying(cluster):
    node = cluster.nodes[1]
    node.kill()
    with closing(open_store(cluster.url_of(node))) as store:
        assert refusal(store.check).code == "store_unavailable"
        node.start()
        once_available(store.check)
        assert store.commit(cluster.name_on(2), Commit(None, b"1", b"h"))


@pytest.mark.parametrize("options", ["", "&retry_on_timeout=true"])
def test_a_commit_to_a_hung_shard_is_sent_once(cluster, options):
    name, node = cluster.name_on(0), cluster.nodes[0]
    with closing(open_store(f"{cluster.url}?socket_timeout=0.5{options}")) as store:
        once_available(store.stamp, name)
        before = calls(cluster, node, "eval")
        node.process.send_signal(signal.SIGSTOP)
        refusal(store.commit, name, Commit(None, b"1", b"h"))
        assert "not answering" in refusal(store.commit, name, Commit(None, b"2", b"h")).detail
        node.process.send_signal(signal.SIGCONT)
        assert once_available(store.stamp, name) == b"1"
        assert calls(cluster, node, "eval") == before + 1


def test_a_hung_shard_holds_few_threads_and_a_busy_one_refuses_none(cluster):
    hung, healthy, node = cluster.name_on(0), cluster.name_on(1), cluster.nodes[0]
    with (
        closing(open_store(f"{cluster.url}?socket_timeout=120")) as store,
        ThreadPoolExecutor(66) as pool,
    ):
        once_available(store.stamp, hung)
        node.process.send_signal(signal.SIGSTOP)
        try:
            calls = [pool.submit(store.stamp, hung) for _ in range(200)]
            eventually(lambda: sum(call.done() for call in calls) == 200 - 16)
            assert list(pool.map(store.stamp, [healthy] * 500)) == [None] * 500
        finally:
            node.process.send_signal(signal.SIGCONT)
        assert sum(call.exception() is None for call in calls) == 16
        assert store.stamp(hung) is None


@pytest.mark.parametrize("login", [":mistaken@", ""])
def test_a_wrong_password_stops_the_start(cluster, login):
    error = refusal(open_store, cluster.url.replace(f":{cluster.PASSWORD}@", login))
    assert error.code == "store_refused"
    assert "mistaken" not in error.detail


def test_a_url_of_the_wrong_kind_is_named(cluster, redis_url):
    with pytest.raises(InvalidInputError, match="no cluster"):
        open_store(redis_url.replace("redis", "redis+cluster"))
    with closing(open_store(cluster.url_of(cluster.nodes[0]).replace("+cluster", ""))) as store:
        assert "redis+cluster://" in refusal(store.stamp, cluster.name_on(1)).detail


def test_a_channel_is_followed_to_another_shard_and_through_a_failover(tmp_path):
    options = "--cluster-node-timeout", "1000", "--repl-diskless-sync-delay", "0"
    with RedisCluster(tmp_path, *options) as cluster, closing(open_store(cluster.url)) as store:
        name, (source, target, _) = cluster.name_on(0), cluster.nodes
        assert store.commit(name, Commit(None, b"1", b"h", {1: b"one"}))
        spare, slot = cluster.add_node(), key_slot(name.encode())
        source_id, target_id = (cluster.send(node, "CLUSTER", "MYID") for node in (source, target))
        cluster.wait_until_whole()
        cluster.send(spare, "CLUSTER", "REPLICATE", target_id)

        cluster.send(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        cluster.send(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        keys = cluster.send(source, "CLUSTER", "GETKEYSINSLOT", slot, 100)
        migrate = "MIGRATE", "127.0.0.1", target.port, "", 0, 5000, "AUTH", cluster.PASSWORD
        cluster.send(source, *migrate, "KEYS", *keys)
        refusal(store.stamp, name)  # and not "no such channel"
        for node in (target, source):
            cluster.send(node, "CLUSTER", "SETSLOT", slot, "NODE", target_id)
        assert store.commit(name, Commit(b"1", b"2", b"h", {2: b"two"}))

        def is_copied():
            offsets = (cluster.send(node, "INFO", "replication") for node in (target, spare))
            caught_up = len({info["master_repl_offset"] for info in offsets}) == 1
            return caught_up and cluster.send(spare, "DBSIZE")

        eventually(is_copied)
        target.kill()
        cluster.send(spare, "CLUSTER", "FAILOVER", "TAKEOVER")
        assert once_available(store.read, name).records == {1: b"one", 2: b"two"}
        eventually(lambda: store.shards_away() == 0)
