"""MAT files of versions 4 to 7, through SciPy. Version 7.3 is HDF5."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from anmf.recordings.arrays import StoredArray, numeric_arrays


def mat_arrays(path: Path, wanted: Sequence[str]) -> list[StoredArray]:
    """The arrays of the file. SciPy loads variables whole, so only `wanted` ones where it can."""
    if wanted:
        arrays = _load(path, [re.split(r"[.({]", name)[0] for name in wanted])
        if set(wanted) <= {array.name for array in arrays}:
            return arrays
    return _load(path, None)


def _load(path: Path, names: list[str] | None) -> list[StoredArray]:
    from scipy.io import loadmat

    return [
        array
        for name, value in loadmat(path, appendmat=False, variable_names=names).items()
        if not name.startswith("__")
        for array in _unfold(name, value)
    ]


def _unfold(name: str, value: object) -> Iterator[StoredArray]:
    """The numeric arrays in a variable, named as MATLAB would reach them: `s.iq`, `c{2}`."""
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield from numeric_arrays(name, value.shape, value.dtype, value.__getitem__)
        return
    for number, item in enumerate(value.ravel(order="F"), start=1):
        if value.dtype.names is None:
            yield from _unfold(f"{name}{{{number}}}", item)
            continue
        record = name if value.size == 1 else f"{name}({number})"
        for field in value.dtype.names:
            yield from _unfold(f"{record}.{field}", item[field])
