"""Files that a replay writes. Each appears whole, or not at all."""

import csv
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import combinations
from pathlib import Path
from typing import TextIO

from anmf.cli.recording.opening import Recording
from anmf.cli.replay.findings import OBJECT_COLUMNS, PLOT_COLUMNS, Found, Row
from anmf.cli.replay.options import ResultOptions
from anmf.cli.replay.point_clouds import PointClouds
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
    """The result files, written piece by piece so that no row is kept."""

    def __init__(
        self,
        stack: ExitStack,
        recording: Recording,
        columns: Sequence[str],
        results: ResultOptions,
    ) -> None:
        output, plots, objects = results.output, results.plots, results.objects

        def open_draft(path: Path, *suffixes: str) -> TextIO:
            draft = stack.enter_context(draft_of(path, suffixes, recording.file))
            return stack.enter_context(draft.open("w", encoding="utf-8", newline=""))

        named = {"--output": output, "--plots": plots, "--objects": objects}
        for (option, first), (_, second) in combinations(named.items(), 2):
            if first and second and first.resolve() == second.resolve():
                raise _refusal(second, f"{option} names it too")
        self._writers: list[tuple[str, _CsvRows | _JsonRows]] = []
        self._json: TextIO | None = None
        self._spools: dict[str, TextIO] = {}
        self._clouds: PointClouds | None = None
        if plots and plots.suffix.lower() == ".mcap":
            draft = stack.enter_context(draft_of(plots, [".mcap"], recording.file))
            self._clouds = PointClouds(stack, draft, recording.config)
        elif plots:
            # Without integration the file has no column for it.
            marked = ["lasting"] if recording.config.integration_frames else []
            table = _CsvRows(open_draft(plots, ".csv", ".mcap"), PLOT_COLUMNS + marked)
            self._writers.append(("every_plot", table))
        if objects:
            self._writers.append(("objects", _CsvRows(open_draft(objects, ".csv"), OBJECT_COLUMNS)))
        if output:
            file = open_draft(output, ".csv", ".json")
            if output.suffix.lower() == ".csv":
                self._writers.append(("detections", _CsvRows(file, columns)))
                return
            self._json = file
            file.write('{"detections": [')
            self._writers.append(("detections", _JsonRows(file)))
            for kind in Found._fields[1:]:
                spool = stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))  # noqa: SIM115
                self._spools[kind] = spool
                self._writers.append((kind, _JsonRows(spool)))

    def write(self, found: Found, unix_s: float) -> None:
        every_plot = [row | {"lasting": 0} for row in found.plots]
        every_plot += [row | {"lasting": 1} for row in found.lasting]
        rows = found._asdict() | {"every_plot": every_plot}
        for kind, writer in self._writers:
            writer.write(rows[kind])
        if self._clouds:
            self._clouds.write(every_plot, unix_s)

    def finish(self, summary: Mapping[str, object]) -> None:
        if self._clouds:
            self._clouds.finish()
        if file := self._json:
            for kind, spool in self._spools.items():
                file.write(f'\n],\n"{kind}": [')
                spool.seek(0)
                shutil.copyfileobj(spool, file)
            file.write(f'\n],\n"summary": {json.dumps(summary, indent=2)}}}\n')


class _CsvRows:
    def __init__(self, file: TextIO, columns: Sequence[str]) -> None:
        self._writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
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
