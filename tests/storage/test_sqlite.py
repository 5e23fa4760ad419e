import itertools
import resource
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from anmf.storage import Commit, open_store, sqlite_file
from anmf.streaming.engine import Engine
from tests.storage.helpers import refusal
from tests.storage.released import FOLDER
from tests.storage.released.format_1 import FRAMES
from tests.streaming.helpers import configure, noise

WRITER = """
import itertools, sys
from anmf.storage import Commit, open_store
store = open_store(sys.argv[1])
stamp = store.stamp("a")
for n in itertools.count(int(stamp or 0) + 1):
    new = b"%d" % n
    assert store.commit("a", Commit(stamp, new, new, {n: new * 20_000}, [n - 3]))
    stamp = new
    print(n, flush=True)
"""


@pytest.fixture
def path(tmp_path):
    """Where `sqlite_url` points, holding a copy of the format 1 file."""
    return Path(shutil.copy(FOLDER / "format_1.db", tmp_path / "state.db"))


def run_sql(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


def test_acknowledged_commits_survive_kill_9_and_the_owner_is_alone(sqlite_url):
    for commits in (1, 40, 150):
        command = [sys.executable, "-c", WRITER, sqlite_url]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
            try:
                lines = [writer.stdout.readline() for _ in range(commits)]
                assert refusal(open_store, sqlite_url).code == "store_locked"
            finally:
                writer.kill()
            acknowledged = int([*lines, *writer.stdout][-1])
        with closing(open_store(sqlite_url)) as store:
            stored = store.read("a")
        last = int(stored.stamp)
        assert last - acknowledged in (0, 1)
        assert stored.records == {n: b"%d" % n * 20_000 for n in range(max(last - 2, 1), last + 1)}


def flip_a_sample(path):
    content = bytearray(path.read_bytes())
    content[content.rindex(FRAMES[-1].tobytes())] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("harm", "code"),
    [
        (flip_a_sample, "store_damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "store_damaged"),
        (lambda path: path.write_bytes(b"some notes\n" * 500), "store_damaged"),
        (lambda path: path.write_bytes(b"x"), "store_damaged"),
        (lambda path: run_sql(path, "DELETE FROM records WHERE number = 5"), "store_damaged"),
        (lambda path: run_sql(path, "DELETE FROM records WHERE number = 0"), "store_damaged"),
        (lambda path: run_sql(path, "PRAGMA user_version = 4"), "store_format"),
        (lambda path: run_sql(path, "PRAGMA application_id = 7"), "store_format"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_alone(path, sqlite_url, harm, code):
    harm(path)
    content = path.read_bytes()
    for _ in range(2):  # the first refusal must not keep the lock
        error = refusal(lambda: Engine(open_store(sqlite_url)))
        assert error.code == code
    assert str(path) in error.detail
    assert path.read_bytes() == content


def test_a_path_that_cannot_be_made_is_named(path):
    assert str(path) in refusal(open_store, f"sqlite:///{path}/below/a/file.db").detail


def test_a_full_disk_loses_nothing_and_needs_no_restart(sqlite_url):
    frames = noise(np.random.default_rng(0), 5, 2000, 4)
    with closing(Engine(open_store(sqlite_url))) as engine:
        configure(engine, dimension=4, estimator="rscm", min_snapshots=8)
        engine.frame("c", frames[0])
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
        try:
            failed_write = refusal(engine.frame, "c", frames[1])
            failed_probe = refusal(engine.ping)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert failed_write.code == failed_probe.code == "store_unavailable"
        assert "disk" in failed_write.detail
        assert engine.cell("c", 0).version == 1
        engine.ping()
        engine.frame("c", frames[1])
    with closing(Engine(open_store(sqlite_url))) as engine:
        assert engine.cell("c", 1999).count == 2


def test_the_file_stops_growing_and_shrinks_after_a_delete(sqlite_url, tmp_path):
    def size_after(numbers):
        with closing(open_store(sqlite_url)) as store:
            for n in numbers:
                store.commit(
                    "a", Commit(store.stamp("a"), b"%d" % n, b"", {n: bytes(50_000)}, [n - 20])
                )
        return (tmp_path / "state.db").stat().st_size

    full = size_after(range(30))
    assert size_after(range(30, 300)) <= 1.02 * full < 1.2 * 20 * 50_000
    with closing(open_store(sqlite_url)) as store:
        store.delete("a")
    assert size_after([]) < 0.1 * full


def test_frames_wait_for_no_checkpoint_and_grow_neither_file_nor_log(
    sqlite_url, tmp_path, monkeypatch
):
    """Each checkpoint lasts until two more frames are in, as on a slow disk."""
    monkeypatch.setattr(sqlite_file, "_LONGEST_LOG_BYTES", 8 * 2**20)
    frame, copied, finish = bytes(256 * 128 * 8), threading.Event(), threading.Event()
    with closing(open_store(sqlite_url)) as store:
        file, real, numbers = store._file, store._file._checkpoint_db, itertools.count()

        def slow_checkpoint(statement):
            rows = real.execute(statement).fetchall()
            copied.set()
            assert finish.wait(60)
            return SimpleNamespace(fetchall=lambda: rows)

        def send():
            n = next(numbers)
            assert store.commit("a", Commit(store.stamp("a"), b"%d" % n, b"", {n: frame}, [n - 2]))

        file._checkpoint_db = SimpleNamespace(execute=slow_checkpoint)
        for _ in range(12):
            while not (checkpointer := file._checkpointer):
                send()
            assert copied.wait(60)
            send()
            send()
            assert checkpointer.is_alive()
            finish.set()
            checkpointer.join()
            copied.clear()
            finish.clear()
        assert (tmp_path / "state.db").stat().st_size < 3 * len(frame)
        assert (tmp_path / "state.db-wal").stat().st_size < 14 * 2**20  # of 50 MB written
