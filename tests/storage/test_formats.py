"""What each release stored opens whole."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from anmf.client import Client
from anmf.config.channel import ChannelConfig
from anmf.errors import ConflictError
from anmf.storage import open_store
from anmf.streaming.engine import Engine
from tests.storage.released import copy_sqlite, format_2, restore_redis
from tests.storage.released.format_1 import FRAMES, GUARDED, WIDE_FRAME
from tests.streaming.helpers import assert_window, nearest
from tests.support.server import Server


@pytest.fixture(params=["sqlite", "redis"])
def old(request, tmp_path):
    """The URL of a store in format 1, and a function that gives the format of its channel `own`."""
    if request.param == "redis":
        client = request.getfixturevalue("redis_client")
        restore_redis(1, client)
        url = request.getfixturevalue("redis_url")
        return url, lambda: int(client.hget("anmf:{own}:head", "format"))
    path = copy_sqlite(1, tmp_path)

    def marked():
        with closing(sqlite3.connect(path)) as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    return f"sqlite:///{path}", marked


def test_format_1_opens_whole_and_is_marked_by_its_first_write(old):
    url, marked = old
    with closing(Engine(open_store(url))) as engine:
        engine.ping()
        assert {"near", "own", "steered"} <= {status.channel for status in engine.channels()}
        assert engine.cell_numbers("own").tolist() == [0, 1, 3, 1000]
        assert_window(engine, 1, FRAMES[-4:, 1], "own")
        assert_window(engine, 1000, FRAMES[0], "own")
        assert_window(engine, 0, FRAMES[-2:, 1:3].reshape(4, 3), "near")
        assert engine.cell("own", 1).version == 6
        assert engine.status("steered").observed_tests == 2 * 4 * 3
        assert engine.status("steered").feedback_correction != 0
        assert engine.ingest("own", 1000, FRAMES[0], key="first").replayed
        assert marked() == 1

        for name in ("own", "near", "steered"):
            engine.frame(name, FRAMES[0])
            assert marked() == 3
    with closing(Engine(open_store(url))) as engine:
        assert_window(engine, 1, [*FRAMES[-3:, 1], FRAMES[0, 1]], "own")
        assert [engine.cell(name, 0).version for name in ("near", "steered")] == [7, 7]
        assert engine.ingest("own", 1000, FRAMES[0], key="first").replayed


def test_neighbours_and_keys_of_a_format_1_redis_channel(redis_client, redis_url):
    released = restore_redis(1, redis_client)["answer"]
    with closing(Engine(open_store(redis_url))) as engine:
        assert engine.cell_numbers("guarded").tolist() == list(range(11))
        for cell in range(11):
            assert_window(engine, cell, WIDE_FRAME[nearest(cell, 12, 6, 1)], "guarded")

        assert engine.configure("guarded", ChannelConfig(**GUARDED), key="configure").replayed
        replay = engine.frame("guarded", WIDE_FRAME, key="frame", maps=True)
        assert (replay.replayed, replay.answer.tested) == (True, released["tested"])
        np.testing.assert_array_equal(replay.answer.statistic, released["statistic"])
        np.testing.assert_array_equal(replay.answer.threshold, released["threshold"])
        engine.delete_cell("guarded", 11, key="delete")  # without its key, it would not be found
        with pytest.raises(ConflictError, match="another request"):
            engine.frame("guarded", 2 * WIDE_FRAME, key="frame", maps=True)
        assert engine.cell("guarded", 0).version == 1


@pytest.mark.parametrize("kind", ["sqlite", "redis"])
def test_format_2_opens_whole(request, tmp_path, kind):
    if kind == "redis":
        restore_redis(2, request.getfixturevalue("redis_client"))
        url = request.getfixturevalue("redis_url")
    else:
        url = f"sqlite:///{copy_sqlite(2, tmp_path)}"
    released = format_2.released_answers()
    with closing(Engine(open_store(url))) as engine:
        assert_window(engine, 0, format_2.OWN_FRAMES[-17:-1, 0], "own")
        assert_window(engine, 21, format_2.SPACED_FRAME[np.r_[11:18:2, 26:33:2]], "spaced")
        assert_window(engine, 1000, format_2.SNAPSHOTS[-8:], "spaced")
    with Server(tmp_path, store=url) as server, Client(server.url) as client:
        replayed = format_2.keyed_writes(client)
        for name, answer in released[kind].items():
            for plot in replayed[name].get("plots", ()):
                assert plot.pop("elevation_deg") is plot.pop("elevation_sd_deg") is None
            assert replayed[name].items() >= answer.items()
        for name, status in released["status"].items():
            assert client.status(name).items() >= status.items()
        # The target's rows are still kept out of its window.
        answer = client.send_frame("own", format_2.OWN_FRAMES[-1])
        assert (answer.excluded, answer.detections[0].cell) == (1, format_2.TARGET_CELL)
