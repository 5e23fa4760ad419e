"""`anmf simulate`: a raw capture with known targets, for trying the rest without a radar."""

import re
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
    send: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Also send the capture as a live stream, such as to 127.0.0.1:4098. A capture "
            "that is in the folder already is sent as it is.",
        ),
    ] = None,
    repeat: Annotated[
        int, typer.Option(min=0, help="With --send: how many times; 0 is until Ctrl-C.")
    ] = 1,
) -> None:
    """Write a simulated TI capture of movers in a room, as a DCA1000 would record it."""
    from anmf.evaluation.simulation.ti_capture import FILES, MOVERS, Mover, write_capture

    movers = [Mover(*_mover_fields(text)) for text in target] if target else MOVERS
    address = None if send is None else _address(send)
    samples, config = folder / FILES[0], folder / FILES[1]
    if not (address and samples.exists()) or target or ti_config:
        for path in write_capture(folder, movers, frames=frames, seed=seed, config_file=ti_config):
            typer.echo(f"Wrote {path}")
    if address:
        _send(samples, config, address, repeat)


def _send(samples: Path, config: Path, address: tuple[str, int], repeat: int) -> None:
    from anmf.cli.common.stopping import stop_on_signals
    from anmf.evaluation.simulation.ti_stream import send_capture
    from anmf.recordings.ti.capture import TiOptions

    sent = 0
    with stop_on_signals() as stop:
        for _ in send_capture(samples, TiOptions(config).formats()[0], address, repeat=repeat):
            sent += 1
            if stop.requested:
                break
    typer.echo(f"Sent {sent:,} frame(s) to {address[0]}:{address[1]}")


def _address(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"([^:\s]+):([0-9]{1,5})", text.strip())
    if not found or not 0 < int(found[2]) < 1 << 16:
        raise InvalidInputError(
            "bad_option", f"--send takes HOST:PORT, as in 127.0.0.1:4098, not {text!r}"
        )
    return found[1], int(found[2])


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
