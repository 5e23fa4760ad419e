"""What the lines above a table say about its columns."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from anmf.recordings.arrays import RecordingError
from anmf.recordings.text.lines import Line, fields_of, uncommented

_REAL = ("real", "re", "reel", "reelle", "实")
_IMAGINARY = ("imaginary", "imag", "im", "img", "imaginar", "imaginaire", "虚")
_IN_PHASE, _QUADRATURE = ("i", "inphase"), ("q", "quad", "quadrature", "quadraturephase")
# In order of trust: beside `re` and `im`, a column `i` is an index.
_PART_WORDS = (
    (_REAL, _IMAGINARY),
    (_IN_PHASE, _QUADRATURE),
    (("r",), ("i",)),
    (_REAL + _IN_PHASE, _IMAGINARY + _QUADRATURE),
)
_MAGNITUDE = {"magnitude", "mag", "amplitude", "ampl", "amp", "abs", "modulus", "envelope", "power"}
_PHASE = {"phase", "angle", "ang", "arg", "phi", "theta"}
_DECIBELS = {"db", "dbm", "dbw", "dbv", "dbfs"}
_DEGREES, _RADIANS = {"deg", "degree", "degrees", "°"}, {"rad", "radian", "radians"}
_LINEAR = {"v", "mv", "volt", "volts", "w", "mw", "lin", "linear", "counts", "lsb", "adc"}
_UNITS = _DECIBELS | _DEGREES | _RADIANS | _LINEAR | {"s", "ms", "us"}
_OTHER_QUANTITIES = {"t", "time", "index", "n", "frequency", "freq", "range", "voltage"}

_BRACKETED = re.compile(r"\s*[(\[].*")
_VOLTS = re.compile(r"[(\[]\s*([mμuk]?)V\s*[)\]]")
_NUMERIC = re.compile(r"[+-]?[\d.,]+(e[+-]?\d+)?", re.IGNORECASE)


class Polar(NamedTuple):
    magnitude: int
    phase: int
    scale: Literal["amplitude", "power", "decibels"]
    degrees: bool | None
    """None where the header does not say."""


def part_columns(names: Sequence[str]) -> list[tuple[int, int]]:
    """The columns of I and Q: names that differ only in such a word, as `Ihh` and `Qhh` do."""
    for spelt in (names, [_BRACKETED.sub("", name) for name in names]):
        keys = [_key(name) for name in spelt]
        places = {key: column for column, key in enumerate(keys)}
        for real_words, imaginary_words in _PART_WORDS:
            pairs = {
                (column, places[partner])
                for column, key in enumerate(keys)
                for partner in _replaced(key, real_words, imaginary_words)
                if partner in places and keys.count(partner) == keys.count(key) == 1
            }
            if pairs and all(_same_unit(names[i], names[q]) for i, q in pairs):
                return sorted(pairs)
    return []


def polar_columns(names: Sequence[str]) -> Polar | None:
    words = [set(_words(name)) for name in names]
    phases = [at for at, found in enumerate(words) if found & (_PHASE | _DEGREES | _RADIANS)]
    sizes = [at for at, found in enumerate(words) if found & (_MAGNITUDE | _DECIBELS)]
    if len(phases) != 1 or len(sizes) != 1 or phases == sizes:
        return None
    size, phase = words[sizes[0]], words[phases[0]]
    # Any further word could change the meaning: "log magnitude", "phase (cycles)", "azimuth deg".
    known = _MAGNITUDE | _PHASE | _UNITS | {"in"}
    if size - known != phase - known or not phase & _PHASE:
        return None
    degrees = True if phase & _DEGREES else False if phase & _RADIANS else None
    if size & _DECIBELS:
        return Polar(sizes[0], phases[0], "decibels", degrees)
    return Polar(sizes[0], phases[0], "power" if "power" in size else "amplitude", degrees)


def is_numbering(names: Sequence[str]) -> bool:
    """Whether the names only count the columns, as `Var1, Var2, Var3` do."""
    return len({re.sub(r"\d+", "0", name) for name in names}) == 1 and len(set(names)) == len(names)


def column_names(
    header: Sequence[Line], delimiter: str, width: int, *, has_index: bool
) -> list[str] | None:
    """The names of the columns, or None if the lines above them are only titles.

    With `has_index`, the first column counts the rows, and its name may be missing.
    """
    fitting: list[list[str]] = []
    for _, line in header:
        for names in _splittings(line, delimiter):
            if has_index and len(names) == width - 1 and not re.search("[,;|\t]", "".join(names)):
                names = ["", *names]
            fits = len(names) == width or (len(names) > width and delimiter in ",;|")
            is_prose = not uncommented(line) and not re.search("[,;|\t]", line)
            if fits and _are_names(names, is_prose=is_prose):
                fitting.append(names)
                break
    for at, names in reversed(list(enumerate(fitting))):
        if part_columns(names):
            return names
        units = next((row for row in fitting[at + 1 :] if _are_units(row)), [])
        merged = [
            " ".join(both).strip() for both in itertools.zip_longest(names, units, fillvalue="")
        ]
        if polar_columns(merged):
            return merged
    return next((names for names in reversed(fitting) if not _are_units(names)), None)


def check_titles(header: Sequence[Line], delimiter: str, width: int) -> None:
    """Refuse a title that speaks of the columns, unless it says what is assumed: I, then Q."""
    for number, line in header:
        words = _words(line)
        real, imaginary = (
            next((at for at, word in enumerate(words) if word in part), None)
            for part in _PART_WORDS[-1]
        )
        polar = set(words) & (_MAGNITUDE | _DECIBELS) and set(words) & (
            _PHASE | _DEGREES | _RADIANS
        )
        misfit = any(
            part_columns(names) and len(names) != width and uncommented(line)
            for names in itertools.islice(_splittings(line, delimiter), 1)
            if delimiter != " " or set(words) <= _OTHER_QUANTITIES.union(_UNITS, *_PART_WORDS[-1])
        )
        if polar or misfit or (real is not None and imaginary is not None and imaginary < real):
            raise RecordingError(
                f"line {number}, {line[:60]!r}, does not fit the {width} column(s) below it: give "
                "each column one name, or pick I and Q by number from 0, as in --iq 0,1"
            )


def _splittings(line: str, delimiter: str) -> Iterator[list[str]]:
    """A header is often typed by hand, with other separators than its table has."""
    line = line.lstrip("#%/! ")
    unlabelled = re.sub(r"(?i)^(columns?|cols|format|fields|data)\s*[:=]\s*", "", line)
    for text in dict.fromkeys([unlabelled, re.sub(r"^[\w ]+[:=]\s*", "", line)]):
        for separator in (delimiter, *(other for other in ",;|\t" if other in text)):
            yield fields_of(text, separator)
        yield re.split(r" {2,}", text)
        yield re.split(r"(?<!\b[Ii]n)\s+(?![\s(\[]|[Pp]art\b)", text)


def _are_names(names: Sequence[str], *, is_prose: bool) -> bool:
    """`PRF,1000` is a setting, and a comment of plain words is a title unless they name columns."""
    if part_columns(names) or polar_columns(names):
        return True
    if any(_NUMERIC.fullmatch(name) or name.endswith((":", "=")) for name in names):
        return False
    quantities = _OTHER_QUANTITIES.union(_MAGNITUDE, _PHASE, *_PART_WORDS[-1])
    named = [name for name in names if set(_words(name)[:1]) & quantities]
    are_symbols = len(names) > 1 and (is_numbering(names) or max(map(len, names)) <= 2)
    return bool(named) or not is_prose or are_symbols


def _are_units(names: Sequence[str]) -> bool:
    return all(set(_words(name)) <= _UNITS for name in names) and not re.search(
        r"\d", "".join(names)
    )


def _words(text: str) -> list[str]:
    spaced = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z]|dB)", " ", re.sub(r"(?i)\bin[- _]phase", "inphase", text)
    )
    return re.findall(r"[^\W\d_]+|°", spaced.lower())


def _key(name: str) -> str:
    """Lower-case letters and digits without accents. A leading minus sign stays."""
    return re.sub(r"(?!^-)[\W_]", "", unicodedata.normalize("NFD", name.lower()))


def _replaced(key: str, old_words: Sequence[str], new_words: Sequence[str]) -> Iterator[str]:
    for old in old_words:
        for found in re.finditer(old, key):
            yield from (key[: found.start()] + new + key[found.end() :] for new in new_words)


def _same_unit(first: str, second: str) -> bool:
    return len({unit for name in (first, second) for unit in _VOLTS.findall(name)}) < 2
