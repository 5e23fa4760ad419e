"""Classic netCDF files, through SciPy. netCDF-4 is HDF5."""

import mmap
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import NETCDF_FILL, Acquisition, Selection, StoredArray, numeric_arrays

_READ_ATTRIBUTE = re.compile(
    "_Unsigned|_FillValue|missing_value|scale_factor|add_offset|TX_polarization|RF_freq|adc_"
)
# What is never written has these. A short word may be a true sample too, but not many in a row.
_DEFAULT_FILLS = {"f": NETCDF_FILL, "d": NETCDF_FILL, "i": -2147483647}
_SHORT_FILL, _SHORT_FILLS_IN_A_ROW = -32767, 32
_AXES_BY_DIMENSION = {"nsweep": "pulse", "ntxpol": "0", "nrange": "cell", "nadc": "iq=0:2"}


def open_netcdf(path: Path, resources: ExitStack) -> Any:
    from scipy.io import netcdf_file

    class File(netcdf_file):
        def _read_att_array(self) -> dict[str, Any]:
            # SciPy puts a file's attributes among its own, such as `mode` and `data`.
            found = super()._read_att_array()  # type: ignore[misc]
            return {name: value for name, value in found.items() if _READ_ATTRIBUTE.match(name)}

    with _unmapped_quietly():
        try:
            file = File(path, mmap=True)
        except (ValueError, IndexError) as error:
            fault = str(error)  # and not the error, which would keep the half-open file alive
        else:
            resources.callback(_unmapped_quietly()(file.close))
            return file
    raise ValueError(fault)


@contextmanager
def _unmapped_quietly() -> Iterator[None]:
    """SciPy warns if views of the file's map outlive the file. The map goes with the last one."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        yield


def netcdf_arrays(file: Any) -> list[StoredArray]:
    return [array for name in file.variables for array in _arrays(file, name)]


def _arrays(file: Any, name: str) -> list[StoredArray]:
    variable = file.variables[name]
    # IPIX's bytes are unsigned though they are not declared so.
    unsigned = getattr(variable, "_Unsigned", b"").lower() == b"true" or (
        name == "adc_data" and variable.data.itemsize == 1
    )
    stored = variable.data
    if unsigned and stored.dtype.kind == "i":
        stored = stored.view(stored.dtype.str.replace("i", "u"))
    packing = [getattr(variable, key, None) for key in ("scale_factor", "add_offset")]
    fill = getattr(variable, "_FillValue", _DEFAULT_FILLS.get(variable.typecode(), ()))
    marks = np.ravel(fill), np.ravel(getattr(variable, "missing_value", ()))
    gaps = [gap for each in marks if each.dtype.kind in "iuf" for gap in each if gap]
    has_short_fill = variable.typecode() == "h" and not unsigned and not len(marks[0])

    def read(part: Selection) -> NDArray[Any]:
        values: NDArray[Any] = np.array(stored[part])
        if hasattr(mmap, "MADV_DONTNEED"):  # or every page that was read would stay resident
            file._mm.madvise(mmap.MADV_DONTNEED)
        missing = np.isin(variable.data[part], gaps)
        if has_short_fill and b"\1" * _SHORT_FILLS_IN_A_ROW in (values == _SHORT_FILL).tobytes():
            missing |= values == _SHORT_FILL
        if packing != [None, None]:
            values = values * np.float64(packing[0] or 1) + (packing[1] or 0)
        return np.where(missing, np.nan, values) if missing.any() else values

    arrays = numeric_arrays(name, stored.shape, stored.dtype, read)
    if {"nsweep", "nadc"} <= set(variable.dimensions) <= set(_AXES_BY_DIMENSION):
        axes = ",".join(_AXES_BY_DIMENSION[dimension] for dimension in variable.dimensions)
        return [replace(array, acquisition=Acquisition(axes)) for array in arrays]
    return arrays
