"""The serving process: start-up, and the drain on SIGTERM."""

import asyncio
import gc
import ipaddress
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType

import uvicorn
from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics
from threadpoolctl import threadpool_limits

from anmf.api.allocator import reuse_freed_memory
from anmf.api.app import create_app
from anmf.api.calls import SCOPE_KEY
from anmf.api.logs import configure_logs
from anmf.api.protocol import Http1Protocol
from anmf.api.service import Service
from anmf.api.settings import Settings, unknown_variables
from anmf.detection.threads import set_threads, thread_count
from anmf.errors import AnmfError
from anmf.storage import store_at
from anmf.streaming.kernels import in_background

# Longer than the idle time of common proxies, which otherwise reuse a connection as it closes.
_KEEP_ALIVE_SECONDS = 75
# How long a worker may keep the GIL from the event loop. Python's default is 5 ms.
_SWITCH_SECONDS = 5e-4
_STREAM_END_SECONDS = 0.2
# The end of the drain is kept for refusing the requests that remain, and then for the exit.
_LAST_ANSWERS_SECONDS, _EXIT_SECONDS = 0.2, 0.1

log = logging.getLogger("anmf")


def run(settings: Settings, listener: socket.socket) -> None:
    """Serve until SIGTERM or SIGINT. A fault at start-up is an `AnmfError`."""
    api_key = settings.read_key()
    configure_logs(settings.log_level, settings.log_format)
    set_threads(settings.threads)
    threadpool_limits(1, user_api="blas")  # its threads spin, and the matrices are small
    reuse_freed_memory()
    sys.setswitchinterval(_SWITCH_SECONDS)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)

    store = store_at(settings.store_url())
    service = Service(settings, store, registry)
    config = uvicorn.Config(
        create_app(service, api_key),
        http=Http1Protocol,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
    )
    address, port = listener.getsockname()[:2]

    def open_store() -> None:
        store.open()
        announce(address, port, store.description, guarded=api_key is not None)

    server = _Server(config, service, open_store)
    # uvicorn raises the signal again once it has drained, which would skip the closing.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)
    # Otherwise every full collection stalls requests to walk the imported modules.
    gc.freeze()
    server.run([listener])
    is_idle = service.close(0 if server.force_exit else None)
    if service.failure:
        raise service.failure
    if not (is_idle and service.loaded):
        _abandon_work()
    log.info("Stopped")


def _abandon_work() -> None:
    """A fit or a load cannot be interrupted. As after a kill, a write is whole or absent."""
    log.warning("Stopped with work unfinished; none of it was acknowledged")
    os._exit(0)


class _Server(uvicorn.Server):
    """Answers while the store opens, and ends within `drain_seconds` of a signal."""

    def __init__(
        self, config: uvicorn.Config, service: Service, open_store: Callable[[], None]
    ) -> None:
        super().__init__(config)
        self._service, self._open_store = service, open_store
        self._signalled_at: float | None = None
        service.on_failure = lambda: setattr(self, "should_exit", True)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._starter = asyncio.create_task(self._start_service())

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._signalled_at = self._signalled_at or time.monotonic()
        super().handle_exit(sig, frame)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.begin_drain()
        left: float = self._service.settings.drain_seconds
        if self._signalled_at is not None:
            log.info("Draining")
            left -= time.monotonic() - self._signalled_at
            timer = threading.Timer(left - _EXIT_SECONDS, _abandon_work)
            timer.daemon = True
            timer.start()
        loop = asyncio.get_running_loop()
        loop.call_later(_STREAM_END_SECONDS, self._drop_streams)
        loop.call_later(left - _EXIT_SECONDS - _LAST_ANSWERS_SECONDS, self._cancel_requests)
        await super().shutdown(sockets)

    async def _start_service(self) -> None:
        try:
            await in_background(self._open_store)
        except Exception as error:
            if not isinstance(error, AnmfError):
                log.exception("The store cannot be opened")
                error = AnmfError("start_failed", f"the store cannot be opened: {error!r}")
            self._service.failure = error
            self._service.on_failure()
        else:
            if not self._service.draining:
                self._service.start()

    def _cancel_requests(self) -> None:
        """The gate answers each with 503 `shutting_down`."""
        for task in self.server_state.tasks:
            task.cancel()

    def _drop_streams(self) -> None:
        """A viewer that has stopped reading would keep its connection open to the end."""
        for connection in list(self.server_state.connections):
            call = (getattr(connection, "scope", None) or {}).get(SCOPE_KEY)
            if call and call.is_stream and connection.transport:
                connection.transport.abort()


def announce(address: str, port: int, store: str, *, guarded: bool) -> None:
    url = f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
    log.info("Listening", extra={"url": url, "store": store, "threads": thread_count()})
    if not guarded and not ipaddress.ip_address(address).is_loopback:
        log.warning(
            "Listening beyond loopback without an API key: anyone who can reach this port can "
            "read, change and delete channels. Set ANMF_API_KEY"
        )
    if unknown := unknown_variables():
        log.warning("These variables are not settings and have no effect", extra={"names": unknown})
