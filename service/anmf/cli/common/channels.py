"""A channel to send frames to, in this process or on a server, answering alike."""

import os
import re
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from pydantic import ValidationError

from anmf.channel import Channel
from anmf.client import Client, FrameResult
from anmf.config.channel import ChannelConfig
from anmf.errors import AnmfError, ConflictError, InvalidInputError, NotFoundError

# A frame of long space-time snapshots can take minutes.
_LONGEST_FRAME_SECONDS = 1800


@dataclass(frozen=True)
class Receiver:
    _send: Callable[[NDArray[Any], float | None], FrameResult]
    status: Callable[[], Mapping[str, Any]]

    def __call__(self, frame: NDArray[Any], time: float | None = None) -> FrameResult:
        """The frame's answer, with its maps."""
        return self._send(frame, time)


def checked_config(**fields: Any) -> ChannelConfig:
    """A configuration, or a refusal that names the option. None stands for the default."""
    try:
        return ChannelConfig.model_validate({k: v for k, v in fields.items() if v is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        detail = fault["msg"].removeprefix("Value error, ")
        if path := fault["loc"]:
            name = str(path[-1] if path[0] in ("training", "geometry") else path[0])
            name = re.sub("-(m|hz)$", "", name.replace("_", "-")).replace("block", "training-block")
            subject = "a steering value" if name == "steering" else f"--{name}"
            detail = f"{subject} is {fault['input']!r}: {detail.lower()}"
        raise InvalidInputError("bad_option", detail) from error


def local_channel(config: ChannelConfig) -> Receiver:
    channel = Channel(**config.answer())
    return Receiver(partial(channel.send_frame, maps=True), channel.status)


@contextmanager
def remote_channel(
    url: str, name: str, config: ChannelConfig, *, keep: bool, resume: bool = False
) -> Iterator[Receiver]:
    """A new channel on a server. With `resume`, one that exists is used if it is the same."""
    with Client(url, api_key=_api_key(), timeout=_LONGEST_FRAME_SECONDS) as client:
        found = _configuration(client, name)
        if found and not (resume and found == config.answer()):
            raise ConflictError(
                "channel_exists",
                f"channel {name!r} already exists on the server: choose another name, or delete it",
            )
        client.configure(name, **config.model_dump(mode="json"))
        try:
            yield Receiver(
                lambda frame, time: client.send_frame(name, frame, maps=True, time=time),
                lambda: client.status(name),
            )
        finally:
            if not keep:
                _delete(url, name)


def scratch_name(prefix: str) -> str:
    return f"{prefix}-{secrets.token_hex(4)}"


def _configuration(client: Client, name: str) -> Mapping[str, Any] | None:
    try:
        return client.configuration(name)
    except NotFoundError:
        return None
    except AnmfError as error:
        if error.code == "unauthorized":
            raise AnmfError(error.code, "the server wants its key in ANMF_API_KEY") from error
        raise


def _delete(url: str, name: str) -> None:
    """Briefly and quietly: a server that has gone must not hide the results, or the first error."""
    with (
        suppress(AnmfError),
        Client(url, api_key=_api_key(), timeout=10, retry_seconds=2) as client,
    ):
        client.delete_channel(name)


def _api_key() -> str | None:
    """From the variables that `anmf serve` reads."""
    if key := os.environ.get("ANMF_API_KEY"):
        return key
    path = os.environ.get("ANMF_API_KEY_FILE")
    try:
        return Path(path).read_text(encoding="utf-8-sig", errors="replace") if path else None
    except OSError as error:
        detail = f"cannot read ANMF_API_KEY_FILE, {path!r}: {error.strerror}"
        raise InvalidInputError("invalid_key", detail) from error
