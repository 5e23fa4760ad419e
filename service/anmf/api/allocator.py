"""Keep the C library from handing a frame's working arrays back to the kernel after each frame."""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_LARGEST_REUSED, _MOST_KEPT = 16 * 2**20, 64 * 2**20


def reuse_freed_memory() -> None:
    """Page faults otherwise take a fifth of an array's frame. Larger arrays are still returned."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)
