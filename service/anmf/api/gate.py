"""The one layer round the routes: access, the body, every error, the metrics and the log."""

import asyncio
import logging
import time
from collections.abc import Sequence

from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from anmf.api.access import KeyCheck, check_origin
from anmf.api.calls import SCOPE_KEY, Call
from anmf.api.problems import HttpError, problem_response
from anmf.api.protocol import BODY_ARRIVED
from anmf.api.routes.shortcuts import answer_directly
from anmf.api.service import Service
from anmf.errors import AnmfError, UnavailableError
from anmf.streaming.lanes import OverloadedError

_POLICY_VIOLATION = 1008
_SAFE_METHODS = frozenset({"GET", "HEAD", "OPTIONS"})

log = logging.getLogger("anmf")


class Gate:
    def __init__(
        self, app: ASGIApp, *, service: Service, routes: Sequence[Route], api_key: str | None
    ) -> None:
        self._app = app
        self._service = service
        self._routes = routes
        self._check_key = KeyCheck(api_key) if api_key else None
        self._origins = service.settings.origins()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            # Only HTTP is checked below, so nothing else gets in, whatever the server allows.
            if scope["type"] == "websocket":
                await send({"type": "websocket.close", "code": _POLICY_VIOLATION})
            return
        call = scope[SCOPE_KEY] = Call(self._service, time.perf_counter(), dict(scope["headers"]))
        answered = False

        async def send_and_record(message: Message) -> None:
            nonlocal answered
            if not answered:
                answered = True
                self._record(scope, message["status"], time.perf_counter() - call.started)
            await send(message)

        try:
            if scope["path"].startswith("/v1"):
                await self._admit(call, scope, receive)
            app = await answer_directly(scope, call) or self._app
            await app(scope, receive, send_and_record)
        except (Exception, asyncio.CancelledError) as error:
            if answered:
                raise
            response = problem_response(self._refusal(error, scope))
            # Its frames hold the body in a reference cycle, which is collected late or never.
            error.__traceback__ = error.__context__ = None
            await response(scope, receive, send_and_record)
        finally:
            self._service.bodies.release(call.body)
            # The connection keeps its last scope for as long as it stays open.
            call.body = b""

    async def _admit(self, call: Call, scope: Scope, receive: Receive) -> None:
        if self._check_key:
            self._check_key(call.headers)
        if not self._service.started:
            await self._service.wait_until_started()
        if scope["method"] not in _SAFE_METHODS:
            check_origin(call.headers, self._origins)
            arrived = BODY_ARRIVED in scope
            call.body = await self._service.bodies.read(call.headers, receive, arrived=arrived)

    def _refusal(self, error: BaseException, scope: Scope) -> AnmfError:
        if isinstance(error, asyncio.CancelledError):  # the drain has run out of time
            return UnavailableError(
                "shutting_down",
                "the service stopped before it could answer; a write may have been applied, "
                "so repeat it with the same Idempotency-Key",
            )
        if isinstance(error, OverloadedError):
            self._service.metrics.shed.labels(error.reason).inc()
        if isinstance(error, MemoryError):
            log.error("Out of memory", extra={"route": self._template(scope)})
            return HttpError(
                503, "out_of_memory", "the service ran out of memory", {"Retry-After": "5"}
            )
        if isinstance(error, AnmfError):
            log.debug("Refused", extra={"code": error.code, "detail": error.detail})
            return error
        log.error("Request failed", exc_info=error, extra={"route": self._template(scope)})
        return HttpError(500, "internal_error", "the service failed; its log has the cause")

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        self._service.metrics.observe(scope["method"], self._template(scope), status, seconds)
        if self._service.settings.access_log:
            fields = {"method": scope["method"], "path": scope["path"], "status": status}
            log.info("Request", extra=fields | {"seconds": round(seconds, 6)})

    def _template(self, scope: Scope) -> str:
        # A request refused here at the gate has not met the router.
        route = scope.get("route") or next(
            (route for route in self._routes if route.path_regex.match(scope["path"])), None
        )
        return route.path if route else "unmatched"
