"""Numbers written with a decimal point or a decimal comma."""

import math
import re

from anmf.recordings.arrays import RecordingError
from anmf.recordings.options import DecimalMark
from anmf.recordings.text.complex_numbers import as_printed

_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Fortran writes an exponent with a D, and Julia with an f. Python alone allows 1_000.
_AS_PYTHON_WRITES = str.maketrans(",Ddf_", ".eee?")


class NumberReader:
    """Reads a file's values, and refuses one that leaves its decimal mark in doubt.

    Where the mark is stated, the other one may separate thousands.
    """

    def __init__(self, stated: DecimalMark | None) -> None:
        self._stated = stated
        self._separator = "." if stated is DecimalMark.COMMA else ","
        self._grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{self._separator}]\d{{3}})+(\D\d*)?")
        self._first_with: dict[str, str] = {}
        self._could_be_thousands = True

    def parse(self, field: str, line: int) -> float:
        plain = field
        if self._stated is None:
            self._note_mark(field, line)
        elif self._separator in field:
            if not self._grouped.fullmatch(field):
                raise RecordingError(
                    f"line {line}: {field[:40]!r} is not a number with a decimal {self._stated}"
                )
            plain = field.replace(self._separator, "")
        try:
            value = float(plain if plain[-2:].isalpha() else plain.translate(_AS_PYTHON_WRITES))
        except ValueError:
            marks = field.count(",") + field.count(".")
            advice = "; for thousands separators, pass --decimal" if marks > 1 else ""
            raise RecordingError(
                f"line {line}: {as_printed(field)[:40]!r} is not a number{advice}"
            ) from None
        if not math.isfinite(value):
            raise RecordingError(f"line {line}: {field[:40]!r} is not a finite number")
        return value

    def check_marks(self) -> None:
        """Call after the last value."""
        comma, point, whole = (self._first_with.get(mark) for mark in (",", ".", ""))
        if comma and point:
            doubt = f"{comma} has a comma and {point} a point"
        elif self._could_be_thousands and (comma or (point and whole)):
            doubt = f"the mark in {comma or point} could set off decimals or thousands"
        else:
            return
        raise RecordingError(f"{doubt}: pass --decimal point or --decimal comma")

    def _note_mark(self, field: str, line: int) -> None:
        mark = "," if "," in field else "." if "." in field else ""
        if mark not in self._first_with:
            self._first_with[mark] = f"{field[:40]!r} on line {line}"
        if mark and self._could_be_thousands:
            self._could_be_thousands = bool(_ONE_GROUP.fullmatch(field))
