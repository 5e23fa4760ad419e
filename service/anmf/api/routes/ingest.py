"""The writes that feed windows: a cell's snapshots, and whole frames."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from anmf.api.answers import json_response, maps_response
from anmf.api.calls import Call, CellNumber, ChannelName, IdempotencyKey, check_query
from anmf.api.openapi import request_body, responses
from anmf.codecs.requests import FrameRequest, SnapshotsRequest
from anmf.codecs.times import unix_seconds
from anmf.model.answers import FrameResult, IngestResult

router = APIRouter(prefix="/v1/channels/{channel}", tags=["ingest"])


@router.post(
    "/frames", openapi_extra=request_body(FrameRequest, npy=True), responses=responses(FrameResult)
)
async def send_frame(
    request: Request,
    channel: ChannelName,
    maps: Annotated[bool, Query(description="Add the statistic and threshold maps.")] = False,
    time: Annotated[
        str | None,
        Query(description="Of measurement, in Unix seconds or RFC 3339. Default: that of arrival."),
    ] = None,
    key: IdempotencyKey = None,
) -> Response:
    """Test each row against its cell's window for the whole bank, and feed the windows."""
    check_query(request, "maps", "time")
    return await answer_frame(Call.of(request), channel, maps=maps, time=time, key=key)


async def answer_frame(
    call: Call, channel: str, *, maps: bool, time: str | None, key: str | None
) -> Response:
    outcome = await call.service.frame(
        channel,
        lambda: call.read(FrameRequest, channel, "frame").frame,
        key=key,
        maps=maps,
        measured=None if time is None else unix_seconds(time),
        started=call.started,
    )
    fields = vars(outcome.answer).copy()
    if not maps:
        del fields["statistic"], fields["threshold"]
    return maps_response(fields, replayed=outcome.replayed)


@router.post(
    "/cells/{cell}/snapshots",
    openapi_extra=request_body(SnapshotsRequest, npy=True),
    responses=responses(IngestResult),
)
async def send_snapshots(
    request: Request, channel: ChannelName, cell: CellNumber, key: IdempotencyKey = None
) -> Response:
    """Add secondary snapshots to a cell's window, and refit it before answering."""
    call = Call.of(request)
    outcome = await call.service.ingest(
        channel,
        cell,
        lambda: call.read(SnapshotsRequest, channel, "snapshots").snapshots,
        key,
        call.started,
    )
    return json_response(outcome.answer, replayed=outcome.replayed)
