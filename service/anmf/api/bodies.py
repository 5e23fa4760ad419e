"""Request bodies, received within limits on size, time and the memory that all of them hold."""

import asyncio
import io
from collections.abc import Mapping
from contextlib import nullcontext

from starlette.types import Receive

from anmf.api.problems import HttpError, OverloadedError
from anmf.api.settings import MIB, Settings

# A body this small is parsed on the event loop, and is never shed to make room for frames.
# It holds a primary and a steering vector of the largest dimension.
SMALL_BODY_BYTES = 2**16


class BodyReader:
    """Receives bodies and counts the bytes of the large ones until they are released."""

    def __init__(self, settings: Settings) -> None:
        self._max_body = round(settings.max_body_mib * MIB)
        self._max_held = max(round(settings.max_queued_mib * MIB), self._max_body)
        self._timeout = settings.body_timeout_seconds
        self.held_bytes = 0

    async def read(
        self, headers: Mapping[bytes, bytes], receive: Receive, *, arrived: bool
    ) -> bytes:
        """The whole body. Pass it to `release` when the request ends.

        One that has `arrived` whole needs no timer, which is dear beside a small detect.
        """
        if headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise HttpError(
                415,
                "unsupported_encoding",
                "the body has a Content-Encoding; send it uncompressed, as .npy or base64 for size",
            )
        self._check(int(headers.get(b"content-length", 0)), counted=0)
        try:
            async with nullcontext() if arrived else asyncio.timeout(self._timeout):
                chunk, more = await _next_chunk(receive)
                if more:
                    return await self._read_rest(chunk, receive)
        except TimeoutError:
            raise HttpError(
                408,
                "body_timeout",
                f"the body did not arrive within {self._timeout:g} s (body_timeout_seconds)",
            ) from None
        self._hold(len(chunk), before=0)
        return chunk

    def release(self, body: bytes) -> None:
        self.held_bytes -= _counted(len(body))

    async def _read_rest(self, chunk: bytes, receive: Receive) -> bytes:
        # Unlike a bytearray, this buffer becomes bytes without a copy.
        body, size, more = io.BytesIO(), 0, True
        try:
            while True:
                self._hold(size + len(chunk), before=size)
                size += len(chunk)
                body.write(chunk)
                if not more:
                    return body.getvalue()
                chunk, more = await _next_chunk(receive)
        except BaseException:
            self.held_bytes -= _counted(size)
            raise

    def _hold(self, size: int, before: int) -> None:
        self._check(size, _counted(before))
        self.held_bytes += _counted(size) - _counted(before)

    def _check(self, size: int, counted: int) -> None:
        if size > self._max_body:
            raise HttpError(
                413,
                "body_too_large",
                f"the body has {size} bytes or more, over the limit of {self._max_body} "
                "(max_body_mib); send fewer rows, or send them as .npy",
            )
        if size > SMALL_BODY_BYTES and self.held_bytes - counted + size > self._max_held:
            raise OverloadedError(
                "queued_bytes",
                f"bodies in progress would pass {self._max_held} bytes, the limit (max_queued_mib)",
            )


def _counted(size: int) -> int:
    return size if size > SMALL_BODY_BYTES else 0


async def _next_chunk(receive: Receive) -> tuple[bytes, bool]:
    message = await receive()
    if message["type"] != "http.request":
        raise HttpError(400, "incomplete_body", "the connection closed before the body was whole")
    return message.get("body", b""), message.get("more_body", False)
