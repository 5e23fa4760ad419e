"""Radar detection with the adaptive normalised matched filter."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from anmf.channel import Channel

__all__ = ["Channel"]


def __getattr__(name: str) -> Any:
    # It imports NumPy and SciPy, which `anmf --help` should not wait for.
    if name != "Channel":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from anmf.channel import Channel

    return Channel


def __dir__() -> list[str]:
    return [*globals(), *__all__]
