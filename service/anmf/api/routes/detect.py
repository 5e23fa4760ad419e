"""Single tests, against a cell's window or against snapshots that come along."""

from functools import partial

from fastapi import APIRouter, Request, Response

from anmf.api.answers import json_response, without_nulls
from anmf.api.bodies import SMALL_BODY_BYTES
from anmf.api.calls import Call, CellNumber, ChannelName
from anmf.api.openapi import request_body, responses
from anmf.codecs.repeats import read_cell_detect
from anmf.codecs.requests import CellDetectRequest, DetectRequest
from anmf.model.answers import Result
from anmf.model.doppler_units import hertz_warnings
from anmf.model.samples import Samples

CELL_DETECT_PATH = "/v1/channels/{channel}/cells/{cell}/detect"

router = APIRouter(tags=["detect"])


@router.post(
    CELL_DETECT_PATH,
    openapi_extra=request_body(CellDetectRequest),
    responses=responses(Result),
)
async def detect_in_cell(request: Request, channel: ChannelName, cell: CellNumber) -> Response:
    """Test one primary vector for one steering value. No window changes."""
    return await answer_cell_detect(Call.of(request), channel, cell)


async def answer_cell_detect(call: Call, channel: str, cell: int) -> Response:
    primary, body = await _read_cell_detect(call, channel)
    result = await call.service.detect(
        channel,
        cell,
        primary,
        body.steering,
        pfa=body.pfa,
        scr_db=body.scr_db,
        started=call.started,
    )
    config = call.service.engine.cached_config(channel)
    prf_hz = config.geometry.prf_hz if config and config.geometry else None
    return _response(result, hertz_warnings(body.steering, prf_hz))


async def _read_cell_detect(call: Call, channel: str) -> tuple[Samples, CellDetectRequest]:
    if len(call.body) > SMALL_BODY_BYTES:
        body = await call.service.decode(channel, partial(call.read, CellDetectRequest, channel))
    elif not call.is_npy and (
        quick := read_cell_detect(call.body, call.service.settings.max_nesting)
    ):
        return quick
    else:
        body = call.read(CellDetectRequest, channel)
    return body.primary, body


@router.post("/v1/detect", openapi_extra=request_body(DetectRequest), responses=responses(Result))
async def detect(request: Request) -> Response:
    """Fit the secondary snapshots, test one primary vector, and keep nothing."""
    call = Call.of(request)
    is_small = len(call.body) <= SMALL_BODY_BYTES
    read = partial(call.read, DetectRequest, "")
    body = read() if is_small else await call.service.decode("", read)
    result = await call.service.detect_stateless(**dict(body))
    return _response(result, hertz_warnings(body.steering))


def _response(result: Result, warnings: list[str]) -> Response:
    fields = vars(result) | {"warnings": [*result.warnings, *warnings] or None}
    return json_response(without_nulls(fields, "detection_probability", "version", "warnings"))
