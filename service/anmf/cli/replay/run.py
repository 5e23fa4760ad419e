"""The course of a replay: frames to a channel, and the answers to files and the terminal."""

import time
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path

import typer

from anmf.cli.common.channels import Receiver, local_channel, remote_channel, scratch_name
from anmf.cli.common.stopping import stop_on_signals
from anmf.cli.common.terminal import say, track_frames, warn
from anmf.cli.recording.opening import Recording
from anmf.cli.replay import report
from anmf.cli.replay.findings import Findings, threshold_ratio
from anmf.cli.replay.output import Outputs, draft_of
from anmf.cli.replay.picture import PICTURE_SUFFIXES, Picture
from anmf.config.channel import ChannelConfig
from anmf.detection.runtime import compile_kernels, kernels_cached
from anmf.errors import InvalidInputError

_INTERRUPTED_STATUS = 130


def run_replay(
    recording: Recording,
    *,
    output: Path | None,
    plots: Path | None,
    objects: Path | None,
    picture: Path | None,
    top: int,
    url: str | None,
    name: str | None,
    speed: float,
) -> None:
    """A `speed` of 1 keeps the recording's own pace, and 0 never waits."""
    total, times = len(recording.frames), recording.times
    findings = Findings(recording, top)
    with stop_on_signals() as stop, ExitStack() as stack:
        files = Outputs(
            stack, recording, findings.columns, output=output, plots=plots, objects=objects
        )
        if picture:
            picture_draft = stack.enter_context(draft_of(picture, PICTURE_SUFFIXES, recording.file))
        drawing = Picture(recording) if picture else None
        report.introduce(recording)
        shown = name or scratch_name("replay")
        with _channel(recording.config, url, shown, keep=bool(name)) as channel:
            if url:
                warn(f"Console: {url.rstrip('/')}/#channel={shown}")
            began, clock = time.time(), time.monotonic()
            for number, frame in enumerate(track_frames(recording, total, stop)):
                if speed and times is not None:
                    # A late frame does not earn a burst afterwards.
                    clock = max(clock, time.monotonic() - times[number] / speed)
                    stop.sleep(clock + times[number] / speed - time.monotonic())
                result = channel(frame, None if times is None else began + float(times[number]))
                found = findings.add(number, result)
                files.write(found)
                if drawing:
                    drawing.add(number, threshold_ratio(result), found)
            spacing = report.row_spacing(channel.status())
        files.finish(report.summary(recording, findings, spacing))
        if drawing:
            drawing.save(picture_draft)

    report.conclude(recording, findings, spacing)
    for path in filter(None, (output, objects, plots, picture)):
        say(f"Wrote {path}")
    if findings.overall.frames < total:
        warn(f"Stopped after {findings.overall.frames:,} of {total:,} frames.")
        raise typer.Exit(_INTERRUPTED_STATUS)
    if not findings.overall.tests:
        raise InvalidInputError("nothing_to_test", "no cell could be tested")


def _channel(
    config: ChannelConfig, url: str | None, name: str, *, keep: bool
) -> AbstractContextManager[Receiver]:
    if url is not None:
        return remote_channel(url, name, config, keep=keep)
    if not kernels_cached(config.estimator):
        warn("Compiling the detector's kernels; later runs reuse them.")
        compile_kernels(config.estimator)
    return nullcontext(local_channel(config))
