"""`anmf replay`: a recording through the detector."""

from pathlib import Path
from typing import Annotated

from anmf.cli.common.option_groups import options_in, with_option_groups
from anmf.cli.recording.options import (
    ReadingOptions,
    RecordingFile,
    SteeringOptions,
    StreamOptions,
    most_needed,
)
from anmf.errors import InvalidInputError

_results = options_in("Results and server")


@with_option_groups
def replay(
    file: RecordingFile,
    detector: StreamOptions,
    reading: ReadingOptions,
    steering: SteeringOptions,
    output: Annotated[
        Path | None,
        most_needed(
            "Write every detection to a .csv file, or all results to a .json file.",
            "--output",
            "-o",
        ),
    ] = None,
    plots: Annotated[Path | None, most_needed("Write every plot to a .csv file.")] = None,
    picture: Annotated[
        Path | None, most_needed("Draw the range-Doppler map to a .png, .svg or .pdf file.")
    ] = None,
    objects: Annotated[Path | None, _results("Write every object to a .csv file.")] = None,
    top: Annotated[int, _results("Rows shown in a table.", min=0)] = 20,
    url: Annotated[
        str | None,
        most_needed("Use this server, with the key in ANMF_API_KEY. Default: in process."),
    ] = None,
    channel: Annotated[
        str | None, _results("With --url: make this new channel and keep it afterwards.")
    ] = None,
    speed: Annotated[
        float,
        _results("With --url: times the recording's own pace; 0 is as fast as possible.", min=0),
    ] = 1,
) -> None:
    """Run a recording through the detector. For real radar data, pass --preset recommended."""
    from anmf.cli.recording.opening import prepare_recording
    from anmf.cli.replay.run import run_replay

    if channel is not None and url is None:
        raise InvalidInputError("bad_option", "--channel names a channel on a server: pass --url")
    with prepare_recording(file, reading, steering, detector) as recording:
        run_replay(
            recording,
            output=output,
            plots=plots,
            objects=objects,
            picture=picture,
            top=top,
            url=url,
            name=channel,
            speed=speed if url else 0,
        )
