"""`anmf replay`: a recording through the detector."""

from pathlib import Path
from typing import Annotated

from anmf.cli.common.option_groups import with_option_groups
from anmf.cli.recording.options import (
    ReadingOptions,
    RecordingFile,
    SteeringOptions,
    StreamOptions,
    most_needed,
)
from anmf.cli.replay.options import ResultOptions, results_option


@with_option_groups
def replay(
    file: RecordingFile,
    detector: StreamOptions,
    reading: ReadingOptions,
    steering: SteeringOptions,
    results: ResultOptions,
    picture: Annotated[
        Path | None, most_needed("Draw the range-Doppler map to a .png, .svg or .pdf file.")
    ] = None,
    speed: Annotated[
        float,
        results_option(
            "With --url: times the recording's own pace; 0 is as fast as possible.", min=0
        ),
    ] = 1,
) -> None:
    """Run a recording through the detector. For real radar data, pass --preset recommended."""
    from anmf.cli.recording.opening import prepare_recording
    from anmf.cli.replay.run import run_replay

    with prepare_recording(file, reading, steering, detector) as recording:
        run_replay(recording, results, picture, speed if results.url else 0)
