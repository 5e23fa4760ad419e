"""The course of a live run: packets to frames, frames to a channel, and plots as they come."""

import queue
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from anmf.api.allocator import reuse_freed_memory
from anmf.cli.common.channels import local_channel
from anmf.cli.common.stopping import Stop, stop_on_signals
from anmf.cli.common.terminal import say, warn
from anmf.cli.listen.progress import Progress
from anmf.cli.listen.receiver import Receiver, Report, receive
from anmf.cli.recording.opening import Recording
from anmf.cli.replay.options import ResultOptions
from anmf.cli.replay.session import Session
from anmf.detection.threads import cpu_quota, set_threads
from anmf.errors import AnmfError
from anmf.recordings.ti.live import LiveCapture

_POLL_SECONDS = 0.05
# After a signal, frames that have come are still tested for so long.
_FINISH_SECONDS = 3.0

_Arrival = tuple[Report, NDArray[Any] | None]


def run_listener(
    capture: LiveCapture, recording: Recording, results: ResultOptions, host: str, port: int
) -> None:
    progress, failure = Progress(recording, capture.interval_s, results.top), None
    reuse_freed_memory()
    # The threads of BLAS spin, on the cores that the packets need.
    with stop_on_signals() as stop, threadpool_limits(1, "blas"), ExitStack() as stack:
        set_threads(max(cpu_quota() - 1, 1))  # a core is left for the packets and the range FFT
        stack.callback(set_threads, None)
        session = Session(stack, recording, results, "listen")
        _warm_up(recording, detector=results.url is None)
        receiver = stack.enter_context(receive(host, port, capture.frame_bytes, capture.interval_s))
        warn(f"Listening on {receiver.address} (UDP). Ctrl-C ends.")
        untested = 0
        try:
            for report, cells in _arrivals(receiver, capture, recording, stop):
                progress.count(report)
                if (frame := report.frame) and cells is not None:
                    session.start(frame.time_s, ago_s=time.monotonic() - frame.arrived)
                    progress.show(session.send(frame.number, frame.time_s, cells))
                untested += frame is not None and cells is None
        except AnmfError as error:
            failure = error  # what was found until then is still written
        counts = replace(progress.counts, dropped_frames=progress.counts.dropped_frames + untested)
        session.finish(file=None, complete=failure is None, stream=asdict(counts))
    session.conclude()
    say(progress.summary(counts))
    if failure:
        raise failure


def _warm_up(recording: Recording, *, detector: bool) -> None:
    """Load code and kernels now, so that the first frames do not wait for them."""
    [blank] = recording
    if detector:
        random = np.random.default_rng(0)
        frame = random.standard_normal((*blank.shape, 2), np.float32).view(np.complex64)[..., 0]
        frame[len(frame) // 2] += 30 * np.exp(2j * np.arange(frame.shape[-1]))
        local_channel(recording.config)(frame)
    recording.frames.mending.clear()


def _arrivals(
    receiver: Receiver, capture: LiveCapture, recording: Recording, stop: Stop
) -> Iterator[_Arrival]:
    """Each report with its frame's range cells, which a thread makes while the last is tested."""
    ready = queue.Queue[_Arrival | BaseException | None](1)
    deadline = np.inf

    def prepare() -> None:
        try:
            for report in receiver:
                cells = None
                if report.frame and time.monotonic() < deadline:
                    recording.frames.notes += capture.take(report.frame.content)
                    [cells] = recording
                ready.put((report, cells))
            ready.put(None)
        except BaseException as error:
            ready.put(error)

    threading.Thread(target=prepare, daemon=True).start()
    while True:
        if stop.requested and deadline == np.inf:
            deadline = time.monotonic() + _FINISH_SECONDS
            receiver.finish()
        try:
            arrival = ready.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            continue
        if isinstance(arrival, BaseException):
            raise arrival
        if arrival is None:
            return
        yield arrival
