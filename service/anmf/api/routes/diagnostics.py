"""What a channel is doing, for the console and for trackers."""

from collections.abc import AsyncIterator
from typing import Annotated

import orjson
from fastapi import APIRouter, Header, Query, Request, Response
from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from anmf.api import answers
from anmf.api.answers import json_response, maps_response, to_json
from anmf.api.calls import SCOPE_KEY, Call, CellNumber, ChannelName
from anmf.api.openapi import responses
from anmf.api.service import Service
from anmf.model.answers import CellDiagnostics, ChannelStatus, Gap, LatestMap, StoredStatus
from anmf.streaming.events import End, Event
from anmf.streaming.lanes import OverloadedError

EveryFrame = Annotated[bool, Query(description="Also the frames that found nothing.")]

router = APIRouter(prefix="/v1/channels", tags=["diagnostics"])


@router.get("", responses=responses(answers.ChannelList))
async def list_channels(request: Request) -> Response:
    """The status of every channel."""
    service = Call.of(request).service
    found, unavailable = await service.listing()
    statuses = [_status(service, status) for status in found]
    return json_response(answers.ChannelList(channels=statuses, unavailable=unavailable))


@router.get("/{channel}/status", responses=responses(ChannelStatus))
async def get_status(request: Request, channel: ChannelName) -> Response:
    """The achieved false-alarm rate beside the wanted one, cells, frame rate and latency."""
    service = Call.of(request).service
    return json_response(_status(service, await service.status(channel)))


@router.get("/{channel}/map", responses=responses(LatestMap))
async def get_map(request: Request, channel: ChannelName) -> Response:
    """The latest frame's maps. Without frames, each cell's latest primary across the bank."""
    return maps_response(vars(await Call.of(request).service.latest_map(channel)))


@router.get("/{channel}/cells/{cell}/diagnostics", responses=responses(CellDiagnostics))
async def get_cell_diagnostics(
    request: Request, channel: ChannelName, cell: CellNumber
) -> Response:
    """A ready cell's statistic and threshold across the bank, its gain curves and eigenvalues."""
    return json_response(await Call.of(request).service.inspect_cell(channel, cell))


@router.get("/{channel}/detections", responses=responses(answers.RecentDetections))
async def get_detections(
    request: Request,
    channel: ChannelName,
    limit: Annotated[int, Query(ge=1, le=1000, description="Most events.")] = 50,
    every_frame: EveryFrame = False,
) -> Response:
    """The latest frames and detects that found something."""
    activity = await Call.of(request).service.activity(channel)
    events = [orjson.Fragment(event) for event in activity.events(every_frame).latest(limit)]
    return json_response(answers.RecentDetections(events=events))


class _EventStream(StreamingResponse):
    media_type = "text/event-stream"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call: Call = scope[SCOPE_KEY]
        call.is_stream = True
        call.service.viewers += 1
        try:
            await super().__call__(scope, receive, send)
        finally:
            call.service.viewers -= 1


@router.get(
    "/{channel}/events", response_class=_EventStream, status_code=200, responses=responses(None)
)
async def stream_detections(
    request: Request,
    channel: ChannelName,
    every_frame: EveryFrame = False,
    last_event_id: Annotated[
        str | None, Header(alias="Last-Event-ID", description="Resume after this event.")
    ] = None,
) -> Response:
    """Server-sent events: `detections` with a DetectionEvent, `gap` after a loss, and `end`."""
    service = Call.of(request).service
    activity = await service.activity(channel)
    service.check_started()
    if service.viewers >= service.settings.max_viewers:
        raise OverloadedError(
            "viewers", f"{service.viewers} event streams are open, the limit (max_viewers)"
        )
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    news = activity.events(every_frame).follow(last_event_id)
    return _EventStream(server_sent(news), headers=headers)


async def server_sent(news: AsyncIterator[list[Event | Gap | End]]) -> AsyncIterator[bytes]:
    async for items in news:
        yield b"".join(map(_event_text, items)) or b": heartbeat\n\n"


def _event_text(item: Event | Gap | End) -> bytes:
    if not isinstance(item, Event):
        kind = b"gap" if isinstance(item, Gap) else b"end"
        return b"event: %b\ndata: %b\n\n" % (kind, to_json(item))
    if item.text:
        return b"id: %b\nevent: detections\ndata: %b\n\n" % (item.id.encode(), item.text)
    return b"retry: 1000\nid: %b\n\n" % item.id.encode()


def _status(service: Service, status: StoredStatus) -> ChannelStatus:
    activity = service.activities.of(status.channel)
    return ChannelStatus(
        **vars(status),
        frames=activity.frames.summary(),
        batches=activity.batches.summary(),
        detects=activity.detects.summary(),
    )
