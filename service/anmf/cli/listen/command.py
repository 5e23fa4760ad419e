"""The options of `anmf listen`."""

from typing import Annotated

from anmf.cli.common.option_groups import with_option_groups
from anmf.cli.recording.options import CaptureOptions, SteeringOptions, StreamOptions, most_needed
from anmf.cli.replay.options import ResultOptions


@with_option_groups
def listen(
    capture: CaptureOptions,
    results: ResultOptions,
    detector: StreamOptions,
    steering: SteeringOptions,
    host: Annotated[
        str, most_needed("This computer's address. A DCA1000 sends to 192.168.33.30 at first.")
    ] = "127.0.0.1",
    port: Annotated[int, most_needed("The UDP port of the samples.", min=0, max=65535)] = 4098,
) -> None:
    """Detect in a TI radar's live stream from a DCA1000, until Ctrl-C. It needs --ti-config."""
    from anmf.cli.listen.run import run_listener
    from anmf.cli.recording.opening import prepare_stream

    run_listener(*prepare_stream(capture, steering, detector), results, host, port)
