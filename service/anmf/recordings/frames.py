"""A stored array, cut into the frames that a channel takes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import NETCDF_FILL, RecordingError, StoredArray, join_parts
from anmf.recordings.axes import ROLES, parse_axes
from anmf.recordings.choice import listing
from anmf.recordings.elements import array_geometry, longest_line, placed
from anmf.recordings.fast_time import FastTime, are_wrapped_words, unwrapped
from anmf.recordings.mending import Mending
from anmf.recordings.reshape import reshaped

_SAMPLES_A_READ = 1 << 19


class Frames:
    """Frames of cells × (elements · pulses), read a few megabytes at a time.

    A row is element-major: index = pulses · element + pulse. With `block`, the pulse axis is
    cut into frames of that many pulses. A `sample` axis becomes the cells, as `fast_time` says.
    With `mend`, FMCW samples are first freed of bursts, gaps and mirror images.
    """

    def __init__(
        self,
        array: StoredArray,
        *,
        axes: str | None = None,
        reshape: Sequence[int] | None = None,
        block: int | None = None,
        fast_time: FastTime | None = None,
        mend: bool = True,
        endless: bool = False,
    ) -> None:
        if array.size < 2:
            raise RecordingError(f"{array} holds {'one sample' if array.size else 'no samples'}")
        self._array = reshaped(array, reshape) if reshape else array
        self.acquisition = self._array.acquisition
        self.endless = endless
        """Whether the array is the latest frame of a live stream."""
        block = block or self.acquisition.block
        self._axes = parse_axes(axes, self._array, has_block=block is not None)
        named = {axis.role: range(axis.span.start, axis.span.stop) for axis in self._axes}
        self._frames = named.get("frame", range(1))
        self._train = named.get("pulse", range(1))
        self._offset: NDArray[np.complex128] | None = None
        self._step_scale = 1.0

        self.notes = list(self._array.notes)
        self.cells = named.get("cell", range(1))
        self._chosen_elements: Sequence[int] = named.get("element", range(1))
        self._choose(placed(self.acquisition, named.get("element", range(1))), "of unknown place")
        self.pulses = block or len(self._train)
        if block and "pulse" not in named:
            raise RecordingError("--frame-pulses cuts the pulse axis, and --axes names none")
        if self.pulses > len(self._train):
            raise RecordingError(
                f"--frame-pulses {block} is more than the {len(self._train):,} pulses"
            )
        if spare := len(self._train) % self.pulses:
            self._train = self._train[:-spare]
            each = f" of each of the {len(self._frames):,} frames" if len(self._frames) > 1 else ""
            self.notes.append(
                f"The last {spare:,} pulse(s){each} do not fill a block of {block}: left out."
            )
        self.fast_time = (fast_time or FastTime()) if "sample" in named else None
        self._mends = mend and self.is_fmcw
        self.mending = Mending()
        """What the latest pass through the frames has found, or all passes if they are endless."""
        self._wrapped = False
        if self.fast_time:
            self._prepare_fast_time(self.fast_time, named["sample"])

    def _choose(self, elements: Sequence[int], others: str) -> None:
        if spare := [element for element in self._chosen_elements if element not in elements]:
            self.notes.append(f"Left out, as {others}: element(s) {listing(spare)}.")
        self._chosen_elements, self.elements = elements, len(elements)

    def keep_line(self) -> None:
        """From now on use only an evenly spaced line, which a bank of directions needs."""
        self._choose(longest_line(self.acquisition, self._chosen_elements), "off the line array")

    def _prepare_fast_time(self, fast_time: FastTime, samples: range) -> None:
        first = np.nan_to_num(self._read(self._frames[:1], self._train[: self.pulses]))
        if self.acquisition.axes is None and are_wrapped_words(first):
            self._wrapped = True
            self.notes.append(
                "The samples are signed 16-bit words saved as unsigned, and are read so."
            )
        count = fast_time.cells(first[:, :, :1, :1]).shape[1]
        if fast_time.pulse is not None:
            self.cells = samples[:count]
        else:
            self.cells = range(count // 2 if self.acquisition.image_band else count)
            self._step_scale = self._lengths()["sample"] / (fast_time.size or len(samples))

    @property
    def is_fmcw(self) -> bool:
        return self.fast_time is not None and self.fast_time.pulse is None

    @property
    def geometry(self) -> dict[str, Any]:
        """What the file says, as fields of a channel's geometry. Cell 0 is the file's."""
        geometry = dict(self.acquisition.geometry)
        if self.is_fmcw:
            geometry["positive_doppler"] = "receding"
            if "range_step_m" in geometry:
                geometry["range_step_m"] *= self._step_scale
        return geometry | array_geometry(self.acquisition, self._chosen_elements)

    def times(self, frame_interval_s: float | None, prf_hz: float | None) -> NDArray[Any] | None:
        """The start of each frame in seconds after the first one's, if that can be told."""
        blocks = len(self._train) // self.pulses
        if frame_interval_s and "frame" not in self._lengths():
            return np.arange(blocks) * frame_interval_s
        if not (frame_interval_s or prf_hz) or (len(self._frames) > 1 and not frame_interval_s):
            return None
        block_s = self.pulses / prf_hz if prf_hz else (frame_interval_s or 0) / blocks
        starts = np.arange(len(self._frames)) * (frame_interval_s or 0.0)
        return np.ravel(starts[:, None] + np.arange(blocks) * block_s)

    @property
    def dimension(self) -> int:
        return self.elements * self.pulses

    def __len__(self) -> int:
        return len(self._frames) * len(self._train) // self.pulses

    def __str__(self) -> str:
        counts = {"cell": len(self.cells), "element": self.elements, "pulse": self.pulses}
        parts = [f"{count:,} {name}s" for name, count in counts.items() if count > 1]
        if self.endless:
            return f"frames of {' × '.join(parts)}"
        return f"{self._array} as {len(self):,} frame(s) of {' × '.join(parts)}"

    def check(self) -> None:
        """Read everything once, so that a fault is found before any frame is used."""
        if not sum(batch.any() for batch in self._stored_batches()):
            raise RecordingError(f"every sample used from {self._array} is zero")

    def remove_dc(self) -> None:
        """From now on subtract each cell's and element's mean over time, found in one pass."""
        if len(self) * self.pulses == 1:
            raise RecordingError("--remove-dc takes a mean over time: name a frame or pulse axis")
        total = np.zeros((len(self.cells), self.elements, 1), np.complex128)
        count = np.zeros((len(self.cells), 1, 1))
        for batch in self._batches():
            total += batch.sum(axis=(0, 3), dtype=np.complex128)[..., None]
            count += _live(batch).sum(axis=0) * self.pulses
        self._offset = total / np.maximum(count, 1)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        for batch in self._batches():
            if self._offset is not None:
                batch = batch - self._offset * _live(batch)
            yield from np.ascontiguousarray(batch).reshape(-1, len(self.cells), self.dimension)

    def _batches(self) -> Iterator[NDArray[Any]]:
        """Arrays of frames × cells × elements × pulses, in order of time."""
        if not self.endless:
            self.mending.clear()
        return map(self._cells, self._stored_batches())

    def _cells(self, batch: NDArray[Any]) -> NDArray[Any]:
        if self.fast_time:
            batch = unwrapped(batch) if self._wrapped else batch
            if self._mends:
                mended = [self.mending.mend(frame.transpose(1, 2, 0)) for frame in batch]
                batch = np.stack(mended).transpose(0, 3, 1, 2)
            elif self.acquisition.has_gaps:
                batch = np.nan_to_num(batch)
            batch = self.fast_time.cells(batch)[:, : len(self.cells)]
        batch = batch.astype(np.complex64 if batch.itemsize == 8 else complex, copy=False)
        corrections = self.acquisition.element_corrections
        if corrections and set(corrections) != {1}:
            batch = batch * np.array(corrections, batch.dtype)[list(self._chosen_elements), None]
        return batch

    def _stored_batches(self) -> Iterator[NDArray[Any]]:
        lengths = self._lengths()
        # Counts the unused samples too, since a read may have to span them.
        frame_size = self._array.size // lengths.get("frame", 1)
        block_size = frame_size // lengths.get("pulse", 1) * self.pulses
        frame_step = max(_SAMPLES_A_READ // frame_size, 1)
        pulse_step = max(_SAMPLES_A_READ // block_size, 1) * self.pulses
        for frame in range(0, len(self._frames), frame_step):
            for pulse in range(0, len(self._train), pulse_step):
                samples = self._read(
                    self._frames[frame : frame + frame_step],
                    self._train[pulse : pulse + pulse_step],
                )
                blocks = samples.reshape(*samples.shape[:3], -1, self.pulses)
                yield np.moveaxis(blocks, 3, 1).reshape(-1, *samples.shape[1:3], self.pulses)

    def _lengths(self) -> dict[str | None, int]:
        return dict(zip((axis.role for axis in self._axes), self._array.shape, strict=True))

    def _read(self, frames: range, pulses: range) -> NDArray[Any]:
        """Frames × cells or samples × elements × pulses, as stored."""
        spans: dict[str | None, slice] = {
            "frame": slice(frames.start, frames.stop),
            "pulse": slice(pulses.start, pulses.stop),
        }
        part = tuple(spans.get(axis.role, axis.span) for axis in self._axes)
        samples = self._array.read(part)
        if not self.acquisition.has_gaps and (missing := _missing(samples)).any():
            where = np.argwhere(missing)[0]
            index = [int(i) + span.start for i, span in zip(where, part, strict=True)]
            raise RecordingError(
                f"{self._array} holds {samples[tuple(where)]} at index {index}, counted from 0; "
                "samples must be finite, and not a file's mark for a missing value"
            )
        roles = [axis.role for axis in self._axes]
        roles += [role for role in ROLES if role not in roles]
        samples = samples.reshape(samples.shape + (1,) * (len(roles) - samples.ndim))
        samples = np.moveaxis(samples, [roles.index(role) for role in ROLES], range(len(ROLES)))
        # Of cell and sample, one has length 1.
        samples = samples.reshape(len(samples), -1, *samples.shape[3 : len(ROLES)])
        if not isinstance(self._chosen_elements, range):
            samples = samples[:, :, list(self._chosen_elements)]
        if samples.shape[-1] == 2:
            return join_parts(samples[..., 0], samples[..., 1])
        return samples[..., 0]


def _missing(samples: NDArray[Any]) -> NDArray[np.bool_]:
    missing = ~np.isfinite(samples)
    if samples.dtype.kind in "fc" and samples.real.itemsize > 2:
        missing |= samples.real == NETCDF_FILL
    if samples.dtype.kind == "c":
        missing |= samples.imag == NETCDF_FILL
    return np.asarray(missing)


def _live(batch: NDArray[Any]) -> NDArray[np.bool_]:
    """False for all-zero rows: they are blanked, and must stay so for the detector to skip them."""
    return np.asarray(batch.any(axis=(2, 3), keepdims=True))
