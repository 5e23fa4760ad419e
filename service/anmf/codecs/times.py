"""A frame's time of measurement, as a query gives it."""

import re
from datetime import UTC, datetime

from anmf.codecs.documents import describe
from anmf.errors import InvalidInputError

_SECONDS = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_RFC_3339 = re.compile(
    r"(?P<date>\d{4}-\d\d-\d\d)[T+](?P<minute>\d\d:\d\d):(?P<second>([0-5]\d|60)(\.\d+)?)"
    r"(?P<offset>Z|[+-]\d\d(:?[0-5]\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_EARLIEST = datetime(1, 1, 2, tzinfo=UTC).timestamp()
_LATEST = datetime(9999, 12, 31, tzinfo=UTC).timestamp()
_FORMS = "expected Unix seconds, such as 1797706800.25, or RFC 3339, such as 2026-12-19T19:00:00Z"


def unix_seconds(text: str) -> float:
    # A query's unescaped + arrives as a space.
    plain = text.replace(" ", "+")
    if _SECONDS.fullmatch(plain):
        seconds = float(plain)
    elif not (parts := _RFC_3339.fullmatch(plain)):
        raise _refusal(text, _FORMS)
    elif not parts["offset"]:
        raise _refusal(text, "it has no offset from UTC: end it with Z, or such as +01:00")
    else:
        try:
            minute = datetime.fromisoformat("{date}T{minute}{offset}".format_map(parts).upper())
        except ValueError as error:
            raise _refusal(text, str(error)) from None
        seconds = minute.timestamp() + float(parts["second"])
    if not _EARLIEST <= seconds <= _LATEST:
        raise _refusal(text, "that is outside the years 1 to 9999: give seconds, not milliseconds")
    return seconds


def _refusal(text: str, advice: str) -> InvalidInputError:
    return InvalidInputError("invalid_field", f"time is {describe(text)}; {advice}")
