"""The engine for an event loop: it starts up, queues each kind of work apart, and keeps count.

A method that takes a function for its input calls it in its turn, on a worker, so that a large
body is not decoded on the loop.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, TypeVar

from anmf.config.channel import ChannelConfig
from anmf.detection.runtime import compiling_beside, kernels_cached
from anmf.detection.threads import cpu_quota, thread_count
from anmf.errors import AnmfError, UnavailableError
from anmf.model.answers import (
    CellDiagnostics,
    CellState,
    CellSummary,
    FrameResult,
    IngestResult,
    LatestMap,
    Result,
    StoredStatus,
)
from anmf.model.banks import SteeringValue
from anmf.model.options import Estimator
from anmf.model.samples import Samples
from anmf.storage import Store
from anmf.streaming.activity import Activities, Activity
from anmf.streaming.engine import Engine, Written
from anmf.streaming.kernels import Kernels, in_background
from anmf.streaming.lanes import Lane
from anmf.streaming.limits import Limits

T = TypeVar("T")

_AT_START = "rte", "ar"  # the default estimator, and the preset's
_PING_SECONDS = 2.0
_HOLD_SECONDS = 120.0
_SWEEP_SECONDS = 2.0
# A shard that hangs holds each thread that calls it, and the other shards' channels need some too.
_SPARE_THREADS = 64

log = logging.getLogger("anmf")


class Dispatcher:
    engine: Engine
    """There once the store is loaded."""

    def __init__(self, store: Store, limits: Limits, *, max_queued: int, max_wait: float) -> None:
        self._store, self._limits = store, limits
        self.activities = Activities()
        self.loaded = self.started = self.draining = False
        self.store_up = True
        self.failure: AnmfError | None = None
        """Why the start failed. `on_failure` is called when this is set."""
        self.on_failure: Callable[[], None] = lambda: None
        self._kernels = Kernels()
        self._start_over = asyncio.Event()
        self._ping: asyncio.Task[None] | None = None

        lane, cores = partial(Lane, max_queued=max_queued, max_wait=max_wait), thread_count()
        spare = _SPARE_THREADS if store.shared else 4
        # One write a channel at a time keeps frames in order; each spreads over the cores itself.
        self._writes = lane("write", threads=cores + spare, per_key=1)
        self._detects = lane("detect", threads=cores + spare, per_key=cores + 1)
        self._reads = lane("read", threads=spare, per_key=2)
        self._inspections = lane("inspect", threads=cores + spare, per_key=1)  # reads that may fit
        self.probes = lane("probe", threads=3, per_key=1)
        self.lanes = self._writes, self._detects, self._reads, self._inspections, self.probes

    def start(self) -> None:
        """Load the store and compile the kernels beside the loop, which answers meanwhile."""
        self._runner = asyncio.create_task(self._run())

    async def wait_until_started(self) -> None:
        """Hold a request that came early: a caller's first try should just work."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_HOLD_SECONDS):
                await self._start_over.wait()
        self.check_started()

    def check_started(self) -> None:
        if self.draining:
            raise UnavailableError("shutting_down", "the service is shutting down")
        if not self.started:
            doing = "compiling its kernels" if self.loaded else "loading its store"
            raise UnavailableError("starting", f"the service is still {doing}")

    async def check_ready(self) -> None:
        """Raise an `UnavailableError` that says why the service cannot take requests."""
        self.check_started()
        # Probes share one ping, so that a store that hangs gathers no queue of them.
        if self._ping is None or self._ping.done():
            self._ping = asyncio.create_task(self.probes.run(self.engine.ping, "ping"))
        ping = self._ping
        await asyncio.wait([ping], timeout=_PING_SECONDS)
        fault = ping.exception() if ping.done() else "it does not answer"
        if self.store_up != (fault is None):
            self.store_up = fault is None
            if fault is None:
                log.info("The store is back")
            else:
                log.error("The store is away", extra={"cause": str(fault)})
        if isinstance(fault, UnavailableError):
            raise UnavailableError(fault.code, fault.detail)
        if fault is not None:
            raise UnavailableError("store_unavailable", f"the store is away: {fault}")

    def begin_drain(self) -> None:
        """End what would otherwise wait for ever."""
        self.draining = True
        self._start_over.set()
        for channel in self.activities.names():
            self.activities.of(channel).close("shutdown")

    def close(self, timeout: float | None = None) -> bool:
        """Wait for the work that has started, and close the store. False if some still runs."""
        deadline = None if timeout is None else time.monotonic() + timeout
        idle = [lane.close(deadline) for lane in self.lanes]
        if self.loaded and all(idle):
            self.engine.close()
        return all(idle)

    async def configure(
        self, channel: str, read: Callable[[], ChannelConfig], key: str | None
    ) -> tuple[ChannelConfig, Written[bool]]:
        def job() -> tuple[ChannelConfig, Written[bool]]:
            config = read()
            return config, self.engine.configure(channel, config, key=key)

        config, outcome = await self._writes.run(job, channel)
        self._kernels.start_for(config)
        return config, outcome

    async def delete_channel(self, channel: str) -> None:
        await self._writes.run(lambda: self.engine.delete_channel(channel), channel)
        self.activities.remove(channel, "deleted")

    async def delete_cell(self, channel: str, cell: int, key: str | None) -> Written[CellState]:
        job = partial(self.engine.delete_cell, channel, cell, key=key)
        outcome = await self._writes.run(job, channel)
        if not outcome.replayed:
            self.activities.of(channel).primaries.pop(cell, None)
        return outcome

    async def frame(
        self,
        channel: str,
        read: Callable[[], Samples],
        *,
        key: str | None,
        maps: bool,
        measured: float | None,
        started: float,
    ) -> Written[FrameResult]:
        """`started` is when the request began, by `time.perf_counter`, here and below."""
        write = partial(self.engine.frame, key=key, maps=maps, time=measured, arrived=time.time())
        outcome = await self._with_kernels(self._writes, channel, lambda: write(channel, read()))
        if not outcome.replayed:
            self.activities.of(channel).frames.answered(started)
        return outcome

    async def ingest(
        self, channel: str, cell: int, read: Callable[[], Samples], key: str | None, started: float
    ) -> Written[IngestResult]:
        outcome = await self._with_kernels(
            self._writes, channel, lambda: self.engine.ingest(channel, cell, read(), key=key)
        )
        if not outcome.replayed:
            self.activities.of(channel).batches.answered(started)
        return outcome

    async def decode(self, channel: str, read: Callable[[], T]) -> T:
        """Read the body of a detect that is too large for the loop."""
        return await self._detects.run(read, channel)

    async def detect(
        self,
        channel: str,
        cell: int,
        primary: Samples,
        steering: SteeringValue | Samples,
        *,
        pfa: float | None,
        scr_db: float | None,
        started: float,
    ) -> Result:
        test = channel, cell, primary, steering
        # A designed vector is tested here, since that is quicker than the hop to a thread.
        outcome = self.engine.try_detect(*test, pfa=pfa) if scr_db is None else None
        if outcome is None:
            job = partial(self.engine.detect, *test, pfa=pfa, scr_db=scr_db)
            outcome = await self._with_kernels(self._detects, channel, job)
        activity = self._followed(channel)
        activity.record_detect(cell, primary, outcome)
        activity.detects.answered(started)
        return outcome.result

    async def detect_stateless(self, *, estimator: Estimator, **request: Any) -> Result:
        """Takes the arguments of `Engine.detect_stateless`."""
        job = partial(self.engine.detect_stateless, estimator=estimator, **request)
        # A queue for each estimator, so that none waits for the kernels of another.
        result = await self._detects.run(
            job, f"/{estimator}", partial(self._kernels.wait, estimator)
        )
        self.activities.stateless_tests += 1
        self.activities.stateless_detections += result.detected
        return result

    async def config(self, channel: str) -> ChannelConfig:
        return await self._reads.run(lambda: self.engine.config(channel), channel)

    async def status(self, channel: str) -> StoredStatus:
        return await self._reads.run(lambda: self.engine.status(channel), channel)

    async def listing(self) -> tuple[list[StoredStatus], list[str]]:
        return await self._reads.run(self.engine.listing)

    async def cells(self, channel: str, offset: int, limit: int) -> tuple[int, list[CellSummary]]:
        return await self._reads.run(lambda: self.engine.cells(channel, offset, limit), channel)

    async def cell(self, channel: str, cell: int) -> CellState:
        known = await self._reads.run(lambda: self.engine.try_cell(channel, cell), channel)
        job = partial(self.engine.cell, channel, cell)
        return known or await self._with_kernels(self._inspections, channel, job)

    async def inspect_cell(self, channel: str, cell: int) -> CellDiagnostics:
        """With the statistic and threshold of the cell's latest test, by a frame or a detect."""
        activity = await self.activity(channel)
        job = partial(activity.inspect_cell, self.engine, cell)
        return await self._with_kernels(self._inspections, channel, job)

    async def latest_map(self, channel: str) -> LatestMap:
        """The latest frame's. Without frames, each cell's latest primary across the bank."""
        activity = await self.activity(channel)
        job = partial(activity.map_of_detects, self.engine)
        return activity.latest_frame or await self._with_kernels(self._inspections, channel, job)

    async def activity(self, channel: str) -> Activity:
        """The activity of a channel that exists."""
        await self.config(channel)
        return self._followed(channel)

    def dimension_of(self, channel: str) -> int | None:
        config = self.engine.cached_config(channel)
        return config.dimension if config else None

    def _followed(self, channel: str) -> Activity:
        """In step with the configuration, whichever replica changed it."""
        activity = self.activities.of(channel)
        activity.follow(self.engine.cached_config(channel))
        return activity

    async def _with_kernels(self, lane: Lane, channel: str, job: Callable[[], T]) -> T:
        config = self.engine.cached_config(channel)
        prepare = partial(self._kernels.wait_for, config) if config else None
        return await lane.run(job, channel, prepare)

    async def _run(self) -> None:
        try:
            await self._start_up()
        except Exception as error:
            if not isinstance(error, AnmfError):
                log.exception("The service cannot start")
                error = AnmfError("start_failed", f"the service cannot start: {error!r}")
            self.failure = error
            self.on_failure()
            return
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            await self._sweep()

    async def _start_up(self) -> None:
        began = time.perf_counter()

        def load() -> tuple[Engine, bool]:
            engine = Engine(self._store, self._limits, self.activities)
            return engine, all(map(kernels_cached, _AT_START))

        (self.engine, cached), self.loaded = await in_background(load), True
        if not cached:
            log.info(
                "First start: compiling the kernels, which can take a minute. Requests wait "
                "until then, and later starts are quick"
            )
        with nullcontext() if cached or cpu_quota() < 2 else compiling_beside(_AT_START):
            for estimator in _AT_START:
                await self._kernels.wait(estimator)
        for status in self.engine.cached_statuses():
            if config := self.engine.cached_config(status.channel):
                self._kernels.start_for(config)
        self.started = True
        log.info("Ready", extra={"kernel_seconds": round(time.perf_counter() - began, 2)})
        self._start_over.set()

    async def _sweep(self) -> None:
        """Publish what landed unseen, and drop the channels that other replicas have taken over."""
        for channel in self.engine.in_doubt():
            if not self._writes.is_busy(channel):  # else that write does it
                with suppress(UnavailableError):
                    await self._writes.run(partial(self.engine.settle, channel), channel)
        with suppress(UnavailableError):  # readiness reports it
            await self.probes.run(self.engine.release_moved, "sweep")
        for channel in self.activities.names():
            if self.engine.cached_config(channel) is None:
                self.activities.remove(channel, "moved")
