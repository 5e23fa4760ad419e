"""The threads that share a batch of cells."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

Outcome = TypeVar("Outcome")

# Runs this long balance the threads, and let a small job in between those of a large one.
_RUN_SECONDS = 2e-3
# Less work than this is done sooner than another thread would take up its half.
_WORTH_SHARING = 6e-4


def cpu_quota(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that this process may keep busy, by its affinity and its container's limit."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((cgroup / n).read_text() for n in names).split())
        except (OSError, ValueError):  # no such cgroup version, or "max"
            continue
        if quota > 0:
            return min(cores, math.ceil(quota / period))
    return cores


class _Workers:
    """The threads that share a batch with the one that brought it."""

    def __init__(self) -> None:
        self.resize(None)

    def resize(self, count: int | None) -> None:
        self.count = count or cpu_quota()
        self.pool = ThreadPoolExecutor(max(self.count - 1, 1), "anmf-design")


class _Thread(threading.local):
    in_spread_batch = False
    """Every core then has work, so a batch inside that one would gain nothing by being split."""
    pool: ThreadPoolExecutor | None = None
    """In place of the one that the process shares."""


_workers, _thread = _Workers(), _Thread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _workers.resize(_workers.count))


def set_threads(count: int | None) -> None:
    """Spread each batch over `count` threads; None follows the CPU quota."""
    _workers.resize(count)


def thread_count() -> int:
    return _workers.count


@contextmanager
def temporary_threads() -> Iterator[None]:
    """Any threads that share the work of this block end with it."""
    outer = _thread.pool
    with ThreadPoolExecutor(max(_workers.count - 1, 1), "anmf-design") as _thread.pool:
        try:
            yield
        finally:
            _thread.pool = outer


def map_runs(work: Callable[[slice], Outcome], items: int, seconds: float) -> list[Outcome]:
    """Call `work` on consecutive runs of `items` things that take about `seconds` in all."""
    # Pairs of runs keep two threads busy to the end.
    runs = (
        min(items, 2 * math.ceil(seconds / (2 * _RUN_SECONDS))) if seconds > _WORTH_SHARING else 1
    )
    if runs <= 1 or _thread.in_spread_batch:
        return [work(slice(0, items))]
    outcomes: dict[int, Outcome] = {}
    waiting, lock, pool = iter(range(runs)), threading.Lock(), _thread.pool

    def drain() -> None:
        _thread.in_spread_batch, _thread.pool = runs >= _workers.count, pool
        try:
            while True:
                with lock:
                    run = next(waiting, None)
                if run is None:
                    return
                outcomes[run] = work(slice(items * run // runs, items * (run + 1) // runs))
        finally:
            _thread.in_spread_batch = False

    submit = (pool or _workers.pool).submit
    helpers = [submit(drain) for _ in range(min(_workers.count, runs) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():  # one still queued behind another batch has nothing left to do
            helper.result()
    return [outcomes[run] for run in range(runs)]
