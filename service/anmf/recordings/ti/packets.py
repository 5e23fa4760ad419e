"""A DCA1000's packets, put together into frames. Free of NumPy, for a process that only receives.

A packet has a sequence number of 4 bytes, the count of the bytes sent before it in 6, and then
samples. The count starts with the first frame, so it alone gives a packet's place.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

HEADER_BYTES, PAYLOAD_BYTES = 10, 1456
LARGEST_PAYLOAD = 9000  # what any Ethernet frame can hold
MOST_MISSING = 0.25
"""A frame that lacks more than this share is dropped."""

_FEWEST_REORDERED_PACKETS = 32
_MOST_STRAYS = 16384
# A stream cannot have got further ahead of the clock than this.
_CLOCK_SLACK_S = 60.0
_PAUSE_S = 1.0


def packets(stream: bytes, sent: int = 0) -> Iterator[bytes]:
    """`stream` follows `sent` bytes, which went in whole packets."""
    sequence = sent // PAYLOAD_BYTES + 1
    for number, start in enumerate(range(0, len(stream), PAYLOAD_BYTES), sequence):
        header = (number % 2**32).to_bytes(4, "little") + (sent + start).to_bytes(6, "little")
        yield header + stream[start : start + PAYLOAD_BYTES]


@dataclass
class StreamCounts:
    packets: int = 0
    lost_packets: int = 0
    """Those that had not come when their frame was closed."""
    reordered_packets: int = 0
    duplicate_packets: int = 0
    stray_packets: int = 0
    """Too late for their frame, or no part of the stream."""
    restarts: int = 0
    skipped_frames: int = 0
    """Those that the radar had begun before the first packet came."""
    mended_frames: int = 0
    incomplete_frames: int = 0
    """Those that lacked too much to be mended, or all."""
    dropped_frames: int = 0
    """Those that came while the detector was too far behind."""


class ReceivedFrame(NamedTuple):
    number: int
    """The radar's own, counted on through restarts."""
    time_s: float
    """After the start of frame 0."""
    arrived: float
    content: bytearray
    """With zeros for lost packets."""


class _OpenFrame:
    def __init__(self, size: int) -> None:
        self.content, self.present, self.missing = bytearray(size), bytearray(size), size


class FrameAssembler:
    """Gives frames in their order. It holds about eight frames at most, whatever it is given.

    The stream is followed near its newest byte. A packet elsewhere is a stray, and is only kept
    aside: the stream has started, jumped or restarted once many strays agree on a place.
    """

    def __init__(
        self, frame_bytes: int, interval_s: float, deliver: Callable[[ReceivedFrame], None]
    ) -> None:
        self.counts = StreamCounts()
        self._size, self._interval_s, self._deliver = frame_bytes, interval_s, deliver
        self._reach = max(frame_bytes, _FEWEST_REORDERED_PACKETS * PAYLOAD_BYTES)
        self._stretch = max(frame_bytes, 2 * PAYLOAD_BYTES)
        self._ones = memoryview(b"\1" * LARGEST_PAYLOAD)
        self._open: dict[int, _OpenFrame] = {}
        self._next = 0  # the oldest frame that is not closed
        self._first_byte = self._newest = -1
        self._strays: dict[int, bytes] = {}
        self._stray_bytes = Counter[int]()  # in each stretch of the stream
        self._lost_bytes = 0
        self._numbered_from = 0
        self._longest_gap_s = max(3 * interval_s, _PAUSE_S)
        self._began: float | None = None
        self._paused_s = self._heard = self._now = 0.0

    def add_packet(self, packet: bytes, now: float) -> None:
        self.add(int.from_bytes(packet[4:HEADER_BYTES], "little"), packet[HEADER_BYTES:], now)

    def add(self, start: int, payload: bytes, now: float) -> None:
        self.counts.packets += 1
        self._now = now
        if not 0 < len(payload) <= LARGEST_PAYLOAD:
            self.counts.stray_packets += 1
        elif self._is_near(start, len(payload)):
            self._place(start, payload)
        else:
            self._keep_stray(start, payload)

    def close_if_silent(self, now: float) -> None:
        """A DCA1000 holds back a frame's last packet until the next frame fills it."""
        if self._open and now - self._heard > self._longest_gap_s:
            self.close()

    def close(self) -> None:
        """Give out what is left."""
        self._close_before(-(-self._newest // self._size))

    def _is_near(self, start: int, length: int) -> bool:
        first_open = self._next * self._size
        return self._newest >= 0 and first_open - length < start <= self._newest + self._reach

    def _place(self, start: int, payload: bytes) -> None:
        self._heard, end, is_new = self._now, start + len(payload), False
        for index in range(max(start // self._size, self._next), (end - 1) // self._size + 1):
            if (frame := self._open.get(index)) is None:
                frame = self._open[index] = _OpenFrame(self._size)
                self._forget_strays()
            offset = index * self._size
            first, last = max(start - offset, 0), min(end - offset, self._size)
            had = frame.present.count(1, first, last) if start < self._newest else 0
            frame.content[first:last] = payload[first + offset - start : last + offset - start]
            frame.present[first:last] = self._ones[: last - first]
            frame.missing -= last - first - had
            is_new = is_new or had < last - first
        if start < self._newest:
            self.counts.reordered_packets += is_new
            self.counts.duplicate_packets += not is_new
            self._first_byte = min(self._first_byte, start)
        self._newest = max(self._newest, end)
        self._close_before((self._newest - self._reach) // self._size)
        while (frame := self._open.get(self._next)) and not frame.missing:
            self._close_before(self._next + 1)

    def _close_before(self, index: int) -> None:
        while self._next < index:
            frame = self._open.pop(self._next, None)
            # Frames of which nothing came are counted together, however many they are.
            count = 1 if frame else min([*self._open, index]) - self._next
            missing = frame.missing if frame else count * self._size
            offset = self._next * self._size
            unheard = min(max(self._first_byte - offset, 0), self._size)
            unsent = max(offset + count * self._size - self._newest, 0) if frame else 0
            self._lost_bytes += max(missing - unheard - unsent, 0)
            self.counts.lost_packets = round(self._lost_bytes / PAYLOAD_BYTES)
            if frame and missing <= MOST_MISSING * self._size:
                self.counts.mended_frames += missing > 0
                self._give(frame.content)
            elif unheard:
                self.counts.skipped_frames += count
            else:
                self.counts.incomplete_frames += count
            self._next += count

    def _give(self, content: bytearray) -> None:
        number = self._numbered_from + self._next
        time_s = number * self._interval_s + self._paused_s
        self._began = self._heard - time_s if self._began is None else self._began
        # The count of bytes does not show how long a radar was stopped.
        if (late_s := self._heard - self._began - time_s) > self._longest_gap_s:
            self._paused_s += late_s
            time_s += late_s
        self._deliver(ReceivedFrame(number, time_s, self._heard, content))

    def _keep_stray(self, start: int, payload: bytes) -> None:
        self.counts.stray_packets += 1
        stretch = start // self._stretch
        self._stray_bytes[stretch] += len(payload) - len(self._strays.get(start, b""))
        self._strays[start] = payload
        # Late packets look like a restart, but do not fill several frames, nor the first.
        is_behind = stretch > 0 and start < self._newest
        needed = range(stretch - 2 * is_behind, stretch + 1)
        if all(2 * self._stray_bytes[each] > self._stretch for each in needed):
            self._follow(range(needed[0] - 1, stretch + 2))
        elif len(self._strays) > _MOST_STRAYS + self._size // 256 or (
            len(self._strays) % 64 == 0 and self._stray_bytes.total() > 4 * self._stretch + 2**22
        ):
            self._forget_strays()

    def _forget_strays(self) -> None:
        self._strays, self._stray_bytes = {}, Counter()

    def _follow(self, stretches: range) -> None:
        """Go to where the strays are."""
        strays = {at: each for at, each in self._strays.items() if at // self._stretch in stretches}
        self.counts.stray_packets -= len(strays)
        first, index = min(strays), min(strays) // self._size
        elapsed_s = self._now - self._heard + _CLOCK_SLACK_S
        if 0 <= self._newest < first and (index - self._next) * self._interval_s < elapsed_s:
            self._newest = first
            self._close_before(index)
        else:
            if self._newest < 0:
                self.counts.skipped_frames = index
            else:
                self.close()
                self.counts.restarts += 1
                self._numbered_from += self._next - index
            self._next, self._first_byte, self._newest = index, first, first
        self._forget_strays()
        # In the order of their places, so that none closes a frame that another belongs to.
        self.counts.reordered_packets += sum(
            later < earlier for earlier, later in zip(strays, list(strays)[1:], strict=False)
        )
        for start in sorted(strays):
            self._place(start, strays[start])
