"""Idempotency keys: each is committed with its write, and so is the answer to replay."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np
import xxhash

from anmf.errors import ConflictError
from anmf.model.samples import Samples
from anmf.state.stored_answers import Answer, packed, unpacked
from anmf.storage import IdempotencyKind, IdempotencyRecord, Store

KEPT_KEYS = 4096
# Answers can be large, so they may leave before their keys do.
KEPT_ANSWER_BYTES = 2 * 2**20
# The newest answer stays even if it is over that, unless storing it would hold up other channels.
LARGEST_ANSWER_BYTES = 16 * 2**20


def _digest(*parts: bytes | memoryview) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.digest()[:16]


def _narrowest(rows: Samples) -> Samples:
    """In single precision if that loses nothing, which halves the bytes to hash."""
    with np.errstate(over="ignore"):
        is_single = rows.itemsize == 8 or all(
            np.array_equal(part.astype("<c8"), part) for part in (rows[:1], rows)
        )
    return np.ascontiguousarray(rows, "<c8" if is_single else "<c16")


@dataclass(frozen=True)
class IdempotentWrite(Generic[Answer]):
    """A write that came with a key. `asked` and `rows` say what it was."""

    key: bytes
    asked: str
    rows: Samples | None
    answer_type: type[Answer]
    keeps_maps: bool

    @cached_property
    def request(self) -> bytes:
        """A digest that is the same in whichever form and precision the samples came."""
        if self.rows is None:
            return self._format_1_request
        rows = _narrowest(np.atleast_2d(self.rows))
        # It only has to catch a caller's mistake, and SHA-256 would take a tenth of a frame's time.
        digest = xxhash.xxh3_128(f"{self.asked} {rows.dtype.str} {rows.shape}\n".encode())
        digest.update(rows.data)
        return digest.digest()

    @property
    def _format_1_request(self) -> bytes:
        samples = b"" if self.rows is None else np.ascontiguousarray(self.rows, "<c16").data
        return _digest(f"{self.asked}\n".encode(), samples)

    def recall(self, store: Store, channel: str) -> tuple[Answer] | None:
        """The earlier answer, if this write has been applied."""
        if (request := store.recall(channel, IdempotencyKind.REQUEST, self.key)) is None:
            return None
        if request != self.request and request != self._format_1_request:
            raise ConflictError(
                "idempotency_key_reused",
                "this idempotency key came before with another request; use a new key for each",
            )
        if not (data := store.recall(channel, IdempotencyKind.ANSWER, self.key)):
            raise ConflictError(
                "already_applied",
                "this write was applied before and was not applied again; its answer is no "
                "longer kept",
            )
        return (unpacked(data, self.answer_type),)

    def records(self, answer: Answer) -> list[IdempotencyRecord]:
        data = packed(answer, maps=self.keeps_maps)
        if len(data) > LARGEST_ANSWER_BYTES:
            data = b""
        # The least weight sees to it that no answer outlives its key.
        weight = max(len(data), KEPT_ANSWER_BYTES // KEPT_KEYS)
        return [
            IdempotencyRecord(IdempotencyKind.REQUEST, self.key, self.request, 1, KEPT_KEYS),
            IdempotencyRecord(IdempotencyKind.ANSWER, self.key, data, weight, KEPT_ANSWER_BYTES),
        ]


def idempotent_write(
    key: str | None,
    answer_type: type[Answer],
    request: str,
    rows: Samples | None = None,
    *,
    maps: bool = False,
) -> IdempotentWrite[Answer] | None:
    if key is None:
        return None
    digest = _digest(key.encode(errors="surrogatepass"))
    return IdempotentWrite(digest, f"{request} maps={maps}", rows, answer_type, maps)
