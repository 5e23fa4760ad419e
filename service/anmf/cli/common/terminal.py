"""Results on standard output, progress and warnings on standard error."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from rich import box, progress
from rich.console import Console
from rich.table import Table

from anmf.cli.common.stopping import Stop

_Item = TypeVar("_Item")

_PIPE_WIDTH = 130


def _console(*, stderr: bool = False) -> Console:
    # Without markup, names from users' files stay text.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(text: str) -> None:
    _console().print(text)


def warn(text: str) -> None:
    _console(stderr=True).print(text)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in header:
        table.add_column(name, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = _console()
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    console.print(table, soft_wrap=False)


def track_frames(frames: Iterable[_Item], total: int | None, stop: Stop) -> Iterator[_Item]:
    """Go through `frames` under a progress bar, until asked to stop."""
    columns = (
        progress.TextColumn("Frames"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=_console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)
        for frame in frames:
            if stop.requested:
                return
            yield frame
            bar.advance(task)


def rate_beside_wanted(count: int, tests: int, pfa: float) -> str:
    rate = count / tests
    return (
        f"{rate:.2e} achieved, {pfa:.2e} wanted ({rate / pfa:.2f}×; {count:,} in {tests:,} tests)"
    )
