"""Files that a replay writes. Each appears whole, or not at all."""

import csv
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from anmf.cli.replay.findings import PLOT_COLUMNS, Row
from anmf.errors import InvalidInputError


@contextmanager
def draft_of(path: Path, suffixes: Sequence[str], recording: Path) -> Iterator[Path]:
    """A file beside `path` that replaces it if all goes well. Fails early if it could not."""
    if path.suffix.lower() not in suffixes:
        raise _refusal(path, f"its name must end in {' or '.join(suffixes)}")
    if path.is_dir():
        raise _refusal(path, "it is a folder")
    if path.exists() and path.samefile(recording):
        raise _refusal(path, "it is the recording")
    draft = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix.lower()}")
    try:
        draft.touch()
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _refusal(path, error.strerror or str(error)) from error


def _refusal(path: Path, cause: str) -> InvalidInputError:
    return InvalidInputError("bad_output", f"cannot write {str(path)!r}: {cause}")


class Outputs:
    """The files of `--output` and `--plots`, written piece by piece so that no row is kept."""

    def __init__(
        self,
        stack: ExitStack,
        recording: Path,
        columns: Sequence[str],
        *,
        output: Path | None,
        plots: Path | None,
    ) -> None:
        def open_draft(path: Path, *suffixes: str) -> TextIO:
            draft = stack.enter_context(draft_of(path, suffixes, recording))
            return stack.enter_context(draft.open("w", encoding="utf-8", newline=""))

        self._detections: list[_CsvRows | _JsonRows] = []
        self._plots: list[_CsvRows | _JsonRows] = []
        self._json: tuple[TextIO, TextIO] | None = None
        if output and plots and output.resolve() == plots.resolve():
            raise _refusal(plots, "--output names it too")
        if plots:
            self._plots.append(_CsvRows(open_draft(plots, ".csv"), PLOT_COLUMNS))
        if output:
            file = open_draft(output, ".csv", ".json")
            if output.suffix.lower() == ".csv":
                self._detections.append(_CsvRows(file, columns))
            else:
                spool = stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))  # noqa: SIM115
                self._json = file, spool
                file.write('{"detections": [')
                self._detections.append(_JsonRows(file))
                self._plots.append(_JsonRows(spool))

    def write(self, detections: Sequence[Row], plots: Sequence[Row]) -> None:
        for writers, rows in ((self._detections, detections), (self._plots, plots)):
            for writer in writers:
                writer.write(rows)

    def finish(self, summary: Mapping[str, object]) -> None:
        if self._json:
            file, spool = self._json
            file.write('\n],\n"plots": [')
            spool.seek(0)
            shutil.copyfileobj(spool, file)
            file.write(f'\n],\n"summary": {json.dumps(summary, indent=2)}}}\n')


class _CsvRows:
    def __init__(self, file: TextIO, columns: Sequence[str]) -> None:
        self._writer = csv.DictWriter(file, columns, lineterminator="\n")
        self._writer.writeheader()

    def write(self, rows: Sequence[Row]) -> None:
        self._writer.writerows(rows)


class _JsonRows:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._separator = "\n"

    def write(self, rows: Sequence[Row]) -> None:
        for row in rows:
            self._file.write(self._separator + json.dumps(row))
            self._separator = ",\n"
