"""`anmf listen` on a simulated DCA1000's stream, with the sender on the same cores."""

import contextlib
import itertools
import os
import re
import socket
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from anmf.evaluation.simulation.ti_capture import MOVERS, Mover, write_capture
from anmf.evaluation.simulation.ti_stream import send_capture
from anmf.recordings.ti.capture import TiOptions
from benchmarks.harness import service
from tests.support.listener import Listener

FRAMES_A_SECOND = 30
CONFIG = """\
channelCfg 15 5 0
profileCfg 0 77 60 6 40 0 0 30 1 256 8000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 128 0 33.3333 1 0
"""


BODIES = (
    Mover(4, -4, 1.2, 0.5, "walker"),
    Mover(17, 4, -2.6, -0.3, "car"),
    Mover(25, -5, 2, 0, "car"),
    Mover(9, 2, -1, 0, "walker"),
    Mover(30, 6, -3, 0, "truck"),
)


def run():
    yield stream("in process", seconds=300)
    yield stream("in process, five bodies", seconds=60, movers=BODIES)
    yield stream("in process, 1 packet in 10,000 lost", seconds=60, loss=1e-4)
    yield stream("in process, 1 packet in 100 lost", seconds=60, loss=1e-2)
    with service() as (server, _):
        yield stream("to a server on SQLite", "--url", server.url, seconds=60)


def stream(name, *options, seconds, loss=0, movers=MOVERS):
    with tempfile.TemporaryDirectory() as folder:
        (given := Path(folder, "given.cfg")).write_text(CONFIG)
        samples, config, _ = write_capture(
            Path(folder), movers, frames=FRAMES_A_SECOND, seed=0, config_file=given
        )
        words, resident = TiOptions(config).formats()[0], []
        with Listener(folder, config, *options) as listener, losing(loss):
            began, stolen = processor_seconds(listener.process.pid), stolen_seconds()
            for sent, _ in enumerate(
                send_capture(samples, words, listener.address, repeat=seconds)
            ):
                if sent % (10 * FRAMES_A_SECOND) == 5 * FRAMES_A_SECOND:
                    resident.append(resident_mib(listener.process.pid))
            busy = (processor_seconds(listener.process.pid) - began) / seconds
            stolen = (stolen_seconds() - stolen) / seconds
            summary = listener.stop().summary
    counts, frames = summary["stream"], seconds * FRAMES_A_SECOND
    return (
        f"256 × 8 × 128 at {FRAMES_A_SECOND} frames a second for {seconds} s, {name}",
        f"{summary['frames']:,} of {frames:,} frames tested, on {busy:.2f} cores, while the host "
        f"took {stolen:.2f}",
        f"{counts['lost_packets']:,} packets lost, {counts['dropped_frames']:,} frames dropped",
        f"{summary['frames'] / frames:.3f}; memory {resident[0]:.0f} MiB, then {resident[-1]:.0f} "
        f"and at most {max(resident):.0f}",
    )


def losing(share):
    if not share:
        return contextlib.nullcontext()
    lost = itertools.cycle((np.random.default_rng(0).random(1_000_003) < share).tolist())
    send = socket.socket.sendto
    return mock.patch.object(socket.socket, "sendto", lambda *given: next(lost) or send(*given))


def with_children(pid):
    return [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def resident_mib(pid):
    statuses = (Path(f"/proc/{each}/status").read_text() for each in with_children(pid))
    return sum(int(re.search(r"VmRSS:\s*(\d+)", status)[1]) for status in statuses) / 1024


def processor_seconds(pid):
    fields = (Path(f"/proc/{each}/stat").read_text().split() for each in with_children(pid))
    return sum(int(each[13]) + int(each[14]) for each in fields) / os.sysconf("SC_CLK_TCK")


def stolen_seconds():
    """For which a virtual machine's cores were given to others."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")
