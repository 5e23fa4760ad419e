"""The text that Octave's `save` writes by default, often under the name .mat."""

import re
from collections.abc import Iterator

import numpy as np

from anmf.recordings.arrays import RecordingError, StoredArray, shape_text
from anmf.recordings.text.lines import Line

OCTAVE_SIGNATURE = re.compile(r"^[#%] name: .*\s+[#%] type: ", re.MULTILINE)

_KEYWORD = re.compile(r"[#%] (\w+): (.*)")
_NUMERIC_TYPE = re.compile(r"(global )?(float |u?int\d+ )?(complex )?(matrix|scalar)")


def octave_arrays(lines: Iterator[Line]) -> list[StoredArray]:
    """The numeric variables, loaded whole. A struct's fields go by their own names."""
    variables: list[tuple[dict[str, str], list[str]]] = []
    for _, line in lines:
        keyword = _KEYWORD.fullmatch(line)
        if keyword and keyword[1] == "name":
            variables.append(({}, []))
        if keyword and variables:
            variables[-1][0][keyword[1]] = keyword[2]
        elif line and variables:
            variables[-1][1].append(line)
    return [
        _array(keywords, body)
        for keywords, body in variables
        if _NUMERIC_TYPE.fullmatch(keywords.get("type", ""))
    ]


def _array(keywords: dict[str, str], body: list[str]) -> StoredArray:
    by_columns = "ndims" in keywords
    lengths = (
        body.pop(0).split() if by_columns else [keywords.get(k, "1") for k in ("rows", "columns")]
    )
    shape, is_complex = tuple(map(int, lengths)), "complex" in keywords["type"]
    words = re.sub(r"[(),]", " ", " ".join(body)).replace("NA", "nan").split()
    if len(words) != np.prod(shape) * (1 + is_complex):
        raise RecordingError(
            f"{keywords['name']!r} is cut short or damaged: its header says {shape_text(shape)}, "
            f"and it has {len(words) // (1 + is_complex):,} values"
        )
    values = np.array(words, np.float64).view(np.complex128 if is_complex else np.float64)
    values = values.reshape(shape, order="F" if by_columns else "C")
    return StoredArray(shape, is_complex, values.__getitem__, keywords["name"])
