"""Answers as JSON, and those that exist only in HTTP. The others are in `model/answers.py`."""

import asyncio
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
import orjson
from pydantic import Field
from starlette.responses import Response, StreamingResponse
from typing_extensions import TypedDict

from anmf.config.channel import ChannelConfig
from anmf.model.answers import (
    CellSummary,
    ChannelStatus,
    DetectionEvent,
    Note,
    WrittenAs,
)

# An array of more values is written out a piece of this size at a time, off the event loop.
_PIECE_VALUES = 2**16


class Problem(TypedDict):
    """A refusal, after RFC 9457. It changed nothing."""

    type: str
    title: str
    status: int
    code: Annotated[str, Note("Stable, for programs.")]
    detail: Annotated[str, Note("The field, the position, what came and what was expected.")]


class Health(TypedDict):
    status: Literal["ok"]


class Configuration(ChannelConfig):
    """A channel's full configuration."""

    cautions: list[str] = Field(
        alias="warnings", description="Where it may not hold its false-alarm rate."
    )


class CellPage(TypedDict):
    total: int
    cells: list[CellSummary]


class RecentDetections(TypedDict):
    events: Annotated[Any, WrittenAs(list[DetectionEvent]), Note("Oldest first.")]


class ChannelList(TypedDict):
    channels: list[ChannelStatus]
    unavailable: Annotated[list[str], Note("Channels left out, whose shard of the store is away.")]


def to_json(value: object) -> bytes:
    """Arrays are written without a Python step for each number, and NaN becomes null."""
    # orjson takes only C-contiguous arrays, and passes the others to the function.
    return orjson.dumps(value, lambda array: array.copy(order="C"), orjson.OPT_SERIALIZE_NUMPY)


def json_response(value: object, status: int = 200, *, replayed: bool = False) -> Response:
    return Response(to_json(value), status, _headers(replayed), "application/json")


def maps_response(fields: Mapping[str, Any], *, replayed: bool = False) -> Response:
    """For an answer with maps, whose text can be hundreds of times the size of the frame."""
    if all(getattr(value, "size", 0) <= _PIECE_VALUES for value in fields.values()):
        return json_response(fields, replayed=replayed)
    return StreamingResponse(_pieces(fields), 200, _headers(replayed), "application/json")


async def configuration_response(
    config: ChannelConfig, status: int = 200, *, replayed: bool = False
) -> Response:
    """Written on a thread, since a bank of long explicit vectors takes a while."""

    def write() -> Response:
        return json_response(config.answer(), status, replayed=replayed)

    return await asyncio.to_thread(write)


def without_nulls(fields: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Leaves out those of `names` that are None."""
    kept = dict(fields)
    for name in names:
        if name in kept and kept[name] is None:
            del kept[name]
    return kept


def _headers(replayed: bool) -> dict[str, str] | None:
    return {"Idempotent-Replayed": "true"} if replayed else None


def _pieces(fields: Mapping[str, Any]) -> Iterator[bytes]:
    maps = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    yield to_json({name: value for name, value in fields.items() if name not in maps})[:-1]
    for name, rows in maps.items():
        step = max(_PIECE_VALUES // rows.shape[1], 1)
        yield b",%b:[" % to_json(name)
        for first in range(0, len(rows), step):
            yield (b"," if first else b"") + to_json(rows[first : first + step])[1:-1]
        yield b"]"
    yield b"}"
