"""From the options of a command to the frames of a recording and the channel that suits them."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from anmf.chain.range_processing import Taper, lfm_pulse
from anmf.cli.common.channels import checked_config
from anmf.cli.recording.bank import Bank
from anmf.cli.recording.channel import is_array, plan_channel
from anmf.cli.recording.geometry import geometry_fields
from anmf.cli.recording.options import (
    CaptureOptions,
    DetectorOptions,
    ReadingOptions,
    SteeringOptions,
)
from anmf.config.channel import ChannelConfig
from anmf.errors import InvalidInputError
from anmf.model.geometry import Geometry
from anmf.recordings.fast_time import FastTime
from anmf.recordings.formats import open_recording
from anmf.recordings.frames import Frames
from anmf.recordings.ti.capture import TiOptions
from anmf.recordings.ti.live import LiveCapture


@dataclass(frozen=True)
class Recording:
    file: Path
    frames: Frames
    """Cells × (elements · pulses) each. They may be gone through any number of times."""
    bank: Bank
    config: ChannelConfig
    times: NDArray[Any] | None
    """Of each frame, in seconds after the first, if the file or the options tell them."""

    def __iter__(self) -> Iterator[NDArray[Any]]:
        """The frames, shaped as the channel takes them."""
        elements = (self.config.elements,) if self.config.elements > 1 else ()
        return (frame.reshape(-1, *elements, self.config.dimension) for frame in self.frames)


@contextmanager
def prepare_recording(
    file: Path,
    reading: ReadingOptions,
    steering: SteeringOptions,
    detector: DetectorOptions,
    *,
    line_only: bool = False,
) -> Iterator[Recording]:
    """The options are checked first, and then every sample, before any frame is used."""
    with _open_frames(file, reading) as frames:
        if line_only:
            frames.keep_line()
        bank, config = _plan(frames, reading, steering, detector)
        frames.check()
        if reading.remove_dc:
            frames.remove_dc()
        interval = _frame_interval(reading) or frames.acquisition.frame_interval_s
        times = frames.times(interval, config.geometry.prf_hz if config.geometry else None)
        yield Recording(file, frames, bank, config, times)


def prepare_stream(
    options: CaptureOptions, steering: SteeringOptions, detector: DetectorOptions
) -> tuple[LiveCapture, Recording]:
    """Going through the recording gives the one frame that the capture took last."""
    reading = ReadingOptions(**vars(options))
    if (ti := _ti_options(reading)) is None:
        raise _refusal("pass the radar's configuration with --ti-config FILE")
    capture = LiveCapture(ti, _frame_interval(reading))
    frames = Frames(capture.array(), fast_time=_fast_time(reading), mend=reading.mend, endless=True)
    return capture, Recording(ti.config, frames, *_plan(frames, reading, steering, detector), None)


def _plan(
    frames: Frames, reading: ReadingOptions, steering: SteeringOptions, detector: DetectorOptions
) -> tuple[Bank, ChannelConfig]:
    if not is_array(frames, steering, detector):
        frames.keep_line()
    return plan_channel(frames, geometry_fields(frames, reading), steering, detector)


def _frame_interval(reading: ReadingOptions) -> float | None:
    if reading.frame_interval is not None and not 0 < reading.frame_interval < math.inf:
        raise _refusal(f"--frame-interval is {reading.frame_interval}; expected seconds above 0")
    return reading.frame_interval


@contextmanager
def open_array(file: Path, reading: ReadingOptions) -> Iterator[tuple[Frames, Geometry]]:
    """The frames of a recording with several elements, and their geometry."""
    with _open_frames(file, reading) as frames:
        if frames.elements == 1:
            raise _refusal(f"{frames} has one element: name an element axis in --axes")
        fields = geometry_fields(frames, reading)
        config = checked_config(dimension=2, elements=frames.elements, geometry=fields)
        if reading.remove_dc:
            frames.remove_dc()
        yield frames, config.geometry or Geometry()


@contextmanager
def _open_frames(file: Path, reading: ReadingOptions) -> Iterator[Frames]:
    if reading.variable is not None and reading.iq is not None and file.suffix.lower() != ".zip":
        raise _refusal("pass --variable or --iq, not both")
    with open_recording(
        file,
        variable=reading.variable,
        iq=_pair(reading.iq),
        raw=reading.raw,
        header_bytes=reading.header_bytes,
        decimal=reading.decimal,
        ti=_ti_options(reading),
    ) as array:
        fast_time = _fast_time(reading)
        frames = Frames(
            array,
            axes=reading.axes,
            reshape=_lengths(reading.reshape),
            block=reading.frame_pulses or reading.block,
            fast_time=fast_time,
            mend=reading.mend,
        )
        if fast_time and not frames.fast_time:
            raise _refusal("--pulse, --taper and --range-fft need a sample axis in --axes")
        yield frames


def _ti_options(reading: ReadingOptions) -> TiOptions | None:
    if reading.ti_config is None:
        if (reading.ti_board, reading.ti_lanes, reading.ti_sample_swap) != (None, None, None):
            raise _refusal("--ti-board, --ti-lanes and --ti-sample-swap need --ti-config")
        return None
    if reading.raw or reading.variable or reading.iq:
        raise _refusal("--ti-config describes the samples: leave out --raw, --variable and --iq")
    return TiOptions(reading.ti_config, reading.ti_lanes, reading.ti_sample_swap, reading.ti_board)


def _fast_time(reading: ReadingOptions) -> FastTime | None:
    if reading.pulse is None:
        if (reading.taper, reading.range_fft) == (None, None):
            return None
        return FastTime(_taper(reading.taper or "hann"), size=reading.range_fft)
    if reading.range_fft:
        raise _refusal("pass --pulse or --range-fft, not both")
    return FastTime(_taper(reading.taper or "none"), pulse=_pulse(reading.pulse))


def _taper(text: str) -> Taper:
    name, *settings = re.split("[:,]", text.lower())
    try:
        return None if name == "none" else (name, *map(float, settings)) if settings else name
    except ValueError:
        raise _refusal(f"--taper takes a name such as hann or kaiser:8, not {text!r}") from None


def _pulse(text: str) -> NDArray[Any]:
    if text.lower().startswith("lfm:"):
        if found := re.fullmatch(r"(\d{1,7}), ?([+-]?\d*\.?\d+(e[+-]?\d+)?)", text[4:]):
            return lfm_pulse(int(found[1]), float(found[2]))
        raise _refusal(f"--pulse takes lfm:LENGTH,BANDWIDTH, as in lfm:100,0.5, not {text!r}")
    with open_recording(Path(text)) as array:
        if array.size != max(array.shape, default=0):
            raise _refusal(f"--pulse takes one run of samples, and {text!r} holds {array}")
        return array.read(tuple(slice(0, length) for length in array.shape)).ravel()


def _pair(text: str | None) -> tuple[str, str] | None:
    if text is None:
        return None
    names = [name.strip() for name in text.split(",")]
    if len(names) != 2 or names[0] == names[1]:
        raise _refusal(f"--iq takes two names, as in Ihh,Qhh, not {text!r}")
    return names[0], names[1]


def _lengths(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(word) for word in text.split(",")]
    except ValueError:
        raise _refusal(f"--reshape takes whole numbers, as in -1,128,16, not {text!r}") from None


def _refusal(detail: str) -> InvalidInputError:
    return InvalidInputError("bad_option", detail)
