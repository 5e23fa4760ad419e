"""What every store must do."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from anmf.errors import ConflictError, InvalidInputError
from anmf.storage import Commit, IdempotencyKind, IdempotencyRecord, Stored, open_store
from anmf.streaming.engine import Engine
from tests.streaming.helpers import assert_window, configure
from tests.support.signals import noise

REQUEST, ANSWER = IdempotencyKind


def test_a_missing_channel_has_nothing(store):
    store.check()
    assert store.names() == []
    assert (store.stamp("a"), store.read("a"), store.recall("a", REQUEST, b"k")) == (None,) * 3
    assert not store.delete("a")


def test_commits_put_replace_and_drop_records(store):
    binary = bytes(range(256))
    assert store.commit("a", Commit(None, b"1", b"h1", {0: b"zero", 1: b"one", 2: b"two"}))
    assert store.commit("a", Commit(b"1", b"\0", b"h2", {2: binary, 10: b"ten"}, drop=[1, 99]))
    assert store.stamp("a") == b"\0"
    assert store.read("a") == Stored(b"\0", b"h2", {0: b"zero", 2: binary, 10: b"ten"})
    assert store.read("a", 3).records == {10: b"ten"}
    assert store.read("a", 0, 0).records == {0: b"zero"}


@pytest.mark.parametrize("expected", [None, b"old"])
def test_a_commit_on_the_wrong_stamp_changes_nothing(store, expected):
    store.commit("a", Commit(None, b"1", b"h", {1: b"one"}))
    record = IdempotencyRecord(REQUEST, b"k", b"v", 1, 9)
    assert not store.commit("a", Commit(expected, b"2", b"x", {2: b"two"}, [1], [record]))
    assert not store.commit("b", Commit(b"1", b"2", b"x"))
    assert store.read("a") == Stored(b"1", b"h", {1: b"one"})
    assert store.recall("a", REQUEST, b"k") is None
    assert store.names() == ["a"]


def test_one_of_several_racing_commits_wins(store):
    store.commit("a", Commit(None, b"0", b""))
    with ThreadPoolExecutor(8) as pool:
        commits = [Commit(b"0", b"%d" % n, b"h", {n: b"x"}) for n in range(1, 9)]
        won = list(pool.map(lambda commit: store.commit("a", commit), commits))
    assert list(store.read("a").records) == [won.index(True) + 1]


def test_each_kind_keeps_its_newest_idempotency_records(store):
    def kept(kind):
        return [n for n in range(7) if store.recall("a", kind, b"%d" % n) == b"v%d" % n]

    for n, weight in enumerate([4, 4, 4, 4, 4, 4, 50]):
        key, value = b"%d" % n, b"v%d" % n
        records = [
            IdempotencyRecord(REQUEST, key, value, 1, 5),
            IdempotencyRecord(ANSWER, key, value, weight, 12),
        ]
        assert store.commit("a", Commit(store.stamp("a"), key, b"h", idempotency=records))
        if n == 5:
            assert kept(ANSWER) == [3, 4, 5]
    assert kept(REQUEST) == [2, 3, 4, 5, 6]
    assert kept(ANSWER) == [6]


def test_delete_removes_one_channel_whole(store):
    for name in ("a", "a.b", "A"):
        store.commit(
            name,
            Commit(None, b"1", b"h", {1: b"x"}, [], [IdempotencyRecord(REQUEST, b"k", b"v", 1, 9)]),
        )
    assert store.delete("a")
    assert store.names() == ["A", "a.b"]
    store.commit("a", Commit(None, b"2", b"h"))
    assert store.read("a").records == {}
    assert store.recall("a", REQUEST, b"k") is None
    assert store.recall("A", REQUEST, b"k") == b"v"


def test_a_new_engine_takes_over_windows_feedback_and_keys(store):
    frames = noise(np.random.default_rng(0), 20, 5, 4)
    first = Engine(store)
    configure(first, "steered", dimension=4, pfa=0.1, feedback=True)
    configure(first, dimension=4)
    for number, frame in enumerate(frames):
        first.frame("c", frame)
        written = first.frame("steered", frame, key=str(number), maps=True)

    second = Engine(store)
    assert second.channels() == first.channels()
    assert second.status("steered").feedback_correction != 0
    assert_window(second, 3, frames[-8:, 3])
    replay = second.frame("steered", frames[-1], key="19", maps=True)
    assert replay.replayed
    np.testing.assert_array_equal(replay.answer.statistic, written.answer.statistic)
    thresholds = (each.inspect_cell("steered", 0).threshold for each in (first, second))
    np.testing.assert_allclose(*thresholds, rtol=1e-9)


@pytest.mark.parametrize(
    "url",
    [
        "",
        "sqlite:///",
        "postgres://u:secret@127.0.0.1",
        "redis://:secret/x@127.0.0.1:1",
        "redis://:1#secret@127.0.0.1:1",
        "redis://:secret@",
        "redis://:secret@127.0.0.1:1,127.0.0.1:2",
        "redis+cluster://:secret@127.0.0.1:1,",
        "redis://:secret@127.0.0.1:1?secret=1",
        "redis://:secret@127.0.0.1:1?socket_timeout=secret",
    ],
)
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(InvalidInputError) as caught:
        open_store(url)
    assert "secret" not in str(caught.value)


def test_a_key_matches_the_same_samples_in_either_precision_and_no_others():
    engine = Engine(open_store("memory"))
    configure(engine, dimension=4)
    single = noise(np.random.default_rng(0), 2, 4).astype(np.complex64)
    engine.frame("c", single, key="k")
    double = np.asfortranarray(single, complex)
    assert engine.frame("c", double, key="k").replayed
    double[-1, -1] += 1e-12
    with pytest.raises(ConflictError, match="another request"):
        engine.frame("c", double, key="k")
