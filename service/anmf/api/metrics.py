"""The `anmf_*` series. No label holds a cell, a raw path or anything else without a bound."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from anmf.model.answers import StoredStatus
from anmf.streaming.activity import Activity
from anmf.streaming.dispatch import Dispatcher
from anmf.streaming.histograms import Spread
from anmf.streaming.lanes import Lane

_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE"})
_SHED_REASONS = ("queued_requests", "queue_wait", "queued_bytes", "viewers")
_LATENCY_BOUNDS = (5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)

_COUNTERS: dict[str, tuple[str, Callable[[Activity], float]]] = {
    "snapshots_accepted": ("Rows taken from batches and frames.", lambda seen: seen.accepted),
    "snapshots_skipped": ("All-zero rows left out.", lambda seen: seen.skipped),
    "frames": ("Frames applied.", lambda seen: seen.frames.total),
    "tests": ("Tests made by frames and detects.", lambda seen: seen.tests),
    "detections": ("Detections reported.", lambda seen: seen.detections),
    "observed_tests": (
        "Rows tested against designs that had not seen them, once a bank vector.",
        lambda seen: seen.observed_tests,
    ),
    "observed_crossings": (
        "Observed tests that crossed their threshold.",
        lambda seen: seen.observed_crossings,
    ),
    "clutter_tests": ("Observed tests without likely targets.", lambda seen: seen.clutter_tests),
    "clutter_crossings": ("False alarms among those tests.", lambda seen: seen.clutter_crossings),
    "stream_missed_events": (
        "Events that slow viewers missed.",
        lambda seen: seen.findings.missed + seen.every_frame.missed,
    ),
}
_GAUGES: dict[str, tuple[str, Callable[[StoredStatus], float | None]]] = {
    "pfa_wanted": ("Configured false-alarm rate.", lambda now: now.pfa),
    "pfa_observed": (
        "Recent achieved rate, without likely targets.",
        lambda now: now.observed_rate,
    ),
    "pfa_observed_upper": (
        "Recent achieved rate, counting every crossing.",
        lambda now: now.observed_rate_upper,
    ),
    "pfa_effective": ("Rate that thresholds are set for.", lambda now: now.effective_pfa),
    "feedback_correction": ("ln(effective / wanted rate).", lambda now: now.feedback_correction),
    "feedback_at_bound": ("1 if feedback can go no further.", lambda now: now.feedback_at_bound),
    "training_correlation": (
        "Between adjacent training rows.",
        lambda now: now.correlation[0] if now.correlation else 0.0,
    ),
    "training_stride": ("Spacing of training rows in use.", lambda now: now.stride),
    "training_guard": ("Guard cells in use on each side.", lambda now: now.guard),
    "training_rows": ("Fewest that a cell was last fitted to.", lambda now: now.training_rows),
    "space_time_adaptation": (
        "1 if an array is adapted in angle and Doppler together.",
        lambda now: now.space_time_adaptation,
    ),
    "cells_ready": ("Cells that can be tested.", lambda now: now.ready_cells),
    "cells_warming": ("Cells with too few snapshots.", lambda now: now.warming_cells),
    "cells_failed": ("Cells with enough snapshots but no sound fit.", lambda now: now.failed_cells),
    "cells_stale": ("Cells with no recent snapshot.", lambda now: now.stale_cells),
    "window_bytes": ("Memory charged for windows and designs.", lambda now: now.window_bytes),
}


class HttpMetrics:
    """Requests, and the state of the process that takes them."""

    def __init__(self, registry: CollectorRegistry, lanes: Iterable[Lane]) -> None:
        self._registry = registry
        self._requests = Counter(
            "anmf_requests", "Requests answered.", ["method", "route", "status"], registry=registry
        )
        self._latency = Histogram(
            "anmf_request_duration_seconds",
            "From a request's headers to its answer.",
            ["method", "route"],
            buckets=_LATENCY_BOUNDS,
            registry=registry,
        )
        self.shed = Counter(
            "anmf_requests_shed", "Requests refused for load.", ["reason"], registry=registry
        )
        for reason in _SHED_REASONS:
            self.shed.labels(reason)
        queued = Gauge(
            "anmf_queued_requests", "Requests waiting or at work.", ["lane"], registry=registry
        )
        for lane in lanes:
            queued.labels(lane.name).set_function(partial(getattr, lane, "queued"))
        # `labels` is dear beside a small detect, so its results are kept.
        self._series: dict[tuple[str, str, int], tuple[Counter, Histogram]] = {}

    def gauge(self, name: str, meaning: str, value: Callable[[], float]) -> None:
        Gauge(f"anmf_{name}", meaning, registry=self._registry).set_function(value)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        key = (method if method in _METHODS else "OTHER", route, status)
        series = self._series.get(key)
        if series is None:
            series = self._series[key] = self._requests.labels(*key), self._latency.labels(*key[:2])
        series[0].inc()
        series[1].observe(seconds)


class ChannelMetrics(Collector):
    """Read at each scrape from the channels that exist, so series leave with their channel."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._activities = dispatcher.activities

    def collect(self) -> Iterator[Metric]:
        statuses = self._dispatcher.engine.cached_statuses() if self._dispatcher.loaded else []
        active = {status.channel: self._activities.of(status.channel) for status in statuses}
        yield GaugeMetricFamily("anmf_channels", "Channels in this process.", len(statuses))
        yield from self._counters(active)
        yield from self._fits(active)
        for name, (meaning, read) in _GAUGES.items():
            gauge = GaugeMetricFamily(f"anmf_{name}", meaning, labels=["channel"])
            for status in statuses:
                if (value := read(status)) is not None:
                    gauge.add_metric([status.channel], float(value))
            yield gauge

    def _counters(self, active: dict[str, Activity]) -> Iterator[Metric]:
        stateless = {
            "tests": self._activities.stateless_tests,
            "detections": self._activities.stateless_detections,
        }
        for name, (meaning, read) in _COUNTERS.items():
            counter = CounterMetricFamily(f"anmf_{name}", meaning, labels=["channel"])
            for channel, activity in active.items():
                counter.add_metric([channel], read(activity))
            if name in stateless:
                counter.add_metric([""], stateless[name])
            yield counter

    def _fits(self, active: dict[str, Activity]) -> Iterator[Metric]:
        seconds = HistogramMetricFamily("anmf_fit_duration_seconds", "Fitting time of a write.")
        iterations = HistogramMetricFamily("anmf_fit_iterations", "Iterations a fitted cell.")
        rho = HistogramMetricFamily("anmf_rho", "Designed regularisation.", labels=["channel"])
        threshold = HistogramMetricFamily(
            "anmf_threshold", "Designed thresholds.", labels=["channel"]
        )
        failures = CounterMetricFamily(
            "anmf_fit_failures", "Cell fits that failed.", labels=["channel", "cause"]
        )
        _add(seconds, self._activities.fit_seconds)
        _add(iterations, self._activities.fit_iterations)
        for channel, activity in active.items():
            _add(rho, activity.rho, channel)
            _add(threshold, activity.threshold, channel)
            for cause, count in tuple(activity.failures.items()):
                failures.add_metric([channel, cause], count)
        yield from (seconds, iterations, rho, threshold, failures)


def _add(family: HistogramMetricFamily, spread: Spread, *labels: str) -> None:
    counts, total = spread.totals()
    buckets = [(floatToGoString(bound), count) for bound, count in counts.items()]  # type: ignore[no-untyped-call]
    family.add_metric(labels, buckets, total)
