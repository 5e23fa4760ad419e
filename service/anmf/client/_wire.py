"""The paths of requests, and responses as answers or errors."""

from collections.abc import Iterator
from typing import Literal, TypeVar
from urllib.parse import quote, urlencode

import httpx
import msgspec
import numpy as np

from anmf import errors

_T = TypeVar("_T")

_RETRIED_STATUSES = {408, 429, 502, 503, 504}
_ERRORS_BY_STATUS: dict[int, type[errors.AnmfError]] = {
    404: errors.NotFoundError,
    409: errors.ConflictError,
    413: errors.LimitError,
    422: errors.InvalidInputError,
} | dict.fromkeys(_RETRIED_STATUSES, errors.UnavailableError)
_FIT_CODES = {"degenerate_window", "fit_not_converged", "rho_too_small"}


def route(channel: str, *rest: str | int) -> str:
    # These would address another route, where the service could not see the mistake.
    if "/" in channel or not channel.strip("."):
        raise errors.InvalidInputError(
            "invalid_channel_name", f"channel name {channel!r} is empty, only dots, or has a '/'"
        )
    return "/v1/channels/" + "/".join(quote(str(step), safe="") for step in (channel, *rest))


def query(**values: str | Literal[False] | None) -> str:
    given = {name: value for name, value in values.items() if isinstance(value, str)}
    return f"?{urlencode(given)}" if given else ""


def read(response: httpx.Response, kind: type[_T]) -> _T:
    try:
        return msgspec.json.decode(
            response.content, type=kind, dec_hook=lambda _, rows: np.array(rows, np.float64)
        )
    except msgspec.DecodeError as error:
        raise errors.AnmfError(
            "unexpected_answer", f"{response.url} did not answer as this service does: {error}"
        ) from error


def refusal(response: httpx.Response) -> errors.AnmfError:
    status = response.status_code
    kind = _ERRORS_BY_STATUS.get(status, errors.AnmfError)
    try:
        problem = msgspec.json.decode(response.read())
        code = problem["code"]
        return (errors.FitError if code in _FIT_CODES else kind)(code, problem["detail"])
    except (msgspec.DecodeError, KeyError, TypeError):  # a proxy's own page
        return kind(f"http_{status}", f"{response.url} answered {status} {response.reason_phrase}")


def server_sent_events(response: httpx.Response) -> Iterator[dict[str, str]]:
    """Whole events, until the connection ends or breaks."""
    event: dict[str, str] = {}
    try:
        for line in response.iter_lines():
            if line:
                name, _, value = line.partition(":")
                event[name] = value.removeprefix(" ")
            else:
                yield event
                event = {}
    except httpx.TransportError:
        return
