"""A quick reading of a cell's detect, whose callers change the primary and repeat all else."""

import re
from functools import lru_cache
from itertools import chain

import msgspec
import numpy as np

from anmf.codecs.documents import read_object
from anmf.codecs.requests import CellDetectRequest, validated
from anmf.errors import AnmfError
from anmf.model.samples import Samples

# A valid request has this name nowhere but on its own field.
_PRIMARY = re.compile(rb'"primary"\s*:\s*(\[[^"}]*\])')
_parse_pairs = msgspec.json.Decoder(list[tuple[float, float]]).decode


def read_cell_detect(body: bytes, max_nesting: int) -> tuple[Samples, CellDetectRequest] | None:
    """The primary, and a request with the other fields. It takes a small body.

    None unless the body is valid and its primary is [re, im] pairs. The full reader says why.
    """
    if not (found := _PRIMARY.search(body)):
        return None
    try:
        pairs = _parse_pairs(found[1])
        others = _other_fields(body[: found.start(1)], body[found.end(1) :], max_nesting)
    except (msgspec.DecodeError, AnmfError):
        return None
    parts = np.fromiter(chain.from_iterable(pairs), np.float64, 2 * len(pairs))
    return (parts.view(np.complex128), others) if pairs else None


@lru_cache(maxsize=128)
def _other_fields(before: bytes, after: bytes, max_nesting: int) -> CellDetectRequest:
    return validated(CellDetectRequest, read_object(before + b"[[0,0]]" + after, max_nesting))
