"""A real `anmf serve` process that lives no longer than the command that started it."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

import httpx

from anmf.cli.common.stopping import Stop
from anmf.errors import AnmfError

_HOST = "127.0.0.1"
_SECONDS_TO_START, _SECONDS_TO_DRAIN = 600, 10  # a first start compiles the kernels


@contextmanager
def local_server(port: int, stop: Stop) -> Iterator[str]:
    """The address of a server on the memory store, once it is ready or `stop` is requested."""
    port = _free_port(port)
    url = f"http://{_HOST}:{port}"
    arguments = ["serve", "--host", _HOST, "--port", str(port), "--store", "memory"]
    with (
        tempfile.TemporaryFile() as log,
        # In a session of its own, Ctrl-C does not reach it while a frame is still on the way.
        subprocess.Popen(
            [sys.executable, "-P", "-m", "anmf.cli.child_server", *arguments],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
        ) as process,
    ):
        try:
            deadline = time.monotonic() + _SECONDS_TO_START
            with httpx.Client(trust_env=False) as probe:
                while not stop.requested and not _is_ready(probe, url):
                    if process.poll() is not None:
                        log.seek(0)
                        last = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                        raise AnmfError("server_failed", f"the server did not start: {last}")
                    if time.monotonic() > deadline:
                        raise AnmfError(
                            "server_failed", f"the server was not ready in {_SECONDS_TO_START} s"
                        )
                    stop.sleep(0.1)
            yield url
        finally:
            process.terminate()
            try:
                process.wait(_SECONDS_TO_DRAIN)
            except (subprocess.TimeoutExpired, KeyboardInterrupt):
                process.kill()


def _free_port(wanted: int) -> int:
    """Checked here, or whatever already listens there would be taken for our server."""
    try:
        with socket.create_server((_HOST, wanted)) as listener:
            return int(listener.getsockname()[1])
    except OSError as error:
        raise AnmfError(
            "port_unavailable",
            f"cannot listen on port {wanted} ({os.strerror(error.errno or 0)}): "
            "leave out --port, or pass --url to use a running server",
        ) from error


def _is_ready(probe: httpx.Client, url: str) -> bool:
    try:
        return probe.get(f"{url}/readyz").is_success
    except httpx.TransportError:
        return False
