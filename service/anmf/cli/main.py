"""The `anmf` command."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from anmf.cli.calibrate import calibrate
from anmf.cli.common.encoding import spell_out_unencodable
from anmf.cli.demo.command import demo
from anmf.cli.evaluate.command import app as evaluate
from anmf.cli.listen.command import listen
from anmf.cli.replay.command import replay
from anmf.cli.serve import serve
from anmf.cli.simulate import simulate
from anmf.errors import AnmfError


class _PlainErrors(TyperGroup):
    """Shows a refusal as one line in place of a traceback."""

    def main(self, args: Sequence[str] | None = None, *rest: Any, **options: Any) -> Any:
        spell_out_unencodable()
        try:
            return super().main(args, *rest, **options)
        except AnmfError as error:
            typer.echo(f"anmf: {error.detail}", err=True)
            raise SystemExit(1) from error


app = typer.Typer(
    cls=_PlainErrors, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
app.command()(serve)
app.command()(demo)
app.command()(replay)
app.command()(listen)
app.command()(calibrate)
app.command()(simulate)
app.add_typer(evaluate, name="evaluate")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(version("anmf"))
        raise typer.Exit


@app.callback()
def main(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Radar detection that holds the false-alarm rate you ask for."""
