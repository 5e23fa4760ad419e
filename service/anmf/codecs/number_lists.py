"""Nested JSON lists of numbers to a NumPy array, with no Python step for each number.

Deleting the numbers from the text leaves its outline, such as `[[,],[,]]`. The list is a regular
array of numbers exactly when that equals the outline of some shape, and the first difference
locates a fault. Deleting the brackets instead leaves one flat list to parse.
"""

import math
import re
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from anmf.codecs.documents import JsonList, too_deep
from anmf.errors import InvalidInputError

# The parser holds the GIL, so long lists go to it in blocks and the event loop runs in between.
_BLOCK_BYTES = 2**16
_NUMBER_CHARACTERS = b"0123456789+-.eE \t\r\n"
_STRANGERS = {b"n": "null", b"t": "a boolean", b"f": "a boolean", b'"': "a string"}

_parse_flat = msgspec.json.Decoder(list[float]).decode
_FAULT_INDEX = re.compile(r"\$\[(\d+)\]")


def read_numbers(numbers: JsonList, field: str, expected: str) -> NDArray[np.float64]:
    """The finite numbers of a regular nested list. `expected` ends each message."""
    shape = _shape(numbers, field, expected)
    flat = np.empty(math.prod(shape))
    filled = 0
    for block in _blocks(numbers.text):
        try:
            values = _parse_flat(b"[%b]" % block.translate(None, b"[]"))
        except msgspec.ValidationError as error:
            index = _FAULT_INDEX.search(str(error))
            raise not_finite(field, filled + (int(index[1]) if index else 0), shape) from None
        except msgspec.DecodeError:
            break
        flat[filled : filled + len(values)] = values
        filled += len(values)
    if filled < flat.size:  # `[]` and `[0]` have the same outline
        raise InvalidInputError(
            "wrong_shape",
            f"{field} is empty or holds an empty list, shape {(*shape[:-1], 0)}; {expected}",
        )
    return flat.reshape(shape)


def not_finite(field: str, flat_index: int, shape: Sequence[int]) -> InvalidInputError:
    position = []
    for length in reversed(shape):
        flat_index, index = divmod(flat_index, length)
        position.append(index)
    return InvalidInputError(
        "invalid_sample",
        f"{_at(field, position[::-1])} is NaN, Infinity or beyond 1.8e308; "
        "expected a finite number",
    )


def _blocks(text: bytes) -> Iterator[bytes]:
    """`text` cut at some of its commas."""
    start = 0
    while (end := text.find(b",", start + _BLOCK_BYTES)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _shape(numbers: JsonList, field: str, expected: str) -> list[int]:
    outline = b",".join(
        [part.translate(None, _NUMBER_CHARACTERS) for part in _blocks(numbers.text)]
    )
    head = outline[: numbers.levels + 1]
    depth = len(head) - len(head.lstrip(b"["))
    if depth > numbers.levels:
        raise too_deep()
    if stranger := outline.translate(None, b"[],")[:1]:
        place = _at(field, _position(outline[: outline.index(stranger)], depth))
        came = _STRANGERS.get(stranger, "an object")
        raise InvalidInputError("invalid_sample", f"{place} is {came}; expected a finite number")
    shape, regular = _first_shape(outline, depth)
    if outline != regular:
        raise _irregularity(outline, regular, shape, field, expected)
    return shape


def _first_shape(outline: bytes, depth: int) -> tuple[list[int], bytes]:
    """The shape that the first list of each level implies, and the outline of that shape."""
    shape: list[int] = []
    regular = b""
    for level in range(1, depth + 1):
        end = outline.find(b"]" * level)
        span = (end + level if end >= 0 else len(outline)) - (depth - level)
        length = max(-((1 - span) // (len(regular) + 1)), 1)
        regular = b"[%b%b]" % ((regular + b",") * (length - 1), regular)
        shape.insert(0, length)
    return shape, regular


def _irregularity(
    outline: bytes, regular: bytes, shape: list[int], field: str, expected: str
) -> InvalidInputError:
    depth = len(shape)
    common = min(len(outline), len(regular))
    differs = np.frombuffer(outline, np.uint8, common) != np.frombuffer(regular, np.uint8, common)
    offset = int(differs.argmax())
    position = _position(outline[:offset], depth)
    came_next, due_next = outline[offset : offset + 1], regular[offset : offset + 1]
    if came_next == b"[" or (due_next == b"[" and outline[offset - 1 : offset + 1] != b"[]"):
        came = "a list among numbers" if came_next == b"[" else "a number among lists"
        return InvalidInputError("wrong_shape", f"{_at(field, position)} is {came}; {expected}")

    *parent, seen = position
    closing = b"]" * (depth - len(position))
    rest = outline[offset - len(closing) :].partition(closing + b"]")[0]
    length = 0 if due_next == b"[" else seen + 1 + rest.count(closing + b",")
    return InvalidInputError(
        "wrong_shape",
        f"{field} is ragged: {_at(field, parent)} has length {length} but "
        f"{_at(field, [0] * len(parent))} has length {shape[len(parent)]}; {expected}",
    )


def _position(before: bytes, depth: int) -> list[int]:
    """The indices of the item that follows the outline `before`."""
    position = []
    for level in range(min(before.count(b"[") - before.count(b"]"), depth)):
        separator = b"]" * (depth - level - 1) + b","
        position.append(before.count(separator))
        before = before.rpartition(separator)[2]
    return position


def _at(field: str, position: Sequence[int]) -> str:
    return field + "".join(f"[{index}]" for index in position)
