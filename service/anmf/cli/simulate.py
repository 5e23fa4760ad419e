"""`anmf simulate`: a raw capture with known targets, for trying the rest without a radar."""

from pathlib import Path
from typing import Annotated, Any

import typer

from anmf.errors import InvalidInputError


def simulate(
    folder: Annotated[Path, typer.Argument(help="Gets adc_data.bin, radar.cfg and truth.csv.")],
    frames: Annotated[int, typer.Option(min=1, help="Frames to simulate.")] = 40,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X,Y,VX,VY[,BODY]",
            help="A mover's start in metres and its velocity in m/s, with X along broadside. "
            "BODY is point, walker, car or truck. May be repeated. Default: two points.",
        ),
    ] = None,
    ti_config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Simulate the radar of this .cfg file.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the noise and the room.")] = 0,
) -> None:
    """Write a simulated TI capture of movers in a room, as a DCA1000 would record it."""
    from anmf.evaluation.simulation.ti_capture import MOVERS, Mover, write_capture

    movers = [Mover(*_mover_fields(text)) for text in target] if target else MOVERS
    for path in write_capture(folder, movers, frames=frames, seed=seed, config_file=ti_config):
        typer.echo(f"Wrote {path}")


def _mover_fields(text: str) -> list[Any]:
    from anmf.evaluation.simulation.bodies import KINDS

    words = text.split(",")
    kind = words.pop().strip().lower() if len(words) == 5 else "point"
    try:
        values = [float(word) for word in words]
    except ValueError:
        values = []
    if len(values) != 4 or not all(abs(value) < 1e6 for value in values) or kind not in KINDS:
        raise InvalidInputError(
            "bad_option",
            f"--target takes X,Y,VX,VY and perhaps one of {', '.join(KINDS)}, as in "
            f"4,-1,0.5,0,walker, not {text!r}",
        )
    return [*values, kind]
