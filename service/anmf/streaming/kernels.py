"""An estimator's kernels are compiled when they are first asked for, beside all other work."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from threading import Thread
from typing import TypeVar

from anmf.config.channel import ChannelConfig
from anmf.detection.runtime import INTEGRATION, compile_kernels
from anmf.errors import AnmfError

T = TypeVar("T")

log = logging.getLogger("anmf")


def in_background(job: Callable[[], T]) -> asyncio.Future[T]:
    """Run `job` on a thread that does not keep the process from ending."""
    loop = asyncio.get_running_loop()
    future: asyncio.Future[T] = loop.create_future()

    def run() -> None:
        with suppress(RuntimeError):  # the server has stopped meanwhile
            try:
                loop.call_soon_threadsafe(future.set_result, job())
            except Exception as error:
                loop.call_soon_threadsafe(future.set_exception, error)

    Thread(target=run, daemon=True).start()
    return future


class Kernels:
    """Used on the event loop only."""

    def __init__(self) -> None:
        self._builds: dict[str, asyncio.Future[str | None]] = {}

    def start(self, estimator: str) -> asyncio.Future[str | None]:
        """Begin to compile, unless that has begun. The result is why it failed, if it did."""
        if estimator not in self._builds:
            self._builds[estimator] = in_background(lambda: _compile(estimator))
        return self._builds[estimator]

    def start_for(self, config: ChannelConfig) -> None:
        for name in _needed_by(config):
            self.start(name)

    async def wait_for(self, config: ChannelConfig) -> None:
        for name in _needed_by(config):
            await self.wait(name)

    async def wait(self, estimator: str) -> None:
        """A request waits here, where it holds no thread that another channel needs."""
        build = self.start(estimator)
        if cause := build.result() if build.done() else await asyncio.shield(build):
            self._builds.pop(estimator, None)  # so the next request tries again
            raise AnmfError("kernels_failed", f"the {estimator} kernels do not compile: {cause}")


def _needed_by(config: ChannelConfig) -> tuple[str, ...]:
    return (config.estimator, INTEGRATION) if config.integration_frames else (config.estimator,)


def _compile(estimator: str) -> str | None:
    try:
        compile_kernels(estimator)
    except Exception as error:
        log.exception("The kernels do not compile", extra={"estimator": estimator})
        return f"{type(error).__name__}: {error}"
    return None
