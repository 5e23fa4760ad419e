"""The process that takes a DCA1000's packets from the network, and the way to talk to it.

It is a process of its own because a socket holds only milliseconds of the stream, which is less
than the detector may keep Python's lock. It ends when its standard input does.
"""

import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

from anmf.errors import AnmfError, InvalidInputError
from anmf.recordings.ti.packets import FrameAssembler, ReceivedFrame, StreamCounts

_BACKLOG_SECONDS, _BACKLOG_BYTES, _FEWEST_WAITING = 2.0, 64 << 20, 4
_SOCKET_BYTES = 32 << 20
_FASTEST_BYTES_A_SECOND = 125e6
_LARGEST_DATAGRAM, _PACKETS_AT_ONCE = 1 << 16, 256
_LONGEST_REST_SECONDS = 0.005
_POLL_SECONDS, _REPORT_SECONDS, _DRAIN_SECONDS = 0.05, 1.0, 0.5


class Report(NamedTuple):
    frame: ReceivedFrame | None
    counts: StreamCounts


class Receiver:
    def __init__(self, process: subprocess.Popen[bytes], address: str) -> None:
        self._process, self.address = process, address

    def __iter__(self) -> Iterator[Report]:
        """Each frame, and the counts at least once a second, until all is out after `finish`."""
        assert self._process.stdout
        try:
            while report := pickle.load(self._process.stdout):
                yield Report(*report)
        except (EOFError, pickle.UnpicklingError):
            raise AnmfError("receiver_ended", "the process that receives packets ended") from None

    def finish(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()


@contextmanager
def receive(host: str, port: int, frame_bytes: int, interval_s: float) -> Iterator[Receiver]:
    command = [
        sys.executable,
        "-P",
        "-m",
        __name__,
        host,
        *map(str, (port, frame_bytes, interval_s)),
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout
            bound, text = pickle.load(process.stdout)
            if not bound:
                raise InvalidInputError("bad_option", f"cannot listen on {host!r}:{port}: {text}")
            yield Receiver(process, text)
        finally:
            process.kill()


class _Backlog:
    """Frames that wait for the detector. When it is full, the oldest is dropped."""

    def __init__(self, frame_bytes: int, interval_s: float) -> None:
        most = min(int(_BACKLOG_SECONDS / interval_s), _BACKLOG_BYTES // frame_bytes, 4096)
        self._frames = deque[ReceivedFrame](maxlen=max(most, _FEWEST_WAITING))
        self._changed, self._ended = threading.Condition(), False
        self.assembler = FrameAssembler(frame_bytes, interval_s, self._add)

    def _add(self, frame: ReceivedFrame) -> None:
        with self._changed:
            self.assembler.counts.dropped_frames += len(self._frames) == self._frames.maxlen
            self._frames.append(frame)
            self._changed.notify()

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify()

    def report_all(self) -> None:
        is_last = False
        with suppress(BrokenPipeError):
            while not is_last:
                with self._changed:
                    self._changed.wait_for(lambda: self._frames or self._ended, _REPORT_SECONDS)
                    frame = self._frames.popleft() if self._frames else None
                    is_last = self._ended and frame is None
                _send((frame, replace(self.assembler.counts)))
            _send(None)


def _send(message: object) -> None:
    sys.stdout.buffer.write(pickle.dumps(message))
    sys.stdout.buffer.flush()


def _bound(host: str, port: int) -> socket.socket:
    family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
    udp = socket.socket(socket.AF_INET if host == "localhost" else family, socket.SOCK_DGRAM)
    # Linux gives as much as it allows; other systems refuse too much.
    for size in (_SOCKET_BYTES >> step for step in range(8)):
        with suppress(OSError):
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
            break
    udp.bind((host, port) if udp.family == socket.AF_INET else address)
    return udp


def _take_packets(udp: socket.socket, assembler: FrameAssembler, parent: threading.Thread) -> None:
    udp.setblocking(False)
    # To wake for each packet costs more than to take it. This lets an eighth of the buffer fill.
    held_s = udp.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) / _FASTEST_BYTES_A_SECOND
    now = last_alive = time.monotonic()
    while now - last_alive < _DRAIN_SECONDS:
        try:
            for _ in range(_PACKETS_AT_ONCE):
                assembler.add_packet(udp.recv(_LARGEST_DATAGRAM), now)
        except BlockingIOError:
            if select.select([udp], [], [], _POLL_SECONDS)[0]:
                time.sleep(min(held_s / 8, _LONGEST_REST_SECONDS))
            elif parent.is_alive():
                assembler.close_if_silent(time.monotonic())
            else:
                return
        now = time.monotonic()
        last_alive = now if parent.is_alive() else last_alive


def _main(host: str, port: str, frame_bytes: str, interval_s: str) -> None:
    # A terminal signals the whole group, and the parent still wants what has come.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    try:
        udp = _bound(host, int(port))
    except (OSError, UnicodeError) as error:
        _send((False, getattr(error, "strerror", None) or str(error)))
        return
    _send((True, "{}:{}".format(*udp.getsockname())))
    backlog = _Backlog(int(frame_bytes), float(interval_s))
    parent = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1), daemon=True)
    reporter = threading.Thread(target=backlog.report_all, daemon=True)
    parent.start()
    reporter.start()
    _take_packets(udp, backlog.assembler, parent)
    backlog.assembler.close()
    backlog.end()
    reporter.join()


if __name__ == "__main__":
    _main(*sys.argv[1:])
