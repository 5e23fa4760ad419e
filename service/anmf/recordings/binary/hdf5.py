"""HDF5 files, and MAT files of version 7.3, through h5py."""

import importlib
import os
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from anmf.extras import require
from anmf.recordings.arrays import RecordingError, Selection, StoredArray, numeric_arrays


def hdf5_arrays(
    path: Path, resources: ExitStack, wanted: Sequence[str], *, matlab: bool
) -> list[StoredArray]:
    """Each dataset once, and again under any `wanted` name that links to it."""
    file = resources.enter_context(_h5py().File(path, "r"))
    if matlab:
        # Names with # are MATLAB's own groups, whose contents are reached by reference.
        return [a for name in file if name[0] != "#" for a in _as_matlab_shows(name, file[name])]
    nodes, broken = _walk(file)
    for name in (name.removeprefix("/") for name in wanted):
        for stem in filter(None, (name, name.rpartition(".")[0])):  # less a compound's field
            if faults := [text for at, text in broken.items() if f"{stem}/".startswith(f"{at}/")]:
                raise RecordingError(faults[0])
            if stem not in nodes and (node := file.get(stem)) is not None:
                nodes[stem] = node
    arrays = [array for name, node in nodes.items() for array in _arrays(name, node)]
    if broken and not any(array.size > 1 for array in arrays):
        raise RecordingError(next(iter(broken.values())))
    return arrays


def _h5py() -> Any:
    return require("h5py", extra="recordings")


def _walk(file: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """The objects by path, with links followed last; and what is wrong with each broken link."""
    h5py = _h5py()
    nodes: dict[str, Any] = {}
    broken: dict[str, str] = {}
    seen = {file["/"].id}
    places = deque([("", file["/"])])
    while places:
        prefix, group = places.popleft()
        for key in group:
            name, link = prefix + key, group.get(key, getlink=True)
            try:
                node = group[key]
            except (KeyError, RuntimeError):
                where = f" in {link.filename!r}" if isinstance(link, h5py.ExternalLink) else ""
                target = getattr(link, "path", key)
                broken[name] = f"{name!r} is a link to {target!r}{where}, which is missing"
                continue
            if node.id in seen or (isinstance(link, h5py.SoftLink) and node.file == group.file):
                continue
            seen.add(node.id)
            nodes[name] = node
            if isinstance(node, h5py.Group):
                places.append((f"{name}/", node))
    return nodes, broken


def _arrays(name: str, node: Any) -> list[StoredArray]:
    if not isinstance(node, _h5py().Dataset) or node.shape is None:
        return []
    checked = False

    def read(part: Selection) -> NDArray[Any]:
        nonlocal checked
        if not checked:
            _load_filters(node)
            _check_sources(name, node)
            checked = True
        try:
            values: NDArray[Any] = node[part]
        except OSError:
            if missing := _missing_filters(node):
                raise RecordingError(
                    f"{name!r} is compressed with the HDF5 filter {missing[0]}, which is not "
                    "installed: run pip install hdf5plugin, or set HDF5_PLUGIN_PATH"
                ) from None
            raise
        return values

    return numeric_arrays(name, node.shape, node.dtype, read)


def _missing_filters(dataset: Any) -> list[str]:
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(index) for index in range(settings.get_nfilters())]
    return [
        f"{number} {label.decode(errors='replace').partition(';')[0][:40]}".strip()
        for number, _, _, label in filters
        if not _h5py().h5z.filter_avail(number)
    ]


def _load_filters(dataset: Any) -> None:
    if _missing_filters(dataset):
        with suppress(ModuleNotFoundError):
            importlib.import_module("hdf5plugin")  # registers its filters


def _check_sources(name: str, dataset: Any) -> None:
    """HDF5 gives the fill value, without a word, for any source that it cannot find."""
    if not dataset.is_virtual:
        return
    own = Path(dataset.file.filename)
    settings = dataset.id.get_create_plist()
    for index in range(settings.get_virtual_count()):
        file_name = settings.get_virtual_filename(index)
        inner = settings.get_virtual_dsetname(index)
        if "%b" in file_name + inner:  # a series of files, which ends at the first one missing
            continue
        path = own if file_name == "." else _source_path(Path(file_name), own.parent)
        if path is not None:
            with _h5py().File(path, "r") as source:
                if inner in source:
                    _check_sources(name, source[inner])
                    continue
        raise RecordingError(
            f"{name!r} is a virtual dataset, and its source {inner!r} in {file_name!r} is missing"
        )


def _source_path(stated: Path, folder: Path) -> Path | None:
    """The places where HDF5 looks, in its order."""
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(folder))
    relative = stated.name if stated.is_absolute() else stated
    folders = [*filter(None, prefixes.split(os.pathsep)), str(folder), "."]
    places = [Path(at, relative) for at in folders]
    return next((at for at in [stated] * stated.is_absolute() + places if at.is_file()), None)


def _as_matlab_shows(name: str, node: Any) -> Iterator[StoredArray]:
    """Named as MATLAB reaches them. It stores columns first, so HDF5 has the axes in reverse."""
    kind = node.attrs.get("MATLAB_class")
    if {"MATLAB_empty", "MATLAB_sparse"} & set(node.attrs) or kind in (b"char", b"logical"):
        return
    h5py = _h5py()
    if isinstance(node, h5py.Group):
        for field, child in node.items():
            is_references = isinstance(child, h5py.Dataset) and h5py.check_ref_dtype(child.dtype)
            # A field of a struct array has one reference a struct, and no class of its own.
            if is_references and "MATLAB_class" not in child.attrs:
                for number, item in _referenced(child):
                    record = f"{name}({number})" if child.size > 1 else name
                    yield from _as_matlab_shows(f"{record}.{field}", item)
            else:
                yield from _as_matlab_shows(f"{name}.{field}", child)
    elif kind == b"cell":
        for number, item in _referenced(node):
            yield from _as_matlab_shows(f"{name}{{{number}}}", item)
    else:
        yield from (array.transposed() for array in _arrays(name, node))


def _referenced(dataset: Any) -> Iterator[tuple[int, Any]]:
    references = enumerate(dataset[()].ravel(), start=1)
    return ((number, dataset.file[reference]) for number, reference in references if reference)
