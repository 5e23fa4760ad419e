"""Channels and their cells: making, reading and deleting."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from anmf.api import answers
from anmf.api.answers import configuration_response, json_response
from anmf.api.calls import Call, CellNumber, ChannelName, IdempotencyKey
from anmf.api.openapi import request_body, responses
from anmf.codecs.requests import channel_config
from anmf.config.channel import ChannelConfig
from anmf.model.answers import CellState

router = APIRouter(prefix="/v1/channels/{channel}", tags=["channels"])


@router.put(
    "",
    openapi_extra=request_body(ChannelConfig),
    responses=responses(answers.Configuration, 200, 201),
)
async def configure_channel(
    request: Request, channel: ChannelName, key: IdempotencyKey = None
) -> Response:
    """Create a channel (201) or replace its configuration (200). Windows survive a change."""
    call = Call.of(request)
    config, outcome = await call.service.configure(
        channel, lambda: channel_config(call.fields()), key
    )
    status = 201 if outcome.answer else 200
    return await configuration_response(config, status, replayed=outcome.replayed)


@router.get("", responses=responses(answers.Configuration))
async def get_channel(request: Request, channel: ChannelName) -> Response:
    """A channel's full configuration."""
    return await configuration_response(await Call.of(request).service.config(channel))


@router.delete("", status_code=204, responses=responses(None))
async def delete_channel(request: Request, channel: ChannelName) -> Response:
    """Delete a channel with all its cells."""
    await Call.of(request).service.delete_channel(channel)
    return Response(status_code=204)


@router.get("/cells", responses=responses(answers.CellPage))
async def list_cells(
    request: Request,
    channel: ChannelName,
    offset: Annotated[int, Query(ge=0)] = 0,
    limit: Annotated[int, Query(ge=1, le=1024)] = 256,
) -> Response:
    """A page of the channel's cells, in order of number."""
    total, cells = await Call.of(request).service.cells(channel, offset, limit)
    return json_response(answers.CellPage(total=total, cells=cells))


@router.get("/cells/{cell}", responses=responses(CellState))
async def get_cell(request: Request, channel: ChannelName, cell: CellNumber) -> Response:
    """A cell's state, with ρ and the threshold of each bank vector."""
    return json_response(await Call.of(request).service.cell(channel, cell))


@router.delete("/cells/{cell}", responses=responses(CellState))
async def delete_cell(
    request: Request, channel: ChannelName, cell: CellNumber, key: IdempotencyKey = None
) -> Response:
    """Delete a cell and its window. The answer is its emptied state."""
    outcome = await Call.of(request).service.delete_cell(channel, cell, key)
    return json_response(outcome.answer, replayed=outcome.replayed)
