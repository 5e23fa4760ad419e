"""Turning Ctrl-C and SIGTERM into a request that a loop can act on between frames."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# Wrappers such as `timeout` deliver one signal twice, to the process and to its group.
_ECHO_SECONDS = 0.5
_POLL_SECONDS = 0.05


class Stop:
    """Not a threading.Event, whose lock a signal handler could find held by its own thread."""

    def __init__(self) -> None:
        self.requested = False

    def sleep(self, seconds: float) -> None:
        """Wait, but not past a request to stop."""
        deadline = time.monotonic() + seconds
        while not self.requested and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, _POLL_SECONDS))


@contextmanager
def stop_on_signals() -> Iterator[Stop]:
    """The first signal asks to stop; a second interrupts whatever is running."""
    stop = Stop()
    first_at = 0.0

    def handle(_number: int, _frame: FrameType | None) -> None:
        nonlocal first_at
        if not stop.requested:
            stop.requested, first_at = True, time.monotonic()
        elif time.monotonic() - first_at > _ECHO_SECONDS:
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
