"""A table of samples as text. Its header is understood or refused, never ignored."""

import itertools
import math
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import RecordingError, StoredArray, flat_reader
from anmf.recordings.choice import listing
from anmf.recordings.options import DecimalMark
from anmf.recordings.text import headers
from anmf.recordings.text.columns import NUMBER, Layout, is_index, own_layout, picked_layout
from anmf.recordings.text.complex_numbers import JOINT, ComplexNotation, as_printed
from anmf.recordings.text.decimals import NumberReader
from anmf.recordings.text.lines import (
    SPREADSHEET_ERROR,
    Line,
    delimiter_of,
    fields_of,
    uncommented,
    without_brackets,
)

_MOST_HEADER_LINES = 1_000
_ROWS_SURVEYED = 32
_VALUES_A_WRITE = 20_000

_SEPARATORS = re.compile(r"[\s,;|\"']+")
_DECIMAL_COMMAS = re.compile(r";|\d[+-]\d++,\d++[ij]\b")


def text_array(
    lines: Iterator[Line],
    resources: ExitStack,
    *,
    variable: str | None,
    iq: tuple[str, str] | None,
    decimal: DecimalMark | None,
) -> StoredArray:
    """Parse the text once, into a temporary binary file."""
    header, rows = _split_header(without_brackets(lines), decimal)
    first = list(itertools.islice(rows, _ROWS_SURVEYED))
    if _only_numbers_the_columns(first):
        header.append(first.pop(0))
    start, delimiter = first[0][0], delimiter_of(first[0][1])
    survey = [fields for _, row in first if (fields := fields_of(row, delimiter))]
    width = len(survey[0])
    names = headers.column_names(header, delimiter, width, has_index=is_index(survey, 0))
    layout = picked_layout(names, survey, variable, iq) or own_layout(names, survey, start)
    if iq is None and names is None and layout.form != "complex":
        headers.check_titles(header, delimiter, width)

    numbers = NumberReader(decimal)
    spool = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    values = _values(itertools.chain(first, rows), delimiter, names, layout, numbers)
    while (batch := np.fromiter(itertools.islice(values, _VALUES_A_WRITE), float)).size:
        spool.write(batch.tobytes())
    numbers.check_marks()

    array = _spooled(spool, layout)
    notes = []
    if header:
        notes.append(
            f"The samples start on line {start}, below {as_printed(header[-1][1])[:40]!r}."
        )
    unused = sorted({at for at, field in enumerate(survey[0]) if field} - set(layout.columns))
    if unused and names is None and iq is None:
        notes.append(f"Column(s) {listing(unused)} count the rows or label them: left out.")
    return replace(array, notes=(*notes, *array.notes))


def _split_header(
    lines: Iterator[Line], decimal: DecimalMark | None
) -> tuple[list[Line], Iterator[Line]]:
    """The lines above the first row of numbers; and the rows, with complex numbers rewritten."""
    point, comma = (ComplexNotation(decimal_comma=choice) for choice in (False, True))

    def as_row(line: str) -> str:
        row = uncommented(line)
        if decimal is not DecimalMark.COMMA and not _DECIMAL_COMMAS.search(row):
            return point.rewrite(row)
        row = comma.rewrite(row)
        # A semicolon marks the commas of these numbers as decimal.
        return ";".join([*row.split(), ""]) if JOINT in row and not {*';"'} & {*row} else row

    header: list[Line] = []
    below_names = False
    for number, line in itertools.islice(lines, _MOST_HEADER_LINES):
        if _is_data(as_row(line), below_names=below_names):
            rest = itertools.chain([(number, line)], lines)
            return header, ((at, row) for at, text in rest if (row := as_row(text)))
        if line:
            header.append((number, line))
            names = fields_of(line, delimiter_of(line))
            below_names |= bool(headers.part_columns(names) or headers.polar_columns(names))
    raise RecordingError("found no line of numbers: expected one sample or one sweep a line")


def _is_data(line: str, *, below_names: bool) -> bool:
    """True for a faulty row too, which must be refused and not skipped as a title."""
    words = [word for word in _SEPARATORS.split(line) if word]
    values = [NUMBER.fullmatch(word) or SPREADSHEET_ERROR.match(word) for word in words]
    if all(values) or (below_names and any(values)):
        return bool(words)
    if re.search(rf"[\d.]{JOINT}(?!-?1\b)", line) or re.fullmatch(r"\([+-]?\d[^\s)]*", line):
        return True
    delimiter = delimiter_of(line)
    numeric = [bool(NUMBER.fullmatch(field)) for field in fields_of(line, delimiter)]
    if delimiter == " ":
        return len(words) == 2 and any(numeric[:1]) and bool(re.search(r"\d", words[1]))
    return any(numeric[:1]) or sum(numeric) >= 2


def _only_numbers_the_columns(rows: Sequence[Line]) -> bool:
    """Whether the first row is the 0, 1, 2, ... that pandas writes above unnamed columns."""
    words = [[word for word in _SEPARATORS.split(row) if word] for _, row in rows[:3]]
    if len(words) < 3 or not words[0] or words[0] != list(map(str, range(len(words[0])))):
        return False
    indexed = [row[:1] for row in words[1:]] == [["0"], ["1"]] and len(words[1]) > len(words[0])
    return indexed or all(re.search(rf"[.{JOINT}]", word) for word in words[1] + words[2])


def _values(
    rows: Iterator[Line],
    delimiter: str,
    names: list[str] | None,
    layout: Layout,
    numbers: NumberReader,
) -> Iterator[float]:
    start, first_row = next(rows)
    width = len(fields_of(first_row, delimiter))
    # Between blanks a missing value shifts the rest; elsewhere a later column may be empty.
    fewest = width if delimiter.isspace() else max(layout.columns) + 1
    most = len(names) if names else width
    for number, row in itertools.chain([(start, first_row)], rows):
        if not (fields := fields_of(row, delimiter)):
            continue
        if len(fields) < fewest and not delimiter.isspace():
            fields += [""] * min(row.count(delimiter) + 1 - len(fields), fewest - len(fields))
        if not fewest <= len(fields) <= most:
            other = f"line {start} has {width}" if number > start else f"its header has {most}"
            raise RecordingError(
                f"line {number} has {len(fields)} value(s) where {other}: {as_printed(row)[:60]!r}"
            )
        for column in layout.columns:
            if not (field := fields[column]):
                name = names[column] if names and names[column] else f"column {column}"
                raise RecordingError(f"{name[:40]} is empty on line {number}")
            if layout.form == "complex":
                real, _, imaginary = field.partition(JOINT)
                yield numbers.parse(real, number)
                yield numbers.parse(imaginary or "0", number)
            else:
                yield numbers.parse(field, number)


def _spooled(spool: IO[bytes], layout: Layout) -> StoredArray:
    kind = np.dtype(np.float64 if layout.form == "real" else np.complex128)
    across = len(layout.columns) // (1 if layout.form in ("real", "complex") else 2)
    down = spool.tell() // (across * kind.itemsize)
    shape = (down * across,) if 1 in (down, across) else (down, across)
    array = StoredArray(shape, kind.kind == "c", flat_reader(spool, shape, kind))
    return _from_polar(array, layout.polar) if layout.polar else array


def _from_polar(pairs: StoredArray, polar: headers.Polar) -> StoredArray:
    """`pairs` has the magnitude as its real part and the phase as its imaginary part."""
    least = widest = largest_step = 0.0
    for start in range(0, pairs.size, _VALUES_A_WRITE):
        part = pairs.read((slice(start, min(start + _VALUES_A_WRITE, pairs.size)),))
        least, widest = min(least, part.real.min()), max(widest, np.abs(part.imag).max())
        largest_step = max(largest_step, np.abs(np.diff(part.imag)).max(initial=0))
    if least < 0 and polar.scale != "decibels":
        raise RecordingError(f"a magnitude is {least:g}: if it is in dB, say so in the header")
    degrees, turn = polar.degrees, 1.001 * math.tau
    if degrees is None:
        # Radians either stay within a turn or, unwrapped, move by less than one a sample.
        degrees = widest > turn
        if degrees and not (largest_step > turn and widest <= 360):
            raise RecordingError("the phase has no unit: head it phase_deg or phase_rad")
    amplitudes: dict[str, Callable[[NDArray[Any]], NDArray[Any]]] = {
        "amplitude": np.asarray,
        "power": np.sqrt,
        "decibels": lambda level: 10 ** (level / 20),
    }

    def read(part: tuple[slice, ...]) -> NDArray[Any]:
        values = pairs.read(part)
        phase = np.radians(values.imag) if degrees else values.imag
        return np.asarray(amplitudes[polar.scale](values.real) * np.exp(1j * phase))

    note = (
        f"The columns are read as {polar.scale} and phase in {'degrees' if degrees else 'radians'}."
    )
    return replace(pairs, read=read, notes=(note,))
