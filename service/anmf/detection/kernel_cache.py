"""Compiled entry points on disk.

Numba's own cache looks only at the entry point's file, so it misses a change in a kernel that the
entry point calls, and it fails, or runs what it finds, when a file is damaged. This one names each
file by all that went into it, and takes a file that fails its checksum for a missing one. It builds
on Numba's private `FunctionCache`, which is why the package bounds Numba's version.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.registry import cpu_target

PROCESSOR = str(cpu_target.target_context.codegen().magic_tuple())

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_log = logging.getLogger(__name__)


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _collect(value: Any, package: str, found: set[str | Path], seen: set[int]) -> None:
    """Add the package's files and the constants that a kernel reaches through `value`."""
    # A kernel or an intrinsic stands for the Python function that it wraps.
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    if id(value) in seen or str(getattr(value, "__module__", "")).partition(".")[0] != package:
        return
    seen.add(id(value))
    found.add(Path(str(sys.modules[value.__module__].__file__)))
    if not hasattr(value, "__code__"):
        return
    names = list(_global_names(value.__code__))
    scopes = [value.__globals__]
    scopes += [vars(m) for name in names if isinstance(m := scopes[0].get(name), ModuleType)]
    reached = [(name, scope[name]) for scope in scopes for name in names if name in scope]
    reached += [("closure", cell.cell_contents) for cell in value.__closure__ or ()]
    for name, other in reached:
        if isinstance(other, int | float | complex | str | tuple):
            found.add(f"{value.__qualname__}: {name} = {other!r}")
        elif hasattr(other, "tobytes") and not isinstance(other, type):
            found.add(f"{value.__qualname__}: {name} = {other.tobytes()!r}")
        else:
            _collect(other, package, found, seen)


_LOCATORS = caching.CompileResultCacheImpl._locator_classes
_BesideSource: Any = next(each for each in _LOCATORS if "InTree" in each.__name__)


class _LastLocator(_BesideSource):  # type: ignore[misc]
    """For when no folder can be written, though one may be read."""

    def ensure_cache_path(self) -> None:
        pass


class _Results(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*_LOCATORS, _LastLocator)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """One file for one entry point, in the first of Numba's folders that can be written.

    It is also looked for in Numba's first choice, which another user may only be able to read.
    Raises `RuntimeError` for a function without a source file.
    """

    _impl_class = _Results

    def __init__(self, function: Callable[..., Any], settings: str) -> None:
        super().__init__(function)
        self._function, self._settings = function, settings

    @cached_property
    def path(self) -> Path:
        module = self._function.__module__
        found: set[str | Path] = {self._settings, PROCESSOR, numba.__version__, sys.version}
        _collect(self._function, module.partition(".")[0], found, set())
        parts = sorted(p.read_bytes() if isinstance(p, Path) else p.encode() for p in found)
        digest = hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]
        return Path(self.cache_path, f"{module}.{self._function.__name__}-{digest}.nbc")

    def read(self) -> bytes | None:
        """The file's content, or None if it is missing, unreadable or damaged."""
        source = self._function.__code__.co_filename
        first_choice = Path(source).with_name("__pycache__")
        if given := numba.config.CACHE_DIR:
            first_choice = Path(given, _LastLocator.get_suitable_cache_subpath(source))
        for path in (self.path, first_choice / self.path.name):
            with contextlib.suppress(OSError):
                stored = path.read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(content).digest() == checksum:
                    return content
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (content := self.read()) is not None:
            return self._impl.rebuild(context, pickle.loads(content))
        if os.path.exists(self.path):
            _log.warning("%s is damaged or unreadable; compiling it again", self.path)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        content = serialize.dumps(self._impl.reduce(compiled))
        draft = self.path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(self.path)
        except OSError as error:
            _log.warning("cannot write %s, so the next start compiles again: %s", self.path, error)
            with contextlib.suppress(OSError):
                draft.unlink()
