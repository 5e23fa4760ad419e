"""JSON bodies, read so that samples never become a tree of Python objects.

Objects and scalars are decoded at once. A list stays text, a `JsonList`, until the reader of its
field says whether it holds samples or a few items.

Decoding into msgspec's typed structures would be shorter. But it builds an object for each sample,
some 20 times the size of a body of empty lists, keeps the last of two equal fields in silence,
cannot tell a vector from a matrix in one union, and reports NaN by byte and not by position.
"""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from anmf.errors import InvalidInputError, LimitError

MAX_NESTING = 16
# Far above the largest valid body, a bank of 1024 encoded vectors of three fields each.
_MAX_FIELDS = 16_384
_MAX_ITEM_COMMAS = 2**21
_QUOTED_LENGTH = 40

_split_object = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_split_list = msgspec.json.Decoder(list[msgspec.Raw]).decode
_FAULT_OFFSET = re.compile(r"\(byte (\d+)\)")
_NON_FINITE_WORD = re.compile(rb"NaN|Infinity|Inf|nan|inf")


@dataclass(frozen=True, slots=True)
class JsonList:
    """The text of a well-formed JSON list, and the levels of nesting that it may use."""

    text: bytes
    levels: int

    def items(self, field: str) -> list[Any]:
        """The items of a short list."""
        if self.text.count(b",") > _MAX_ITEM_COMMAS:
            raise InvalidInputError("invalid_field", f"{field} has too many items")
        items = _split_list(self.text)
        if len(items) > _MAX_FIELDS:
            raise InvalidInputError("invalid_field", f"{field} has too many items: {len(items)}")
        return [_value(bytes(item), self.levels - 1) for item in items]


def read_object(body: bytes, max_nesting: int = MAX_NESTING) -> dict[str, Any]:
    """The fields of the JSON object in `body`, which may be UTF-8, UTF-16 or UTF-32."""
    try:
        return _object(_as_utf8(body), max_nesting)
    except RecursionError:
        raise too_deep() from None
    except UnicodeError:
        raise InvalidInputError(
            "malformed_body", "the body is not text in UTF-8, UTF-16 or UTF-32; expected JSON"
        ) from None


def unfolded(value: object, field: str) -> Any:
    """`value` with every `JsonList` in it read, as items and not as samples."""
    unread = _unread_items(value)
    if unread > _MAX_FIELDS:
        raise InvalidInputError("invalid_field", f"{field} has too many items")
    return _unfolded(value, field) if unread else value


def _unread_items(value: object) -> int:
    if isinstance(value, dict | list):
        return sum(map(_unread_items, value.values() if isinstance(value, dict) else value))
    return value.text.count(b",") + value.text.count(b"[") if isinstance(value, JsonList) else 0


def _unfolded(value: object, field: str) -> Any:
    if isinstance(value, dict):
        return {name: _unfolded(member, field) for name, member in value.items()}
    items = value.items(field) if isinstance(value, JsonList) else value
    return [_unfolded(item, field) for item in items] if isinstance(items, list) else value


def too_deep() -> LimitError:
    return LimitError(
        "nesting_too_deep",
        "the body nests lists and objects deeper than the limit (max_nesting); "
        "no valid request needs more than 5 levels",
    )


def describe(value: object) -> str:
    """What came, in a few words, without echoing an array."""
    if isinstance(value, JsonList | list | tuple):
        return "a list"
    if isinstance(value, Mapping):
        return "an object"
    if isinstance(value, float) and not math.isfinite(value):
        return "a number that is not finite"
    if not isinstance(value, str | int | float | None):
        return "an array"
    text = json.dumps(value[: _QUOTED_LENGTH + 1] if isinstance(value, str) else value)
    return text if len(text) <= _QUOTED_LENGTH else f"{text[:_QUOTED_LENGTH]}..."


def _as_utf8(body: bytes) -> bytes:
    encoding = json.detect_encoding(body)
    return body if encoding == "utf-8" else body.decode(encoding).encode()


def _value(text: bytes, levels: int) -> Any:
    opening = text[:1]
    if opening == b"[":
        if levels < 1:
            raise too_deep()
        return JsonList(text, levels)
    if opening == b"{":
        return _object(text, levels)
    try:
        return msgspec.json.decode(text)
    except msgspec.ValidationError:  # a number beyond the range of a double
        return math.inf
    except (msgspec.DecodeError, UnicodeError):
        raise InvalidInputError("malformed_body", "the body has an invalid string") from None


def _object(text: bytes, levels: int) -> dict[str, Any]:
    if levels < 1:
        raise too_deep()
    colons = text.count(b":")
    if colons > _MAX_FIELDS:
        raise InvalidInputError(
            "invalid_field",
            f"the body has about {colons} fields; write each sample as [re, im], not as an object",
        )
    text, members = _members(text)
    # The decoder keeps the last of two equal keys in silence, but its colon gives it away.
    if colons != len(members) and colons != len(members) + sum(
        member.count(b":") + key.count(":") for key, member in members.items()
    ):
        raise _duplicate(text, members)
    return {key: _value(member, levels - 1) for key, member in members.items()}


def _members(text: bytes) -> tuple[bytes, dict[str, bytes]]:
    try:
        return text, {key: bytes(member) for key, member in _split_object(text).items()}
    except msgspec.ValidationError as error:
        raise InvalidInputError(
            "invalid_field", f"the body must be a JSON object of named fields: {error}"
        ) from None
    except msgspec.DecodeError as error:
        offset = _FAULT_OFFSET.search(str(error))
        start = max(int(offset[1]) - 4, 0) if offset else len(text)
        word = _NON_FINITE_WORD.search(text, start, start + 13)
        if word is None or not _is_bare(text, word):
            cause = str(error) if text.strip() else "it is empty"
            if offset:
                line = text.count(b"\n", 0, int(offset[1])) + 1
                cause += f", on line {line}"
            raise InvalidInputError("malformed_body", f"the body is not JSON: {cause}") from None
    # NaN and Infinity are not JSON. As an overflow they parse, and are refused by position.
    return _members(text[:start] + text[start:].replace(word[0], b"1e999"))


def _is_bare(text: bytes, word: re.Match[bytes]) -> bool:
    return text[word.start() - 1 : word.start()] in b"[,:- \t\r\n"


def _duplicate(text: bytes, members: Mapping[str, bytes]) -> InvalidInputError:
    # The first few suffice: a valid object has no more.
    suspects = list(members)[:16]
    key = max(suspects, key=lambda key: text.count(msgspec.json.encode(key)))
    return InvalidInputError("duplicate_field", f"the field {describe(key)} is given twice")
