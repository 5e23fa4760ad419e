"""Where the results of a replay or a live run go. Free of NumPy, for a quick start."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from anmf.cli.common.option_groups import options_in
from anmf.cli.recording.options import most_needed
from anmf.errors import InvalidInputError

results_option = options_in("Results and server")


@dataclass(frozen=True)
class ResultOptions:
    output: Annotated[
        Path | None,
        most_needed(
            "Write every detection to a .csv file, or all results to a .json file.",
            "--output",
            "-o",
        ),
    ] = None
    plots: Annotated[
        Path | None, most_needed("Write every plot to a .csv file, or as point clouds to .mcap.")
    ] = None
    objects: Annotated[Path | None, results_option("Write every object to a .csv file.")] = None
    top: Annotated[int, results_option("Rows shown in a table.", min=0)] = 20
    url: Annotated[
        str | None,
        most_needed("Use this server, with the key in ANMF_API_KEY. Default: in process."),
    ] = None
    channel: Annotated[
        str | None, results_option("With --url: make this channel and keep it afterwards.")
    ] = None

    def __post_init__(self) -> None:
        if self.channel is not None and self.url is None:
            raise InvalidInputError(
                "bad_option", "--channel names a channel on a server: pass --url"
            )
