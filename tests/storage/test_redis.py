import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from anmf.errors import AnmfError, ConflictError, NotFoundError
from anmf.state import idempotency
from anmf.storage import Commit, open_store
from anmf.streaming import channels
from anmf.streaming.engine import Engine
from tests.storage.helpers import once_available, refusal
from tests.streaming.helpers import assert_window, configure
from tests.support.redis_server import RedisServer
from tests.support.signals import noise, tone
from tests.support.waiting import eventually

FRAMES = noise(np.random.default_rng(0), 40, 3, 4)


@pytest.fixture
def replicas(redis_url):
    with closing(Engine(open_store(redis_url))) as a, closing(Engine(open_store(redis_url))) as b:
        configure(a, dimension=4)
        yield a, b


def feed(engine, frames):
    for frame in frames:
        engine.frame("c", frame)


def test_a_replica_reads_only_what_it_lacks(replicas, monkeypatch):
    a, b = replicas
    feed(a, FRAMES[:10])
    assert_window(b, 0, FRAMES[2:10, 0])
    feed(a, FRAMES[10:12])
    read, records_read = b._store.read, []

    def counted(*arguments):
        stored = read(*arguments)
        records_read.append(len(stored.records))
        return stored

    monkeypatch.setattr(b._store, "read", counted)
    assert_window(b, 0, FRAMES[4:12, 0])
    assert records_read == [2]
    assert b.try_detect("c", 0, FRAMES[0, 0], tone(0, 4)) is None


def test_a_channel_made_again_is_not_mistaken_for_the_old_one(replicas):
    a, b = replicas
    feed(b, FRAMES[:8])
    a.delete_channel("c")
    configure(a, dimension=4)
    feed(a, FRAMES[20:28])
    assert_window(b, 0, FRAMES[20:28, 0])
    a.delete_channel("c")
    b.ping()
    assert b.cached_statuses() == []
    with pytest.raises(NotFoundError):
        b.cell("c", 0)


def test_a_replica_follows_a_redis_that_lost_its_last_writes(replicas, redis_client):
    a, b = replicas
    feed(a, FRAMES[:8])
    backup = {key: redis_client.dump(key) for key in redis_client.scan_iter("anmf:{c}*")}
    feed(a, FRAMES[8:10])
    for key, value in backup.items():
        redis_client.restore(key, 0, value, replace=True)
    feed(b, FRAMES[20:23])
    assert_window(a, 0, [*FRAMES[3:8, 0], *FRAMES[20:23, 0]])


def test_racing_replicas_apply_each_batch_once(replicas):
    def send(engine):
        for number, frame in enumerate(FRAMES[:15]):
            engine.ingest("c", 0, frame, key=str(number))
            engine.ingest("c", 1, frame)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(send, replicas))
    for engine in replicas:
        assert [engine.cell("c", cell).version for cell in (0, 1)] == [15, 30]
        assert_window(engine, 0, FRAMES[:15].reshape(-1, 4)[-8:])


def test_a_replica_lets_go_of_a_channel_that_another_has_taken_over(replicas, monkeypatch):
    a, b = replicas
    configure(a, "idle", dimension=4)
    feed(b, FRAMES[:5])
    monkeypatch.setattr(channels, "_MOVED_SECONDS", 3600)
    assert a.release_moved() == []
    monkeypatch.setattr(channels, "_MOVED_SECONDS", 0)
    assert (a.release_moved(), b.release_moved()) == (["c"], [])
    assert [status.channel for status in a.cached_statuses()] == ["idle"]
    assert_window(a, 0, FRAMES[:5, 0])


def test_listing_does_not_load_windows(replicas):
    a, b = replicas
    feed(a, FRAMES[:5])
    assert [(status.channel, status.ready_cells) for status in b.channels()] == [("c", 3)]
    assert b.cached_statuses() == []


def test_keys_carry_the_channel_as_hash_tag_and_go_with_it(replicas, redis_client):
    a, _ = replicas
    a.frame("c", FRAMES[0], key="k")
    assert {key[:9] for key in redis_client.scan_iter()} == {b"anmf:{c}:"}
    a.delete_channel("c")
    assert redis_client.dbsize() == 0


def test_a_newer_format_is_refused(replicas, redis_client, redis_url):
    redis_client.hset("anmf:{c}:head", "format", 4)
    assert refusal(open_store, redis_url).code == "store_format"
    assert refusal(replicas[0].frame, "c", FRAMES[0]).code == "store_format"
    assert refusal(replicas[1].channels).code == "store_format"


def test_evicted_records_are_reported_and_the_channel_can_be_deleted(replicas, redis_client):
    a, b = replicas
    feed(a, FRAMES[:8])
    redis_client.hdel("anmf:{c}:records", 3)
    assert refusal(b.cell, "c", 0).code == "store_damaged"
    b.delete_channel("c")
    assert a.channels() == []


def test_a_full_redis_refuses_the_whole_write(replicas, redis_client):
    a, b = replicas
    feed(a, FRAMES[:8])
    redis_client.config_set("maxmemory", 1)
    try:
        assert "memory" in refusal(a.frame, "c", FRAMES[8]).detail
        refusal(a.ping)
    finally:
        redis_client.config_set("maxmemory", 0)
    a.frame("c", FRAMES[9])
    assert_window(b, 0, [*FRAMES[1:8, 0], FRAMES[9, 0]])


def test_redis_away_or_hung_is_unavailable_until_it_is_back(tmp_path):
    options = "--requirepass", "secret", "--appendonly", "yes"
    with RedisServer(tmp_path, *options) as server:
        wrong = refusal(open_store, server.url.replace("//", "//:mistaken@"))
        assert wrong.code == "store_refused"
        assert "mistaken" not in wrong.detail
        server.kill()
        url = server.url.replace("//", "//:secret@") + "?socket_timeout=1"
        with closing(Engine(open_store(url))) as engine:
            assert "secret" not in refusal(engine.ping).detail
            server.start()
            once_available(configure, engine, dimension=4)
            for number, frame in enumerate(FRAMES[:8]):
                once_available(engine.frame, "c", frame, key=str(number))

            server.kill()
            refusal(engine.cell, "c", 0)
            server.start()
            once_available(engine.ping)

            server.process.send_signal(signal.SIGSTOP)
            refusal(engine.frame, "c", FRAMES[8])
            server.process.send_signal(signal.SIGCONT)
            once_available(assert_window, engine, 0, FRAMES[:8, 0])


def test_more_threads_than_the_clients_default_pool_may_call_at_once(redis_url, redis_client):
    threads = 150
    with closing(open_store(f"{redis_url}?socket_timeout=120&socket_connect_timeout=60")) as store:
        redis_client.client_pause(120_000, all=False)
        with ThreadPoolExecutor(threads) as pool:
            sent = [
                pool.submit(store.commit, f"c{n}", Commit(None, b"1", b"")) for n in range(threads)
            ]
            try:
                eventually(lambda: redis_client.info("clients")["blocked_clients"] == threads)
            finally:
                redis_client.client_unpause()
        assert all(call.result() for call in sent)


def test_an_old_redis_py_is_refused(monkeypatch, redis_url):
    monkeypatch.setattr("redis.__version__", "5.2.1")
    with pytest.raises(AnmfError, match=r"redis-py 6 or later, and 5\.2\.1"):
        open_store(redis_url)


def test_an_answer_too_large_to_keep_is_still_applied_once(replicas, monkeypatch):
    a, b = replicas
    monkeypatch.setattr(idempotency, "LARGEST_ANSWER_BYTES", 10)
    a.frame("c", FRAMES[0], key="k")
    with pytest.raises(ConflictError, match="applied before"):
        b.frame("c", FRAMES[0], key="k")
    assert b.cell("c", 0).version == 1
