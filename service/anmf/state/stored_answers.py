"""The answers to keyed writes as a store holds them, which is as columns in formats 1 and 2."""

from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
import numpy as np

from anmf.model.answers import Detection, FrameResult, IngestResult, Plot, RadarObject, VectorDesign
from anmf.model.columns import as_columns, as_rows
from anmf.state.packed_arrays import packed_array, unpacked_array

Answer = TypeVar("Answer", bool, IngestResult, FrameResult, None)
"""A configuration's answer is whether it made the channel, and a deletion has none."""

_CELL_FIELDS = "cell", "count", "version", "ready", "fault"
_ROWS: dict[str, Any] = {
    "detections": Detection,
    "plots": Plot,
    "lasting": Plot,
    "objects": RadarObject,
}


def packed(answer: bool | IngestResult | FrameResult | None, *, maps: bool) -> bytes:
    fields: dict[str, Any]
    if answer is None:
        return msgspec.msgpack.encode(None)
    if isinstance(answer, bool):
        fields = {"created": answer}
    elif isinstance(answer, IngestResult):
        cell = {name: getattr(answer, name) for name in _CELL_FIELDS}
        state = cell | as_columns(VectorDesign, answer.designs)
        fields = {"state": state, "accepted": answer.accepted, "skipped": answer.skipped}
    else:
        fields = vars(answer) | {"failed_cells": np.array(answer.failed_cells, np.int64)}
        for name in "lasting", "objects":
            if not fields[name]:  # the names of empty columns would double a quiet frame's answer
                del fields[name]
        fields |= {name: as_columns(_ROWS[name], fields[name]) for name in _ROWS if name in fields}
        if not maps:
            fields |= {"statistic": None, "threshold": None}
    return msgspec.msgpack.encode(fields | {"replayed": True}, enc_hook=packed_array)


def unpacked(data: bytes, kind: type[Answer]) -> Answer:
    readers: dict[type, Callable[[Any], Any]] = {
        bool: lambda fields: fields["created"],
        IngestResult: _ingest_result,
        FrameResult: _frame_result,
        type(None): lambda _: None,
    }
    answer: Answer = readers[kind](msgspec.msgpack.decode(data))
    return answer


def _ingest_result(fields: dict[str, Any]) -> IngestResult:
    cell = {name: fields["state"].pop(name) for name in _CELL_FIELDS}
    designs = as_rows(VectorDesign, _arrays(fields["state"]))
    return IngestResult(
        **cell, designs=designs, accepted=fields["accepted"], skipped=fields["skipped"]
    )


def _frame_result(fields: dict[str, Any]) -> FrameResult:
    """An earlier release stored fewer fields, and a later one may store more."""
    for name in fields.keys() & _ROWS:
        fields[name] = as_rows(_ROWS[name], _arrays(fields[name]))
    fields["failed_cells"] = unpacked_array(fields["failed_cells"]).tolist()
    fields["warnings"] = tuple(fields.get("warnings", ()))
    for name in "statistic", "threshold":
        fields[name] = fields[name] and unpacked_array(fields[name])
    return FrameResult(
        **{name: fields[name] for name in fields.keys() & FrameResult.__annotations__}
    )


def _arrays(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: unpacked_array(each) for name, each in stored.items()}
