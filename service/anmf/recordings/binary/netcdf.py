"""Classic netCDF files, through SciPy. netCDF-4 is HDF5."""

import mmap
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import Acquisition, Selection, StoredArray, numeric_arrays

_AXES_BY_DIMENSION = {"nsweep": "pulse", "ntxpol": "0", "nrange": "cell", "nadc": "iq=0:2"}


def open_netcdf(path: Path, resources: ExitStack) -> Any:
    from scipy.io import netcdf_file

    with _unmapped_quietly():
        try:
            file = netcdf_file(path, mmap=True)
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
    gaps = [getattr(variable, key, None) for key in ("_FillValue", "missing_value")]

    def read(part: Selection) -> NDArray[Any]:
        values: NDArray[Any] = np.array(stored[part])
        if hasattr(mmap, "MADV_DONTNEED"):  # or every page that was read would stay resident
            file._mm.madvise(mmap.MADV_DONTNEED)
        missing = np.isin(variable.data[part], [gap for gap in gaps if gap is not None and gap])
        if packing != [None, None]:
            values = values * np.float64(packing[0] or 1) + (packing[1] or 0)
        return np.where(missing, np.nan, values) if missing.any() else values

    arrays = numeric_arrays(name, stored.shape, stored.dtype, read)
    if {"nsweep", "nadc"} <= set(variable.dimensions) <= set(_AXES_BY_DIMENSION):
        axes = ",".join(_AXES_BY_DIMENSION[dimension] for dimension in variable.dimensions)
        return [replace(array, acquisition=Acquisition(axes)) for array in arrays]
    return arrays
