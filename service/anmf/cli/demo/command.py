"""`anmf demo`: a simulated radar with known targets against a real server."""

from typing import Annotated

import typer

from anmf.errors import InvalidInputError


def demo(
    url: Annotated[
        str | None,
        typer.Option(help="Use this server, with the key in ANMF_API_KEY. Default: start one."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Port of the server to start; 0 finds a free one.")
    ] = 0,
    frames: Annotated[int, typer.Option(min=1, help="Frames to stream.")] = 200,
    forever: Annotated[bool, typer.Option("--forever", help="Stream until stopped.")] = False,
    rate: Annotated[
        float, typer.Option(min=0, help="Frames a second; 0 is as fast as the server answers.")
    ] = 10,
    pfa: Annotated[float, typer.Option(help="Wanted false-alarm probability of one test.")] = 1e-3,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the simulated sea.")] = 0,
    elements: Annotated[
        int, typer.Option(min=1, max=16, help="Elements of the array; above 1, plots have angles.")
    ] = 1,
) -> None:
    """Stream simulated sea clutter with known targets through a real server."""
    from anmf.cli.demo.run import run_demo

    if url is not None and port:
        raise InvalidInputError("bad_option", "pass --url or --port, not both")
    count = None if forever else frames
    run_demo(url=url, port=port, frames=count, rate=rate, pfa=pfa, seed=seed, elements=elements)
