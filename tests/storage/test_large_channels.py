"""Work on a large channel goes in pages, others get in between, and the outcome is still whole."""

import itertools
import random
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from anmf.storage import Commit, Stored, open_store, sqlite
from anmf.storage import redis as redis_store
from tests.storage.helpers import refusal
from tests.support.waiting import eventually

pytestmark = pytest.mark.usefixtures("small_pages")

OLD = {number: b"%03d" % number * 1000 for number in range(60)}
NEW = dict.fromkeys(range(0, 60, 2), b"new" * 900)
REWRITE = Commit(b"1", b"2", b"new", NEW, range(1, 60, 2))


def fill(store):
    assert store.commit("big", Commit(None, b"1", b"old", OLD))


def before_each(monkeypatch, owner, name, action):
    """Run `action` with the arguments before each call of a method or function."""
    original = getattr(owner, name)

    def hooked(*arguments):
        action(*arguments)
        return original(*arguments)

    monkeypatch.setattr(owner, name, hooked)


def test_a_large_commit_is_whole(store):
    fill(store)
    assert not store.commit("big", Commit(b"0", b"2", b"new", NEW))
    assert store.read("big") == Stored(b"1", b"old", OLD)
    assert store.commit("big", REWRITE)
    assert store.read("big") == Stored(b"2", b"new", NEW)
    assert store.read("big", 11, 40).records == {n: NEW[n] for n in range(12, 41, 2)}


@pytest.fixture
def pair(redis_url):
    with closing(open_store(redis_url)) as one, closing(open_store(redis_url)) as other:
        yield one, other


def test_no_redis_command_carries_more_than_a_page(pair, redis_client, monkeypatch):
    store, _ = pair
    counts = []

    def count(*_):
        stats = redis_client.info("stats")
        counts.append(stats["total_net_input_bytes"] + stats["total_net_output_bytes"])

    before_each(monkeypatch, store._servers, "call", count)
    fill(store)
    assert store.read("big").records == OLD
    assert store.commit("big", REWRITE)
    count()
    # A page, the script, and the answer to INFO. The channel has 180 kB.
    assert max(b - a for a, b in itertools.pairwise(counts)) < 16_000
    assert redis_client.hlen("anmf:{big}:records") == len(NEW)
    assert not redis_client.exists("anmf:{big}:loose")


@pytest.mark.parametrize("seed", range(12))
def test_a_paged_read_gives_the_latest_state_whatever_is_committed_meanwhile(
    pair, monkeypatch, seed
):
    reader, writer = pair
    fill(writer)
    rng, records, stamps, calls = random.Random(seed), dict(OLD), [b"1"], []
    first, last = (0, 1000) if seed % 2 else (10, 70)
    monkeypatch.setattr(redis_store, "_KEPT_CHANGES", 4)

    def write():
        drop = rng.sample(sorted(records), min(2, len(records)))
        numbers = [n for n in rng.sample(range(80), 2) if n not in drop]
        put = {n: rng.randbytes(rng.choice([10, 3000, 3000, 15_000])) for n in numbers}
        stamps.append(rng.randbytes(8))
        assert writer.commit("big", Commit(writer.stamp("big"), stamps[-1], b"h", put, drop))
        for number in drop:
            del records[number]
        records.update(put)

    def interfere(*_):
        calls.append(None)
        if len(calls) == 9 and seed % 3 == 0:
            writer.delete("big")
            records.clear()
            write()
        elif len(calls) < 40:
            for _ in range(6 if len(calls) == 5 and seed % 3 == 1 else rng.randrange(2)):
                write()

    before_each(monkeypatch, reader._servers, "call", interfere)
    stored = reader.read("big", first, last)
    assert len(calls) >= 9
    assert stored.stamp == stamps[-1]
    assert stored.records == {n: data for n, data in records.items() if first <= n <= last}


def test_a_read_ends_although_a_frame_is_committed_before_every_page(pair, monkeypatch):
    reader, writer = pair
    fill(writer)
    frames = []

    def frame(*_):
        frames.append(number := len(OLD) + len(frames))
        assert len(frames) < len(OLD)
        put, drop = {number: bytes(3000)}, [number - len(OLD)]
        writer.commit("big", Commit(writer.stamp("big"), b"%d" % number, b"h", put, drop))

    before_each(monkeypatch, reader._servers, "call", frame)
    assert reader.read("big") == writer.read("big")


@pytest.mark.parametrize("dies", [False, True])
def test_a_staged_commit_that_loses_or_dies_leaves_nothing(pair, redis_client, monkeypatch, dies):
    loser, winner = pair
    fill(winner)
    small = Commit(b"1", b"3", b"won", {0: b"x"})

    def at_the_commit(*_):
        assert winner.read("big") == Stored(b"1", b"old", OLD)
        if dies:
            raise KeyboardInterrupt
        assert winner.commit("big", small)

    before_each(monkeypatch, loser, "_run", at_the_commit)
    if dies:
        with pytest.raises(KeyboardInterrupt):
            loser.commit("big", REWRITE)
        assert winner.commit("big", small)
    else:
        assert not loser.commit("big", REWRITE)
    assert winner.read("big") == Stored(b"3", b"won", OLD | {0: b"x"})
    assert redis_client.hlen("anmf:{big}:records") == len(OLD)


def test_a_staged_commit_that_fills_redis_gives_the_room_back(pair, redis_client, monkeypatch):
    store, _ = pair
    fill(store)
    limits = iter([0, 0, 0, 1])
    limit = lambda *_: redis_client.config_set("maxmemory", next(limits))  # noqa: E731
    before_each(monkeypatch, store, "_send_together", limit)
    try:
        assert "memory" in refusal(store.commit, "big", REWRITE).detail
    finally:
        redis_client.config_set("maxmemory", 0)
    assert store.read("big") == Stored(b"1", b"old", OLD)
    assert redis_client.hlen("anmf:{big}:records") == len(OLD)


@pytest.mark.parametrize("work", ["delete", "commit"])
def test_another_channel_writes_to_sqlite_between_any_two_pages(sqlite_url, monkeypatch, work):
    with closing(open_store(sqlite_url)) as store, ThreadPoolExecutor(1) as pool:
        fill(store)
        served = []

        def small_transaction():
            with store._file.transaction():
                served.append(None)

        def during_a_page(*_):
            assert len(served) == len(waiting)
            waiting.append(pool.submit(small_transaction))
            eventually(store._file._next_in_line.locked, pause=lambda _: None)

        waiting = []
        before_each(monkeypatch, sqlite, "_unstage_page", during_a_page)
        assert store.delete("big") if work == "delete" else store.commit("big", REWRITE)
        assert len(waiting) >= 20


KILLED = """
import os, signal, sys
from anmf.storage import Commit, interface, open_store, sqlite
url, work, step, calls = sys.argv[1:]
interface.PAGE_BYTES, original, left = 10_000, getattr(sqlite, step), [int(calls)]
def fatal(*arguments):
    left[0] -= 1
    return original(*arguments) if left[0] else os.kill(os.getpid(), signal.SIGKILL)
store = open_store(url)
setattr(sqlite, step, fatal)
if work == "delete":
    store.delete("big")
else:
    new = {number: b"new" * 900 for number in range(0, 60, 2)}
    store.commit("big", Commit(b"1", b"2", b"new", new, range(1, 60, 2)))
"""


@pytest.mark.parametrize(
    ("work", "step", "calls", "left"),
    [
        ("delete", "_clear_page", 10, None),
        ("commit", "_change_head", 1, Stored(b"1", b"old", OLD)),
        ("commit", "_unstage_page", 10, Stored(b"2", b"new", NEW)),
    ],
)
def test_a_kill_half_way_leaves_sqlite_whole(sqlite_url, tmp_path, work, step, calls, left):
    with closing(open_store(sqlite_url)) as store:
        fill(store)
    command = [sys.executable, "-c", KILLED, sqlite_url, work, step, str(calls)]
    assert subprocess.run(command).returncode == -signal.SIGKILL
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:  # as if an older release had died
        db.execute("PRAGMA user_version = 2")
    with closing(open_store(sqlite_url)) as store:
        assert store.names() == (["big"] if left else [])
    held = sum(map(len, left.records.values())) if left else 0
    assert (tmp_path / "state.db").stat().st_size < 1.5 * held + 80_000
    with closing(open_store(sqlite_url)) as store:
        assert store.read("big") == left
        if left is None:
            assert store.commit("big", Commit(None, b"9", b"again"))
            assert store.read("big").records == {}
