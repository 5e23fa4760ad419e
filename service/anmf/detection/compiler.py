"""How kernels are compiled."""

import contextlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from anmf.detection.kernel_cache import PROCESSOR, KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
# Those of Numba's environment variables that change the code that it makes.
_NUMBA_SETTINGS = "BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"
HAS_AVX512 = "+avx512f" in PROCESSOR

# Numba compiles a kernel again for each constant that is passed to it, unless this wraps it.
as_variable = cast(Callable[[int], int], np.int64)


class _StepLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel that only other kernels call, kept as LLVM's IR.

    Numba would optimise each kernel together with all that it calls, make machine code of them,
    and do both again for each caller in turn. Only the entry point's code is ever run, so doing it
    there alone saves a third of the compile time. These are private parts of Numba, whose version
    the package bounds.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # takes the copy that callers link in
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # for which LLVM emits nothing
        super()._finalize_specific()


class _StepCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), "step")


_STEP = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _StepCompiler}


def kernel(function: Function) -> Function:
    """A step called from other kernels, compiled without reference counts, for speed.

    So it may not allocate, nor return an array or a view: its caller would free that twice.
    """
    return cast(Function, numba.njit(_nrt=False, **_STEP, **_OPTIONS)(function))


def inlined_kernel(function: Function) -> Function:
    """A `kernel` that is copied into each caller, for a short step in a hot loop.

    That spares the call, which passes every array of a tuple, and lets constant sizes unroll loops.
    """
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_STEP, **_OPTIONS)(function))


def allocating_kernel(function: Function) -> Function:
    """A step called from entry points, which may allocate and return arrays."""
    return cast(Function, numba.njit(_nrt=True, **_STEP, **_OPTIONS)(function))


def reads(dtype: str, dimensions: int) -> Any:
    """The type of a C-contiguous array that an entry point leaves alone."""
    return numba.types.Array(getattr(numba, dtype), dimensions, "C", readonly=True)


def writes(dtype: str, dimensions: int) -> Any:
    """The type of a C-contiguous array that an entry point fills."""
    return numba.types.Array(getattr(numba, dtype), dimensions, "C")


class EntryPoint:
    """A kernel called from Python: one signature, built on first use, run without the GIL."""

    def __init__(
        self, function: Callable[..., Any], signature: tuple[Any, ...], allocates: bool
    ) -> None:
        self._signature = signature
        self._lock = threading.Lock()
        self._ready = False
        self._dispatcher = numba.njit(nogil=True, _nrt=allocates, **_OPTIONS)(function)
        self._cache = None
        with contextlib.suppress(RuntimeError):  # it has no source file
            chosen = [getattr(numba.config, name) for name in _NUMBA_SETTINGS]
            settings = f"{signature} {allocates} {chosen} {Path(__file__).read_bytes()!r}"
            self._cache = self._dispatcher._cache = KernelCache(function, settings)

    def cached(self) -> bool:
        """Whether `compile` has nothing to do but load it."""
        return self._ready or (self._cache is not None and self._cache.read() is not None)

    def compile(self) -> None:
        with self._lock:
            if not self._ready:
                self._dispatcher.compile(self._signature)
                self._dispatcher.disable_compile()
                self._ready = True

    def __call__(self, *arguments: Any) -> Any:
        if not self._ready:
            self.compile()
        try:
            return self._dispatcher(*arguments)
        except TypeError:
            # Numba registers types with no lock, and after concurrent first calls its dispatcher
            # can miss a signature that the arguments fit. The kernel has not run by then.
            pairs = zip(map(numba.typeof, arguments), self._signature, strict=True)
            if any(self._dispatcher.typingctx.can_convert(*pair) is None for pair in pairs):
                raise
            return self._dispatcher.get_overload(self._signature)(*arguments)


def entry_point(
    *signature: Any, allocates: bool = True
) -> Callable[[Callable[..., Any]], EntryPoint]:
    """One that never `allocates` is spared reference counts, and may call only plain kernels."""
    return lambda function: EntryPoint(function, signature, allocates)
