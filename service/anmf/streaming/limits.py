"""The limits of one engine."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """What one engine takes on."""

    max_channels: int = 1024
    max_window_bytes: int = 2 * 2**30
    """Over all channels; see `ChannelConfig.cell_bytes`."""
    max_work_seconds: float = 600.0
    """Estimated core-seconds of fitting that one request may ask for."""
    design_cache_bytes: int = 32 * 2**20
    """For designs made on demand, over all channels."""
    stale_after_seconds: float = 60.0
    """A cell whose window has had no new snapshot for this long counts as stale."""
