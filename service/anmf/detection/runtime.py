"""Compile the estimators' kernels before they are needed."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from anmf.detection.estimators import ESTIMATORS, estimator_module
from anmf.detection.integration import entry_points as integration

INTEGRATION = "integration"
"""In place of an estimator's name: the kernels that add up frames."""


def kernels_cached(estimator: str = "rte") -> bool:
    """Whether `compile_kernels` will only have to load them from disk."""
    return all(entry.cached() for entry in estimator_module(estimator).ENTRY_POINTS)


def compile_kernels(estimator: str = "rte") -> None:
    """Compile or load one estimator's kernels now. Any other kernel is compiled on first use."""
    module = integration if estimator == INTEGRATION else estimator_module(estimator)
    for entry in module.ENTRY_POINTS:
        entry.compile()


def compile_every_estimator() -> None:
    """For an installation or an image, so that no start and no request waits for the compiler."""
    for estimator in (*ESTIMATORS, INTEGRATION):
        compile_kernels(estimator)


@contextmanager
def compiling_beside(estimators: Sequence[str]) -> Iterator[None]:
    """Meanwhile, another process compiles these kernels from the last one on, into the cache.

    Numba compiles one kernel at a time in a process. The caller starts from the first, and finds
    the rest on disk.
    """
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid()), *estimators]
    quiet = subprocess.DEVNULL
    try:
        helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:  # the caller then compiles them all
        helper = None
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()


def _compile_backwards(parent: str, *estimators: str) -> None:
    entries = dict.fromkeys(e for name in estimators for e in estimator_module(name).ENTRY_POINTS)
    for entry in reversed(entries):
        if os.getppid() == int(parent) and not entry.cached():
            entry.compile()


if __name__ == "__main__":
    _compile_backwards(*sys.argv[1:])
