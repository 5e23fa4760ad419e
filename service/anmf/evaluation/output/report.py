"""A study's output: progress and tables on the terminal, CSV and pictures in a folder."""

import csv
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import rich.box
import rich.progress
import rich.table
from rich.console import Console
from threadpoolctl import threadpool_limits

from anmf.detection.runtime import kernels_cached
from anmf.errors import AnmfError
from anmf.evaluation.output.summaries import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Case = TypeVar("Case")

_PIPE_WIDTH = 130


class Report:
    """The output of one run."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._out = Console(markup=False, highlight=False, emoji=False)
        self._status = Console(stderr=True, markup=False, highlight=False, emoji=False)
        if not self._out.is_terminal:
            self._out.width = _PIPE_WIDTH

    def track(self, cases: Sequence[Case], description: str) -> Iterator[Case]:
        """Go through a study's cases under a progress bar."""
        with self.progress(len(cases), description) as advance:
            for case in cases:
                yield case
                advance()

    @contextmanager
    def progress(
        self, total: int, description: str, estimators: Iterable[str] = ("rte",)
    ) -> Iterator[Callable[[], None]]:
        """Gives the function to call after each of `total` steps."""
        # Found out now, and not after minutes of work.
        with _writing(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            if not os.access(self._folder, os.W_OK):
                raise PermissionError("permission denied")
        if not all(map(kernels_cached, estimators)):
            self.tell("Compiling the detector's kernels; later runs reuse them.")
        # The matrices are small, and several BLAS threads only slow them down.
        with (
            threadpool_limits(1, user_api="blas"),
            rich.progress.Progress(console=self._status, refresh_per_second=4) as bar,
        ):
            task = bar.add_task(description, total=total)
            yield lambda: bar.advance(task)

    def tell(self, message: str) -> None:
        """Say something on standard error, apart from the tables."""
        self._status.print(message, soft_wrap=True)

    def say(self, text: str) -> None:
        """Print a result in words, with no line break added."""
        self._out.print(text, soft_wrap=True)

    def show(self, *tables: Table) -> None:
        """Print the tables that have rows."""
        for table in filter(lambda table: table.rows, tables):
            drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for name in table.header:
                drawn.add_column(name, overflow="fold")
            for row in table.rows:
                drawn.add_row(*row)
            self._out.print(f"\n{table.title}", style="bold")
            self._out.print(drawn)
            self._out.print(table.note)

    def write_csv(self, name: str, rows: Iterable[Any]) -> None:
        """One line for each dataclass instance."""
        records = [asdict(row) for row in rows]
        path = self._folder / f"{name}.csv"
        with _writing(path), path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(records[0])
            writer.writerows(map(_cell, record.values()) for record in records)
        self.tell(f"Wrote {path}")

    def write_json(self, name: str, text: str) -> None:
        path = self._folder / f"{name}.json"
        with _writing(path):
            path.write_text(text + "\n", encoding="utf-8")
        self.tell(f"Wrote {path}")

    def write_picture(self, name: str, draw: Callable[[], "Figure"]) -> None:
        """Save what `draw` returns, or say why there is no picture."""
        try:
            figure = draw()
        except AnmfError as error:
            self.tell(f"No picture: {error.detail}")
            return
        path = self._folder / f"{name}.png"
        with _writing(path):
            figure.savefig(path, dpi=100)
        self.tell(f"Wrote {path}")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        detail = f"cannot write {path}: {error.strerror or error}"
        raise AnmfError("cannot_write", detail) from error


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6g}"
    # A spreadsheet would run a file name such as "=1+1.npy" as a formula.
    if isinstance(value, str) and value.endswith(".npy") and not value[0].isalnum():
        return f"'{value}"
    return value
