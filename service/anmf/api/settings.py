"""The settings. Each is an `ANMF_*` variable and, but for the key, an option of `serve`."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from platformdirs import user_state_path
from pydantic import BeforeValidator, Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from anmf.codecs.documents import MAX_NESTING
from anmf.errors import InvalidInputError

MIB = 2**20
PREFIX = "ANMF_"

# Kubernetes sets these for a Service that is named anmf or anmf-something.
_LINK_ADDRESS = re.compile(r"(tcp|udp|sctp)://")
_LINK_VARIABLE = re.compile(r"ANMF_(\w+_)?(SERVICE_(HOST|PORT\w*)|PORT_\d+_(TCP|UDP|SCTP)\w*)")
_ANY_CASE = BeforeValidator(lambda value: str(value).lower())
_Amount = Annotated[float, Field(gt=0, le=1e9)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, frozen=True)

    host: str = Field(default="127.0.0.1", min_length=1, description="Address to listen on.")
    port: int = Field(default=8000, ge=0, le=65535, description="Port; 0 takes a free one.")
    store: str | None = Field(
        default=None,
        min_length=1,
        description="sqlite:///PATH, memory or redis://HOST. "
        "Without it, a SQLite file in the user's state folder.",
    )
    threads: int | None = Field(
        default=None,
        ge=1,
        le=1024,
        description="Threads that fit cells. Without it, the CPU quota.",
    )
    api_key: SecretStr | None = None
    api_key_file: Path | None = Field(
        default=None, description="File with the key that guards /v1, in place of ANMF_API_KEY."
    )
    allowed_origins: str = Field(
        default="", description="Comma-separated browser origins that may write, beyond its own."
    )
    log_level: Annotated[Literal["debug", "info", "warning", "error"], _ANY_CASE] = Field(
        default="info", description="debug, info, warning or error."
    )
    log_format: Annotated[Literal["auto", "json", "text"], _ANY_CASE] = Field(
        default="auto", description="json, text, or auto for text on a terminal."
    )
    access_log: bool = Field(default=False, description="Log a line for each request.")
    max_body_mib: _Amount = Field(default=64, description="Largest request body.")
    max_nesting: int = Field(
        default=MAX_NESTING, ge=5, le=32, description="Deepest nesting of a JSON body."
    )
    max_channels: int = Field(default=1024, ge=1, description="Most channels.")
    max_window_mib: _Amount = Field(
        default=2048, description="Memory for the windows and designs of all channels."
    )
    max_work_seconds: _Amount = Field(
        default=600, description="Estimated core-seconds of fitting that one request may ask for."
    )
    max_queued_requests: int = Field(
        default=256, ge=1, description="Requests of one kind queued for one channel."
    )
    max_queue_seconds: _Amount = Field(
        default=2, description="A queue takes no more while its wait is longer."
    )
    max_queued_mib: _Amount = Field(default=256, description="Memory for all bodies in progress.")
    max_viewers: int = Field(default=128, ge=0, description="Most open event streams.")
    design_cache_mib: _Amount = Field(
        default=32, description="Memory for designs of vectors outside a bank."
    )
    stale_after_seconds: _Amount = Field(
        default=60, description="A cell with no new snapshot for this long counts as stale."
    )
    body_timeout_seconds: _Amount = Field(default=60, description="Time for a body to arrive.")
    drain_seconds: int = Field(
        default=25, ge=1, description="Time to finish requests and exit after SIGTERM."
    )

    def store_url(self) -> str:
        return self.store or f"sqlite:///{user_state_path('anmf', appauthor=False) / 'anmf.db'}"

    def origins(self) -> frozenset[str]:
        listed = self.allowed_origins.lower().replace(",", " ").split()
        return frozenset(origin.rstrip("/") for origin in listed)

    def read_key(self) -> str | None:
        """The API key, if there is one. An empty one is an error, never an open door."""
        if self.api_key_file is None:
            if self.api_key is None:
                return None
            return _checked_key(self.api_key.get_secret_value(), "ANMF_API_KEY")
        if self.api_key is not None:
            raise _invalid("ANMF_API_KEY and a key file are both set; keep one")
        try:
            text = self.api_key_file.read_text("utf-8-sig", errors="replace")
        except OSError as error:
            raise _invalid(
                f"cannot read the key file {self.api_key_file}: {error.strerror}"
            ) from error
        return _checked_key(text, f"the key file {self.api_key_file}")


def load_settings(options: dict[str, Any]) -> Settings:
    """Settings from `options`, then from the environment, then the defaults."""
    if _LINK_ADDRESS.match(os.environ.get(f"{PREFIX}PORT", "")):
        options = {"port": Settings.model_fields["port"].default} | options
    try:
        return Settings(**options)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        raise _invalid(
            f"--{name.replace('_', '-')} ({PREFIX}{name.upper()}) is {fault['input']!r}: "
            f"{fault['msg'].lower()}"
        ) from None


def unknown_variables() -> list[str]:
    """The `ANMF_*` variables that are no setting, such as a misspelt `ANMF_API_KEY`."""
    known = {PREFIX + name.upper() for name in Settings.model_fields}
    return sorted(
        name
        for name, value in os.environ.items()
        if name.startswith(PREFIX) and name.upper() not in known
        if not (_LINK_VARIABLE.fullmatch(name) or _LINK_ADDRESS.match(value))
    )


def _checked_key(text: str, source: str) -> str:
    key = text.strip()
    if not key:
        raise _invalid(f"{source} is empty; give a key, or leave it unset to serve without one")
    if not (key.isascii() and key.isprintable()):
        raise _invalid(f"{source} must be one line of printable ASCII, to fit in a header")
    return key


def _invalid(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_setting", detail)
