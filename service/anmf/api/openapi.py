"""What FastAPI cannot infer of the OpenAPI document: the array forms, bodies and problems."""

from collections.abc import Callable
from typing import Any

import orjson
from pydantic import BaseModel, TypeAdapter

from anmf.api import problems
from anmf.api.answers import Problem
from anmf.api.calls import NPY_MEDIA_TYPE
from anmf.api.examples import EXAMPLES
from anmf.codecs import requests
from anmf.config.channel import ChannelConfig
from anmf.model.banks import MAX_DIMENSION

Schema = dict[str, Any]

DESCRIPTION = """\
Streaming radar detection with the adaptive normalised matched filter.

The examples run as they stand: create the channel, send its snapshots, then detect.
"""

_COMPONENTS = "#/components/schemas/"
_BODIES = (
    ChannelConfig,
    requests.SnapshotsRequest,
    requests.FrameRequest,
    requests.CellDetectRequest,
    requests.DetectRequest,
)
_ARRAY_TITLES = {
    "ComplexVector": "ComplexVector",
    "ExplicitVector": "ComplexVector",
    "ComplexMatrix": "ComplexMatrix",
    "ComplexFrame": "ComplexFrame",
}


def request_body(model: type[BaseModel], *, npy: bool = False) -> Schema:
    """The `openapi_extra` of a route that reads its own body."""
    content: Schema = {
        "application/json": {"schema": _reference(model.__name__), "examples": EXAMPLES[model]}
    }
    if npy:
        content[NPY_MEDIA_TYPE] = {"schema": {"type": "string", "format": "binary"}}
    return {"requestBody": {"required": True, "content": content}}


def responses(answer: Any, *statuses: int) -> dict[int | str, Schema]:
    """The `responses` of a route that writes its own answer, or a problem."""
    problem = {problems.MEDIA_TYPE: {"schema": _reference("Problem")}}
    retry_after = {"description": "Seconds to wait.", "schema": {"type": "integer"}}
    documented: dict[int | str, Schema] = {
        status: {"model": answer} for status in (statuses or [200]) if answer
    }
    return documented | {
        "4XX": {"description": "Refused; nothing changed.", "content": problem},
        503: {
            "description": "Overloaded, starting, or without its store; try again.",
            "headers": {"Retry-After": retry_after},
            "content": problem,
        },
    }


def complete(generate: Callable[[], Schema], *, guarded: bool) -> Schema:
    # The document keeps the name that it was released with.
    document: Schema = orjson.loads(orjson.dumps(generate()).replace(b"VectorDesign", b"Design"))
    components = document["components"]
    _, bodies = TypeAdapter.json_schemas(
        [(kind, "validation", TypeAdapter(kind)) for kind in (*_BODIES, Problem)],
        ref_template=_COMPONENTS + "{model}",
    )
    schemas = _with_array_forms(components["schemas"] | bodies["$defs"]) | _array_forms()
    components["schemas"] = dict(sorted(schemas.items()))
    if guarded:
        components["securitySchemes"] = {"apiKey": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["operationId"] = operation["summary"].lower().replace(" ", "_")
            if guarded and path.startswith("/v1"):
                operation["security"] = [{"apiKey": []}]
    return document


def _reference(name: str) -> Schema:
    return {"$ref": _COMPONENTS + name}


def _with_array_forms(node: Any) -> Any:
    if isinstance(node, list):
        return [_with_array_forms(item) for item in node]
    if not isinstance(node, dict):
        return node
    if name := _ARRAY_TITLES.get(str(node.get("title"))):
        return _reference(name)
    return {key: _with_array_forms(value) for key, value in node.items()}


def _array_forms() -> dict[str, Schema]:
    number = {"type": "number"}
    pair = _list_of(number, 2, 2) | {"description": "[re, im]"}
    pairs, numbers = _list_of(pair, 2, MAX_DIMENSION), _list_of(number, 2, MAX_DIMENSION)
    return {
        "ComplexVector": {
            "description": "N finite complex samples.",
            "anyOf": _forms(pairs, numbers, axes=1),
        },
        "ComplexMatrix": {
            "description": "Rows of N finite complex samples. One vector counts as one row.",
            "anyOf": [
                *_forms(_list_of(pairs), _list_of(numbers), axes=2),
                _reference("ComplexVector"),
            ],
        },
        "ComplexFrame": {
            "description": "cells × N, or cells × elements × N for a channel with an array.",
            "anyOf": [
                _reference("ComplexMatrix"),
                *_forms(_list_of(_list_of(pairs)), _list_of(_list_of(numbers)), axes=3),
            ],
        },
    }


def _forms(pairs: Schema, numbers: Schema, axes: int) -> list[Schema]:
    return [
        pairs,
        _object_of(re=numbers, im=numbers),
        _object_of(real=numbers, imag=numbers),
        _object_of(
            dtype={"type": "string", "enum": ["complex64", "complex128", "int16"]},
            shape=_list_of({"type": "integer", "minimum": 1}, axes, axes),
            base64={
                "type": "string",
                "contentEncoding": "base64",
                "description": "Little-endian, row-major, I then Q.",
            },
        ),
    ]


def _list_of(items: Schema, least: int = 1, most: int | None = None) -> Schema:
    return {"type": "array", "items": items, "minItems": least} | (
        {"maxItems": most} if most else {}
    )


def _object_of(**properties: Schema) -> Schema:
    return {
        "type": "object",
        "properties": properties,
        "required": list(properties),
        "additionalProperties": False,
    }
