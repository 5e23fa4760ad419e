"""Which columns of a table of text hold the samples, and in what form."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from anmf.recordings.arrays import RecordingError
from anmf.recordings.choice import listing
from anmf.recordings.text import headers
from anmf.recordings.text.complex_numbers import JOINT

# Noise rises through this many rows once in 10^13 files.
_FEWEST_ROWS_OF_A_CLOCK = 16
NUMBER = re.compile(
    rf"[+-]?([.,]?\d[\d.,]*([edf][+-]?\d+)?|nan|inf|infinity)({JOINT}.*)?", re.IGNORECASE
)
_LABEL = re.compile(r"[^\W\d]{2}|^[^\W\d]|\d[-:/.]\d+[-:/.]\d|\d:\d")
_PICK = "pick I and Q by name or by number from 0, as in --iq 0,1"


@dataclass(frozen=True)
class Layout:
    """The columns that are read, in order, and how their values make samples."""

    columns: Sequence[int]
    form: Literal["parts", "polar", "complex", "real"]
    """`parts` are I, Q, I, Q, ..."""
    polar: headers.Polar | None = None


def is_index(survey: Sequence[Sequence[str]], column: int) -> bool:
    """Whether a column holds labels, or rises at an even pace as a count or a clock does."""
    fields = [row[column] for row in survey if column < len(row)]
    if any(JOINT in field for field in fields):
        return False
    if not any(map(NUMBER.fullmatch, fields)):
        return all(_LABEL.search(field) for field in fields if field)
    try:
        steps = np.diff([float(field.replace(",", ".")) for field in fields])
    except ValueError:
        return False
    return bool(len(steps) and 0 < steps.max() <= 2 * steps.min())


def picked_layout(
    names: list[str] | None,
    survey: Sequence[Sequence[str]],
    variable: str | None,
    iq: tuple[str, str] | None,
) -> Layout | None:
    wanted = iq or ([] if variable is None else [variable])
    labels = names or [str(column) for column in range(len(survey[0]))]
    known = {str(column): column for column in range(len(labels))}
    known |= {name: column for column, name in enumerate(labels)}
    if not set(wanted) <= set(known):
        raise RecordingError(f"the table has {_inventory(labels)}: {_PICK}")
    columns = [known[name] for name in wanted]
    if iq is None and columns:
        return Layout(columns, "complex" if columns[0] in _complex_columns(survey) else "real")
    return Layout(columns, "parts") if columns else None


def own_layout(names: list[str] | None, survey: Sequence[Sequence[str]], line: int) -> Layout:
    filled = [column for column, field in enumerate(survey[0]) if field]
    if printed := _complex_columns(survey):
        # Spreadsheets print a complex number whose imaginary part is zero as a real one.
        unnamed = [] if names else [at for at in filled if not is_index(survey, at)]
        return Layout(sorted({*printed, *unnamed}), "complex")
    if names is not None:
        if pairs := headers.part_columns(names):
            return Layout([column for pair in pairs for column in pair], "parts")
        if polar := headers.polar_columns(names):
            return Layout([polar.magnitude, polar.phase], "polar", polar)
        filled = [column for column in filled if names[column] or column] or filled
        if len(filled) > 1 and (len(filled) == 2 or not headers.is_numbering(names[filled[0] :])):
            one_signal = len(filled) == 2 and is_index(survey, filled[0])
            cause = "hold one real signal" if one_signal else "do not seem to be I and Q"
            raise RecordingError(f"the {_inventory(names)} {cause}; if that is wrong, {_PICK}")
    elif len(survey) >= _FEWEST_ROWS_OF_A_CLOCK and len(filled) > 1 and is_index(survey, filled[0]):
        if len(filled) == 2:
            raise RecordingError(
                f"from line {line} the first column rises like a clock, which leaves one real "
                f"signal; if the columns are I and Q, {_PICK}"
            )
        filled = filled[1:]
    return Layout(filled, "parts" if len(filled) == 2 else "real")


def _complex_columns(survey: Sequence[Sequence[str]]) -> set[int]:
    return {column for row in survey for column, field in enumerate(row) if JOINT in field}


def _inventory(names: Sequence[str]) -> str:
    return f"{len(names)} columns ({listing([repr(name) for name in names])})"
