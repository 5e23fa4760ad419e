"""One request as the routes see it, once the gate has let it in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Header, Path, Request

from anmf.api.service import Service
from anmf.codecs.arrays import NPY_MAGIC
from anmf.codecs.documents import describe, read_object
from anmf.codecs.requests import Model, validated
from anmf.config.channel import CHANNEL_NAME_PATTERN, MAX_CELL
from anmf.errors import InvalidInputError

SCOPE_KEY = "anmf.call"
NPY_MEDIA_TYPE = "application/x-npy"
MAX_KEY_LENGTH = 255

# The engine checks names itself, with a better message than a pattern gives.
ChannelName = Annotated[
    str, Path(json_schema_extra={"pattern": CHANNEL_NAME_PATTERN}, examples=["beam-1"])
]
CellNumber = Annotated[int, Path(ge=0, le=MAX_CELL, examples=[0])]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=MAX_KEY_LENGTH,
        description="A write repeated with the same key is applied once.",
    ),
]


@dataclass(slots=True)
class Call:
    service: Service
    started: float
    """By `time.perf_counter`, when the headers had arrived."""
    headers: Mapping[bytes, bytes]
    body: bytes = b""
    is_stream: bool = False

    @staticmethod
    def of(request: Request) -> "Call":
        call: Call = request.scope[SCOPE_KEY]
        return call

    @property
    def is_npy(self) -> bool:
        content_type = self.headers.get(b"content-type", b"").decode("latin-1").lower()
        return self.body.startswith(NPY_MAGIC) or content_type.startswith(NPY_MEDIA_TYPE)

    def read(self, model: type[Model], channel: str, npy_field: str | None = None) -> Model:
        return validated(model, self.fields(npy_field), self.service.dimension_of(channel))

    def fields(self, npy_field: str | None = None) -> dict[str, Any]:
        """The body's fields. A .npy file is the value of `npy_field`; anything else is JSON."""
        if not self.is_npy:
            return read_object(self.body, self.service.settings.max_nesting)
        if npy_field is None:
            raise InvalidInputError(
                "malformed_body", "this route takes JSON; only snapshots and frames take .npy"
            )
        return {npy_field: self.body}


def check_query(request: Request, *names: str) -> None:
    """Refuse a query parameter that would otherwise be ignored."""
    for name in request.query_params:
        if name not in names:
            raise InvalidInputError(
                "unknown_field",
                f"unknown query parameter {describe(name)}; expected {' or '.join(names)}",
            )
        if len(set(request.query_params.getlist(name))) > 1:
            raise InvalidInputError("duplicate_field", f"the query gives {name} twice")
