"""uvicorn's HTTP/1.1, with two gaps closed: offers to upgrade, and headers that never end."""

import asyncio
from collections.abc import Callable
from typing import Any, Final

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

BODY_ARRIVED: Final = "anmf.body_arrived"
"""A key of the scope, set once the last byte of the request is in."""


class _Parser(httptools.HttpRequestParser):
    """Hands on what follows the headers of a request to upgrade. uvicorn would drop it."""

    on_upgrade: Callable[[bytes], None]

    def feed_data(self, data: Any) -> None:
        try:
            super().feed_data(data)
        except httptools.HttpParserUpgrade as stop:
            self.on_upgrade(data[stop.args[0] :])


class Http1Protocol(HttpToolsProtocol):
    """Serves a request with an `Upgrade` header, such as Java's offer of HTTP/2, as one without.

    The parser skips the body of such a request, so its headers are parsed again without the offer.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._declined_head = self._unparsed = b""
        self._awaits_headers = True
        self._header_timer: asyncio.TimerHandle | None = None
        self._new_parser()
        self._time_headers()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timing_headers()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        while data:
            super().data_received(data)
            data, self._unparsed = self._unparsed, b""
        self._time_headers()

    def on_message_begin(self) -> None:
        self._awaits_headers = True
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._stop_timing_headers()
        if self.parser.should_upgrade() and any(name == b"upgrade" for name, _ in self.headers):
            version = self.parser.get_http_version().encode()
            lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
            lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
            self._declined_head = b"\r\n".join([*lines, b"", b""])
        else:
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self._declined_head:
            self.scope[BODY_ARRIVED] = True  # type: ignore[typeddict-unknown-key]
            super().on_message_complete()

    def _new_parser(self) -> None:
        self.parser = parser = _Parser(self)
        parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does
        parser.on_upgrade = self._parse_again

    def _parse_again(self, rest: bytes) -> None:
        if self._declined_head:
            self._unparsed, self._declined_head = self._declined_head + rest, b""
            self._new_parser()

    def _time_headers(self) -> None:
        """Headers get as long as an idle connection does."""
        if self._awaits_headers and self._header_timer is None:
            self._header_timer = self.loop.call_later(self.timeout_keep_alive, self.shutdown)

    def _stop_timing_headers(self) -> None:
        self._awaits_headers = False
        if self._header_timer is not None:
            self._header_timer.cancel()
            self._header_timer = None
