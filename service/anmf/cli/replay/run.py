"""The course of a replay: a recording's frames in their order, and at their pace."""

import time
from contextlib import ExitStack
from pathlib import Path

import typer

from anmf.cli.common.stopping import stop_on_signals
from anmf.cli.common.terminal import track_frames, warn
from anmf.cli.recording.opening import Recording
from anmf.cli.replay.options import ResultOptions
from anmf.cli.replay.session import Session
from anmf.errors import InvalidInputError

_INTERRUPTED_STATUS = 130


def run_replay(
    recording: Recording, results: ResultOptions, picture: Path | None, speed: float
) -> None:
    """A `speed` of 1 keeps the recording's own pace, and 0 never waits."""
    total, times = len(recording.frames), recording.times
    with stop_on_signals() as stop, ExitStack() as stack:
        session, clock = Session(stack, recording, results, "replay", picture), time.monotonic()
        session.start(0)
        for number, frame in enumerate(track_frames(recording, total, stop)):
            time_s = None if times is None else float(times[number])
            if speed and time_s is not None:
                # A late frame does not earn a burst afterwards.
                clock = max(clock, time.monotonic() - time_s / speed)
                stop.sleep(clock + time_s / speed - time.monotonic())
            session.send(number, time_s, frame)
        counts = session.findings.overall
        session.finish(file=recording.file.name, complete=counts.frames == total)

    session.conclude()
    if counts.frames < total:
        warn(f"Stopped after {counts.frames:,} of {total:,} frames.")
        raise typer.Exit(_INTERRUPTED_STATUS)
    if not counts.tests:
        raise InvalidInputError("nothing_to_test", "no cell could be tested")
