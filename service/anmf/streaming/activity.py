"""What this process has lately done for each channel, for the console and the metrics."""

import time
from collections import Counter, OrderedDict, deque
from dataclasses import replace

import numpy as np
import orjson

from anmf.chain.report import FitReport
from anmf.chain.single import CellResult
from anmf.config.channel import ChannelConfig
from anmf.model import answers
from anmf.model.answers import CellDiagnostics, FrameResult
from anmf.model.samples import Samples
from anmf.streaming.engine import Engine
from anmf.streaming.events import EventLog
from anmf.streaming.histograms import Spread
from anmf.streaming.observer import Observer

_FINDINGS = "detections", "plots", "lasting", "objects"
_PACE_REQUESTS = 256
_PACE_SECONDS = 10.0
_REMEMBERED_CELLS = 1024
_RHO_BOUNDS = (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 0.99)
_THRESHOLD_BOUNDS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_ITERATION_BOUNDS = (1, 3, 10, 30, 100, 300, 1000, 3000)
_FIT_SECONDS_BOUNDS = (1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)


class PaceMeter:
    """The rate and latency of one kind of request."""

    def __init__(self) -> None:
        self.total = 0
        self._latest: deque[tuple[float, float]] = deque(maxlen=_PACE_REQUESTS)

    def answered(self, started: float) -> None:
        self._latest.append((started, time.perf_counter()))

    def summary(self) -> answers.Pace:
        now = time.perf_counter()
        latest = tuple(self._latest)
        ends = [end for _, end in latest if now - end < _PACE_SECONDS]
        latencies = sorted(end - start for start, end in latest)
        return answers.Pace(
            total=self.total,
            per_second=(len(ends) - 1) / (now - ends[0]) if len(ends) > 1 else 0.0,
            latency_p50_seconds=latencies[len(latest) // 2] if latest else None,
            latency_p99_seconds=latencies[len(latest) * 99 // 100] if latest else None,
        )


class Activity:
    """One channel's. Frames are recorded on the writer's thread, and detects on the loop."""

    def __init__(self, channel: str) -> None:
        self._channel = channel
        self._config: ChannelConfig | None = None
        self.frames, self.batches, self.detects = PaceMeter(), PaceMeter(), PaceMeter()
        # Two logs, so that each numbers its events by one, and empty frames push out no finding.
        self.findings, self.every_frame = EventLog(), EventLog()
        self.latest_frame: answers.LatestMap | None = None
        self.primaries: OrderedDict[int, tuple[float, Samples]] = OrderedDict()
        """The time and the primary of each cell's latest `detect`, oldest first."""
        self.tests = self.detections = 0
        self.accepted = self.skipped = 0
        self.observed_tests = self.observed_crossings = 0
        self.clutter_tests = self.clutter_crossings = 0
        self.failures: Counter[str] = Counter(degenerate=0, not_converged=0, rho_too_small=0)
        self.rho, self.threshold = Spread(_RHO_BOUNDS), Spread(_THRESHOLD_BOUNDS)

    def record_frame(self, answer: FrameResult) -> None:
        now = time.time()
        self.frames.total += 1
        self.tests += answer.tested
        if answer.statistic is not None and answer.threshold is not None:
            self.latest_frame = answers.LatestMap(
                source="frame",
                time=now,
                frame=self.frames.total,
                cells=list(range(len(answer.statistic))),
                statistic=answer.statistic,
                threshold=answer.threshold,
                frame_time=answer.time,
                plots=answer.plots,
                lasting=answer.lasting,
                objects=answer.objects,
                integrated_frames=answer.integrated_frames,
            )
        event = answers.DetectionEvent(
            channel=self._channel,
            sequence=0,
            time=now,
            source="frame",
            frame=self.frames.total,
            detections=answer.detections,
            frame_time=answer.time,
            plots=answer.plots,
            omitted_detections=answer.omitted_detections,
            omitted_plots=answer.omitted_plots,
            lasting=answer.lasting,
            objects=answer.objects,
            integrated_frames=answer.integrated_frames,
        )
        self._publish(event)

    def record_detect(self, cell: int, primary: Samples, outcome: CellResult) -> None:
        result, now = outcome.result, time.time()
        self.detects.total += 1
        self.tests += 1
        self.primaries.pop(cell, None)
        self.primaries[cell] = (now, primary)
        if len(self.primaries) > _REMEMBERED_CELLS:
            self.primaries.popitem(last=False)
        if result.detected:
            found = answers.Detection(
                cell, outcome.steering_index, result.statistic, result.threshold, result.p_value
            )
            self._publish(answers.DetectionEvent(self._channel, 0, now, "detect", None, [found]))

    def follow(self, config: ChannelConfig | None) -> None:
        """Drop the tests that a new configuration would misread."""
        if config is not self._config and config != self._config:
            self.latest_frame, self.primaries = None, OrderedDict()
        self._config = config

    def events(self, every_frame: bool) -> EventLog:
        return self.every_frame if every_frame else self.findings

    def close(self, reason: str) -> None:
        self.findings.close(reason)
        self.every_frame.close(reason)

    def map_of_detects(self, engine: Engine) -> answers.LatestMap:
        latest = self.primaries.copy()
        rows = engine.bank_tests(self._channel, {cell: latest[cell][1] for cell in sorted(latest)})
        return answers.LatestMap(
            source="detect" if rows else None,
            time=max((latest[cell][0] for cell in rows), default=None),
            frame=None,
            cells=list(rows),
            statistic=np.array([statistic for statistic, _ in rows.values()]),
            threshold=np.array([threshold for _, threshold in rows.values()]),
        )

    def inspect_cell(self, engine: Engine, cell: int) -> CellDiagnostics:
        frame = self.latest_frame
        detected_at, primary = self.primaries.get(cell, (0.0, None))
        if primary is not None and len(primary) != engine.config(self._channel).dimension:
            detected_at, primary = 0.0, None  # the channel changed while it was being tested
        found = engine.inspect_cell(self._channel, cell, primary)
        if (
            frame is None
            or detected_at > (frame.time or 0.0)
            or np.isnan(frame.statistic[cell : cell + 1]).all()
        ):
            return found
        return replace(found, statistic=frame.statistic[cell], threshold=frame.threshold[cell])

    def _publish(self, event: answers.DetectionEvent) -> None:
        self.detections += len(event.detections)
        found = {name: getattr(event, name) for name in _FINDINGS}
        fields = vars(event) | {  # written out once for both logs
            name: orjson.Fragment(orjson.dumps(rows)) for name, rows in found.items()
        }
        self.every_frame.append(fields)
        if any(found.values()):
            self.findings.append(fields)


class Activities(Observer):
    """Every channel's activity. The engine calls the observer's methods on its writers' threads."""

    def __init__(self) -> None:
        self._channels: dict[str, Activity] = {}
        self.fit_seconds = Spread(_FIT_SECONDS_BOUNDS)
        self.fit_iterations = Spread(_ITERATION_BOUNDS)
        self.stateless_tests = self.stateless_detections = 0

    def of(self, channel: str) -> Activity:
        return self._channels.get(channel) or self._channels.setdefault(channel, Activity(channel))

    def names(self) -> list[str]:
        return list(self._channels)

    def remove(self, channel: str, reason: str) -> None:
        if activity := self._channels.pop(channel, None):
            activity.close(reason)

    def framed(self, channel: str, config: ChannelConfig, frame: FrameResult) -> None:
        activity = self.of(channel)
        activity.follow(config)
        activity.record_frame(frame)

    def batched(self, channel: str) -> None:
        self.of(channel).batches.total += 1

    def lost(self, channel: str) -> None:
        activity = self.of(channel)
        activity.findings.append(None)
        activity.every_frame.append(None)

    def ingested(self, channel: str, accepted: int, skipped: int) -> None:
        activity = self.of(channel)
        activity.accepted += accepted
        activity.skipped += skipped

    def fitted(self, channel: str, report: FitReport) -> None:
        activity = self.of(channel)
        activity.failures.update(report.failures)
        activity.rho.observe(report.rho)
        activity.threshold.observe(report.threshold)
        self.fit_seconds.observe(np.array(report.seconds))
        self.fit_iterations.observe(report.iterations)

    def scored(self, channel: str, tests: int, crossings: int) -> None:
        activity = self.of(channel)
        activity.observed_tests += tests
        activity.observed_crossings += crossings

    def scored_clutter(self, channel: str, tests: int, crossings: int) -> None:
        activity = self.of(channel)
        activity.clutter_tests += tests
        activity.clutter_crossings += crossings
