"""A TI radar's samples, as a DCA1000 recorded them or as NumPy saved them."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import RecordingError, Selection, StoredArray
from anmf.recordings.binary.numpy_files import read_header
from anmf.recordings.options import TiBoard
from anmf.recordings.ti import files
from anmf.recordings.ti.config import TiConfig, read_config
from anmf.recordings.ti.packets import PAYLOAD_BYTES
from anmf.recordings.ti.slips import has_slip
from anmf.recordings.ti.survey import Survey, clearest
from anmf.recordings.ti.words import WORD, WordFormat, in_frames, of_expected_size, signed

_AGAINST_LOSS = "Record with sequence numbers or zero fill, which give each packet its place."


@dataclass(frozen=True)
class TiOptions:
    config: Path
    lanes: int | None = None
    sample_swap: bool | None = None
    board: TiBoard | None = None

    def formats(self) -> list[WordFormat]:
        """Those that the words may have, and first the one that is expected."""
        if self.lanes not in (None, 2, 4):
            raise RecordingError(f"--ti-lanes is {self.lanes}; expected 2 or 4")
        config = read_config(self.config, self.board)
        if self.sample_swap is not None:
            config = replace(config, sample_swap=self.sample_swap)
        return WordFormat.candidates(config, self.lanes)


def ti_array(
    path: Path, resources: ExitStack, options: TiOptions, header_bytes: int, *, is_numpy: bool
) -> StoredArray:
    """Frames × loops × virtual elements × samples. The elements are in the order of firing."""
    formats = options.formats()
    config, notes = formats[0].config, list(formats[0].config.notes)
    parts = [resources.enter_context(part.open("rb")) for part in files.parts_of(path, notes)]
    kind, skip = _numpy_content(parts[0]) if is_numpy and not header_bytes else (WORD, header_bytes)
    stream = files.JoinedFiles(parts, skip)
    if kind.itemsize == WORD.itemsize and (length := files.header_length(stream)):
        formats = of_expected_size(formats)
        stream = files.without_headers(stream, length, 2 * formats[0].frame_words, resources, notes)

    def values(first: int, count: int) -> NDArray[Any]:
        content = stream.read(first * kind.itemsize, count * kind.itemsize)
        return np.frombuffer(content, kind, len(content) // kind.itemsize)

    # Complex values are in order already.
    words = None if kind.kind == "c" else clearest(formats, lambda count: values(0, count), notes)
    frame_values = words.frame_words if words else prod(config.frame_shape)
    frames = _count_frames(stream.size, frame_values * kind.itemsize, words, config, notes)

    def read(part: Selection) -> NDArray[Any]:
        stored = values(part[0].start * frame_values, len(range(frames)[part[0]]) * frame_values)
        if words:
            return words.samples(stored)[(slice(None), *part[1:])]
        return in_frames(signed(stored, config.adc_bits), config)[(slice(None), *part[1:])]

    if words is None:
        notes += Survey.of(read((slice(0, 1),)), config).swap_warning(config)
    else:
        for frame in range(frames):
            stored = signed(values(frame * frame_values, frame_values), config.adc_bits)
            if has_slip(stored.reshape(config.loops, -1)):
                notes.append(
                    f"Warning: in frame {frame:,} the samples shift as if packets were lost, and "
                    f"from there on the results are wrong. {_AGAINST_LOSS}"
                )
                break
    shape = (frames, *config.frame_shape)
    return StoredArray(shape, config.is_complex, read, "", tuple(notes), config.acquisition())


def _numpy_content(file: IO[bytes]) -> tuple[np.dtype[Any], int]:
    header = read_header(file)
    if header.column_major or header.dtype.kind not in "iufc":
        raise RecordingError("with --ti-config, a NumPy file must hold numbers in row-major order")
    return header.dtype, header.offset


def _count_frames(
    size: int, frame_bytes: int, words: WordFormat | None, config: TiConfig, notes: list[str]
) -> int:
    frames, spare = divmod(size, frame_bytes)
    lanes = f" on {words.order.lanes} lanes" if words else ""
    sizes = (
        f"the capture has {size:,} bytes, and {config.name!r} describes frames of "
        f"{frame_bytes:,} bytes ({config.loops} loops × {len(config.transmitters)} chirps × "
        f"{len(config.receivers)} receivers × {config.samples} samples{lanes})"
    )
    if config.frames:
        sizes += f", {config.frames:,} of them in {config.frames * frame_bytes:,} bytes"
    if not frames or 0 < config.frames * frame_bytes < size:
        raise RecordingError(f"the capture does not fit its configuration: {sizes}")
    # A capture that was merely stopped ends with a whole packet.
    if spare and size % PAYLOAD_BYTES and (frame_bytes - spare) % PAYLOAD_BYTES == 0:
        notes.append(
            f"Warning: the capture is {(frame_bytes - spare) // PAYLOAD_BYTES:,} packet(s) short "
            "of whole frames. Lost packets shift all later samples, which gives wrong angles and "
            f"false movers. {_AGAINST_LOSS}"
        )
    if spare:
        notes.append(
            f"The last {spare:,} bytes are a partial frame: left out. Unless the capture was "
            f"stopped there, it has lost packets or the configuration is not its own: {sizes}."
        )
    elif frames < config.frames:
        notes.append(f"The capture stops early: {sizes}.")
    return frames
