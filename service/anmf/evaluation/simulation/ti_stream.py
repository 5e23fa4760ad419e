"""A capture's bytes, sent as a DCA1000 would send them."""

import itertools
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from anmf.errors import InvalidInputError
from anmf.recordings.ti.packets import PAYLOAD_BYTES, packets
from anmf.recordings.ti.words import WORD, WordFormat

_PACKETS_AT_ONCE = 32


def send_capture(
    path: Path, words: WordFormat, address: tuple[str, int], *, repeat: int
) -> Iterator[None]:
    """At the radar's own pace. Yields after each frame. A `repeat` of 0 is endless."""
    config, frame_bytes = words.config, words.frame_words * WORD.itemsize
    sending_s = min(config.loops / config.prf_hz, config.frame_interval_s)
    try:
        frames = path.stat().st_size // frame_bytes
        with path.open("rb") as file, socket.socket(type=socket.SOCK_DGRAM) as udp:
            address = socket.gethostbyname(address[0]), address[1]
            began, sent, pending = time.monotonic(), 0, b""
            for number in range(frames * repeat) if repeat or not frames else itertools.count():
                file.seek(number % frames * frame_bytes)
                pending += file.read(frame_bytes)
                # Only whole packets go; the rest waits for the next frame, if there is one.
                is_last = number + 1 == frames * repeat
                length = len(pending) - (0 if is_last else len(pending) % PAYLOAD_BYTES)
                for at, packet in enumerate(packets(pending[:length], sent)):
                    if at % _PACKETS_AT_ONCE == 0:
                        due = (
                            number * config.frame_interval_s + sending_s * at * len(packet) / length
                        )
                        time.sleep(max(began + due - time.monotonic(), 0))
                    udp.sendto(packet, address)
                sent, pending = sent + length, pending[length:]
                yield
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InvalidInputError(
            "bad_option", f"cannot send {str(path)!r} to {address[0]!r}: {cause}"
        ) from error
