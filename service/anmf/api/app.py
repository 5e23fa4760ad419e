"""The ASGI application."""

from functools import cache, partial
from importlib.metadata import version
from typing import NoReturn

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Route
from starlette.types import ASGIApp

from anmf.api import console, openapi
from anmf.api.gate import Gate
from anmf.api.problems import HttpError
from anmf.api.routes import channels, detect, diagnostics, ingest, operations
from anmf.api.service import Service
from anmf.codecs.documents import describe
from anmf.codecs.validation import refusal

# The router tries them in order, so the most frequent come first.
_ROUTERS = (
    detect.router,
    ingest.router,
    channels.router,
    diagnostics.router,
    operations.router,
    console.router,
)
_ROUTES = [route for router in _ROUTERS for route in router.routes if isinstance(route, Route)]


def create_app(service: Service, api_key: str | None) -> ASGIApp:
    app = FastAPI(
        title="anmf",
        version=version("anmf"),
        description=openapi.DESCRIPTION,
        # FastAPI's own pages load their scripts from another host.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        exception_handlers={
            HTTPException: _router_refusal,
            RequestValidationError: _bad_parameter,
            Exception: _leave_to_gate,
        },
    )
    app.router.routes[:0] = _ROUTES
    complete = partial(openapi.complete, app.openapi, guarded=api_key is not None)
    app.openapi = cache(complete)  # type: ignore[method-assign]
    return Gate(app, service=service, routes=_ROUTES, api_key=api_key)


async def _router_refusal(request: Request, error: HTTPException) -> NoReturn:
    path = request.scope["path"]
    if error.status_code == 404:
        raise HttpError(
            404, "unknown_route", f"no route is at {describe(path)}; /docs lists the routes"
        )
    if error.status_code != 405:
        raise HttpError(error.status_code, "bad_request", error.detail, error.headers)
    # The router names only the methods of the first route that has this path.
    matching = (route for route in _ROUTES if route.path_regex.match(path))
    methods = ", ".join(sorted({name for route in matching for name in route.methods or ()}))
    methods = methods or (error.headers or {}).get("Allow", "GET")
    raise HttpError(
        405,
        "method_not_allowed",
        f"{request.method} is not allowed here; expected {methods}",
        {"Allow": methods},
    )


async def _bad_parameter(_: Request, error: RequestValidationError) -> NoReturn:
    raise refusal(error.errors())


async def _leave_to_gate(_: Request, error: Exception) -> NoReturn:
    raise error
