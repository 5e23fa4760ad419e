"""Who may call: the API key, and the origin of a browser's write."""

import hashlib
import hmac
from collections.abc import Collection, Mapping

from anmf.api.problems import HttpError
from anmf.codecs.documents import describe

Headers = Mapping[bytes, bytes]


class KeyCheck:
    """Compares digests, so that the time taken tells nothing of the key, not even its length."""

    def __init__(self, key: str) -> None:
        self._digest = hashlib.sha256(key.encode()).digest()

    def __call__(self, headers: Headers) -> None:
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        matches = hmac.compare_digest(hashlib.sha256(token.strip()).digest(), self._digest)
        if not (matches and scheme.lower() == b"bearer"):
            raise HttpError(
                401,
                "unauthorized",
                "the API key is missing or wrong; send the header `Authorization: Bearer KEY`",
                {"WWW-Authenticate": "Bearer"},
            )


def check_origin(headers: Headers, allowed: Collection[str]) -> None:
    """Refuse a write that a page of another site made a browser send.

    A page cannot set `Sec-Fetch-Site`, nor add `X-Forwarded-Host` without a preflight, which this
    service never grants. Callers that are not browsers send no `Origin`.
    """
    origin = headers.get(b"origin")
    if origin is None:
        return
    origin = origin.lower()
    if origin.decode("latin-1") in allowed:
        return
    site = headers.get(b"sec-fetch-site")
    if site is not None:
        if site == b"same-origin":
            return
    else:
        forwarded = headers.get(b"x-forwarded-host", b"").partition(b",")[0].strip()
        host = origin.partition(b"://")[2]
        if host and host in (headers.get(b"host", b"").lower(), forwarded.lower()):
            return
    raise HttpError(
        403,
        "foreign_origin",
        f"a write from the web page at {describe(origin.decode('latin-1'))} is refused; "
        "if that is this service's address behind a proxy, list it in allowed_origins",
    )
