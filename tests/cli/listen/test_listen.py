"""`anmf listen` as a process of its own, on loopback."""

import os
import signal
import socket
import time

import numpy as np
import pytest

from anmf.client import Client
from tests.cli.replay.test_captures import anmf
from tests.recordings.ti.helpers import packets
from tests.support.listener import Listener
from tests.support.server import Server
from tests.support.waiting import eventually

FRAME_BYTES = 32 * 8 * 128 * 4


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    anmf("simulate", folder, "--frames", 10)
    return folder


def send(listener, sent):
    """Slowly enough for the smallest socket buffer."""
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        for at, packet in enumerate(sent):
            udp.sendto(packet, listener.address)
            if at % 16 == 0:
                time.sleep(0.004)


def stream(room):
    return list(packets((room / "adc_data.bin").read_bytes()))


def test_it_shows_plots_as_they_come_and_writes_what_replay_would(room, tmp_path, replay):
    with Listener(tmp_path, room / "radar.cfg") as listener:
        anmf("simulate", room, "--send", "{}:{}".format(*listener.address))
        eventually(lambda: listener.out.splitlines()[-1].split()[0] == "9")
        os.killpg(listener.process.pid, signal.SIGINT)  # as a terminal does
        live = listener.stop(None)
    recorded = replay(room / "adc_data.bin", "--ti-config", room / "radar.cfg")
    assert (live.detections, live.plots, live.objects) == (
        recorded.detections,
        recorded.plots,
        recorded.objects,
    )
    counts = live.summary.pop("stream")
    assert counts.pop("packets") == len(stream(room))
    assert not any(counts.values())
    assert live.summary == recorded.summary | {"file": None}


def test_a_damaged_stream_goes_to_a_server(room, tmp_path, url, rng):
    whole = stream(room)
    first = whole[130:300] + whole[303:460] + whole[520:]
    first[400], first[405] = first[405], first[400]
    options = "--url", url, "--channel", "live", "--pfa", 1e-7
    with Listener(tmp_path, room / "radar.cfg", *options) as listener:
        send(listener, [*first, b"", rng.bytes(900), *whole[:181]])
        live = listener.stop()
    assert live.summary["stream"] == {
        "packets": len(first) + 183,
        "lost_packets": 63,
        "reordered_packets": 5,
        "duplicate_packets": 0,
        "stray_packets": 2,
        "restarts": 1,
        "skipped_frames": 2,
        "mended_frames": 1,
        "incomplete_frames": 2,
        "dropped_frames": 0,
    }
    assert [plot["frame"] for plot in live.plots] == np.repeat(
        [2, 3, 4, 6, 7, 8, 9, 10, 11], 2
    ).tolist()
    assert "63 lost" in live.out
    with Listener(tmp_path, room / "radar.cfg", *options) as again, Client(url) as client:
        assert again.stop().summary["frames"] == 0
        assert client.status("live")["observed_tests"] > 0
        client.delete_channel("live")


def test_whole_frames_are_dropped_when_it_falls_behind(room, tmp_path):
    content = (room / "adc_data.bin").read_bytes()[:FRAME_BYTES]
    with Listener(tmp_path, room / "radar.cfg", "--frame-interval", 1, "--pfa", 1e-7) as listener:
        listener.process.send_signal(signal.SIGSTOP)
        send(listener, packets(content * 20))
        listener.process.send_signal(signal.SIGCONT)
        live = listener.stop()
    counts, frames = live.summary["stream"], live.summary["frames"]
    assert 4 <= frames == 20 - counts["dropped_frames"] <= 6
    assert counts["lost_packets"] == 0
    assert len(live.plots) == 2 * frames
    assert live.plots[-1]["frame"] == 19


def test_results_outlive_a_server_that_refuses(room, tmp_path):
    with (
        Server(tmp_path / "server", store="memory") as server,
        Listener(tmp_path, room / "radar.cfg", "--url", server.url, "--channel", "a") as listener,
    ):
        send(listener, stream(room)[:100])
        eventually(lambda: "range (m)" in listener.out)
        server.http.delete("/v1/channels/a")
        send(listener, stream(room)[100:200])
        live = listener.stop(None, status=1)
    assert (live.summary["frames"], live.summary["complete"]) == (1, False)
    assert len(live.plots) >= 2


def test_bad_options_are_named(room, tmp_path):
    assert "--ti-config" in anmf("listen", status=1)
    assert "HOST:PORT" in anmf("simulate", room, "--send", "4098", status=1)
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        options = "--port", taken.getsockname()[1], "-o", tmp_path / "a.json"
        said = anmf("listen", "--ti-config", room / "radar.cfg", *options, status=1)
    assert "Address already in use" in said
    assert list(tmp_path.iterdir()) == []
