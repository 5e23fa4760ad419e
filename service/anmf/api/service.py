"""What the routes share: the engine behind its queues, and what HTTP adds to it."""

from prometheus_client import CollectorRegistry

from anmf.api.bodies import BodyReader
from anmf.api.metrics import ChannelMetrics, HttpMetrics
from anmf.api.settings import MIB, Settings
from anmf.storage import Store
from anmf.streaming.dispatch import Dispatcher
from anmf.streaming.limits import Limits


class Service(Dispatcher):
    def __init__(self, settings: Settings, store: Store, registry: CollectorRegistry) -> None:
        super().__init__(
            store,
            engine_limits(settings),
            max_queued=settings.max_queued_requests,
            max_wait=settings.max_queue_seconds,
        )
        self.settings = settings
        self.registry = registry
        self.bodies = BodyReader(settings)
        self.metrics = HttpMetrics(registry, self.lanes)
        self.viewers = 0

        registry.register(ChannelMetrics(self))
        gauge = self.metrics.gauge
        gauge("ready", "1 if /readyz answers 200.", lambda: self.started and self.store_up)
        gauge(
            "store_shards_away",
            "Shards of the store that do not answer.",
            lambda: store.shards_away() if self.loaded else 0,
        )
        gauge("queued_bytes", "Large bodies in progress.", lambda: self.bodies.held_bytes)
        gauge("stream_viewers", "Open event streams.", lambda: self.viewers)
        gauge("window_limit_bytes", "Budget for windows.", lambda: settings.max_window_mib * MIB)


def engine_limits(settings: Settings) -> Limits:
    return Limits(
        max_channels=settings.max_channels,
        max_window_bytes=round(settings.max_window_mib * MIB),
        max_work_seconds=settings.max_work_seconds,
        design_cache_bytes=round(settings.design_cache_mib * MIB),
        stale_after_seconds=settings.stale_after_seconds,
    )
