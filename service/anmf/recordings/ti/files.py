"""The stream that a DCA1000's files hold, whether it is split or has its packets' headers."""

import io
import re
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from anmf.recordings.arrays import RecordingError
from anmf.recordings.ti.packets import (
    HEADER_BYTES,
    LARGEST_PAYLOAD,
    PAYLOAD_BYTES,
    FrameAssembler,
    ReceivedFrame,
)

_PART = re.compile(r"(.*_Raw_)(\d{1,6})(\.bin)", re.IGNORECASE)
# In a file, the payload's length lies between the header's two numbers.
_FILE_HEADER_BYTES = HEADER_BYTES + 4


class JoinedFiles:
    """Several files as one run of bytes, from byte `skip` on."""

    def __init__(self, files: Sequence[IO[bytes]], skip: int = 0) -> None:
        self._parts, self._skip = [(file, file.seek(0, io.SEEK_END)) for file in files], skip
        self.size = max(sum(size for _, size in self._parts) - skip, 0)

    def read(self, start: int, length: int) -> bytes:
        """Fewer at the end."""
        pieces, start = [], start + self._skip
        for file, size in self._parts:
            if start < size and length > 0:
                file.seek(start)
                pieces.append(file.read(min(length, size - start)))
                length -= len(pieces[-1])
            start = max(start - size, 0)
        return b"".join(pieces)


def parts_of(path: Path, notes: list[str]) -> list[Path]:
    """NAME_Raw_0.bin, NAME_Raw_1.bin and so on, for any of them."""
    if not (given := _PART.fullmatch(path.name)):
        return [path]
    parts = {int(given[2]): path}
    for other in path.parent.iterdir():
        if (found := _PART.fullmatch(other.name)) and found.group(1, 3) == given.group(1, 3):
            parts.setdefault(int(found[2]), other)
    first = last = int(given[2])
    while first - 1 in parts:
        first -= 1
    while last + 1 in parts:
        last += 1
    if first < last:
        notes.append(
            f"Joined {parts[first].name!r} to {parts[last].name!r}, which are one capture."
        )
    if first:
        notes.append(
            f"Warning: part {first - 1} of the capture is missing. Parts are cut anywhere in a "
            "frame, so without packet headers the results are likely to be wrong."
        )
    if max(parts) > last:
        notes.append(f"Warning: part {last + 1} is missing, so the later parts are left out.")
    return [parts[number] for number in range(first, last + 1)]


def header_length(stream: JoinedFiles) -> int:
    """That of each packet, if the first two have headers that agree, and otherwise 0."""
    for length in (_FILE_HEADER_BYTES, HEADER_BYTES):
        sequence, payload, start = _header(stream.read(0, length), length)
        if 0 < payload <= LARGEST_PAYLOAD and stream.size > 2 * length + payload:
            later, _, later_start = _header(stream.read(length + payload, length), length)
            if 0 < abs(later - sequence) < 4096 and (
                later_start - start == (later - sequence) * payload
            ):
                return length
    return 0


def _header(content: bytes, length: int) -> tuple[int, int, int]:
    """The sequence number, the length of the payload, and its place in the stream."""
    sequence, payload, start = (
        int.from_bytes(field, "little") for field in (content[:4], content[4:8], content[-6:])
    )
    return sequence, payload if length > HEADER_BYTES else PAYLOAD_BYTES, start


def without_headers(
    stream: JoinedFiles, length: int, frame_bytes: int, resources: ExitStack, notes: list[str]
) -> JoinedFiles:
    """In a temporary file, with each packet in its place, and zeros for those that were lost."""
    copy = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    numbers: list[int] = []

    def keep(frame: ReceivedFrame) -> None:
        numbers[1:] = [frame.number]
        copy.seek((frame.number - numbers[0]) * frame_bytes)
        copy.write(frame.content)

    # A file has no clock. This takes a loss of over 600 frames for a restart.
    assembler, at = FrameAssembler(frame_bytes, 0.1, keep), 0
    while len(header := stream.read(at, length)) == length:
        _, payload, start = _header(header, length)
        if not 0 < payload <= LARGEST_PAYLOAD:
            notes.append(f"Warning: the header at byte {at:,} is damaged. The rest is left out.")
            break
        assembler.add(start, stream.read(at + length, payload), 0)
        at += length + payload
    assembler.close()
    counts = assembler.counts
    found = (
        f"{counts.packets:,} packets with headers, of which {counts.reordered_packets:,} were out "
        f"of order. {counts.lost_packets:,} more were lost"
    )
    if not numbers:
        raise RecordingError(
            f"the capture holds no frame of {frame_bytes:,} bytes that is nearly whole: it has "
            f"{found}"
        )
    notes.append(f"The capture has {found}.")
    if counts.incomplete_frames or counts.restarts:
        notes.append(
            f"{counts.incomplete_frames:,} frame(s) lack too much and are not tested, and the "
            f"radar restarted {counts.restarts:,} time(s)."
        )
    return JoinedFiles([copy])
