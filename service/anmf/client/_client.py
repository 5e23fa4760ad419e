"""One method a route."""

import random
import time
from collections.abc import Generator
from contextlib import closing
from typing import Any, Self

import httpx
import msgspec
from numpy.typing import ArrayLike

from anmf import errors
from anmf.client._connection import Connection
from anmf.client._wire import query, read, route, server_sent_events
from anmf.codecs.arguments import (
    Steering,
    Time,
    configuration_body,
    encoded,
    json_body,
    npy_body,
    samples,
    steering_value,
    time_text,
)
from anmf.model.answers import CellState, DetectionEvent, FrameResult, Gap, IngestResult, Result
from anmf.model.options import Estimator, ThresholdRule


class Client:
    """One connection pool to the service at `url`, safe to share between threads.

    A request that meets a broken connection or an overloaded service is sent again, for up to
    `retry_seconds`. A write keeps one idempotency key over its tries, so it is applied once.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float = 120.0,
        retry_seconds: float = 15.0,
    ) -> None:
        self._connection = Connection(
            url, api_key=api_key, timeout=timeout, retry_seconds=retry_seconds
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def configure(self, channel: str, *, dimension: int, **fields: Any) -> dict[str, Any]:
        """Create or change a channel; return its full configuration with any `warnings`.

        `fields` are those of the HTTP configuration. `steering` may be an (M, N) array.
        """
        body = configuration_body(dimension=dimension, **fields)
        return read(self._connection.write("PUT", route(channel), body), dict[str, Any])

    def configuration(self, channel: str) -> dict[str, Any]:
        return read(self._connection.request("GET", route(channel)), dict[str, Any])

    def channels(self) -> list[dict[str, Any]]:
        """The status of every channel."""
        answer = read(self._connection.request("GET", "/v1/channels"), dict[str, Any])
        return list(answer["channels"])

    def status(self, channel: str) -> dict[str, Any]:
        """The achieved false-alarm rate beside the wanted one, cells, frame rate and latency."""
        return read(self._connection.request("GET", route(channel, "status")), dict[str, Any])

    def delete_channel(self, channel: str) -> None:
        self._connection.request("DELETE", route(channel))

    def cell(self, channel: str, cell: int) -> CellState:
        return read(self._connection.request("GET", route(channel, "cells", cell)), CellState)

    def delete_cell(self, channel: str, cell: int) -> None:
        self._connection.write("DELETE", route(channel, "cells", cell))

    def send_snapshots(
        self, channel: str, cell: int, snapshots: ArrayLike, *, idempotency_key: str | None = None
    ) -> IngestResult:
        """Add (n, N) secondary snapshots to a cell's window."""
        path = route(channel, "cells", cell, "snapshots")
        body = npy_body(samples(snapshots, "snapshots"))
        return read(self._connection.write("POST", path, body, idempotency_key), IngestResult)

    def send_frame(
        self,
        channel: str,
        frame: ArrayLike,
        *,
        maps: bool = False,
        time: Time | None = None,
        idempotency_key: str | None = None,
    ) -> FrameResult:
        """Test a frame for the whole bank, and feed the windows from it.

        It is shaped (cells, N), or (cells, elements, N) for an array. `time` is that of its
        measurement; without it, the service takes that of its arrival.
        """
        path = route(channel, "frames") + query(maps=maps and "true", time=time_text(time))
        body = npy_body(samples(frame, "frame"))
        return read(self._connection.write("POST", path, body, idempotency_key), FrameResult)

    def detect(
        self,
        channel: str,
        cell: int,
        primary: ArrayLike,
        steering: Steering,
        *,
        pfa: float | None = None,
        scr_db: float | None = None,
    ) -> Result:
        """Test one vector in a cell. `steering` is a vector, or such as `{"doppler": 0.25}`."""
        body = json_body(
            primary=encoded(samples(primary, "primary")),
            steering=steering_value(steering),
            pfa=pfa,
            scr_db=scr_db,
        )
        return read(
            self._connection.request("POST", route(channel, "cells", cell, "detect"), body), Result
        )

    def detect_stateless(
        self,
        secondary: ArrayLike,
        primary: ArrayLike,
        steering: Steering,
        *,
        estimator: Estimator | None = None,
        pfa: float | None = None,
        threshold_rule: ThresholdRule | None = None,
        rho: float | None = None,
        scr_db: float | None = None,
    ) -> Result:
        """Fit (n, N) `secondary` and test `primary`. The service keeps nothing."""
        body = json_body(
            secondary=encoded(samples(secondary, "secondary")),
            primary=encoded(samples(primary, "primary")),
            steering=steering_value(steering),
            estimator=estimator,
            pfa=pfa,
            threshold_rule=threshold_rule,
            rho=rho,
            scr_db=scr_db,
        )
        return read(self._connection.request("POST", "/v1/detect", body), Result)

    def events(
        self, channel: str, *, every_frame: bool = False
    ) -> Generator[DetectionEvent | Gap, None, None]:
        """The channel's detections from this call on, until the channel is deleted.

        With `every_frame`, a frame that found nothing gives an event too, as a tracker needs.
        The stream resumes after a broken connection; what could not be recovered is a `Gap`.
        """
        path = route(channel, "events") + query(every_frame=every_frame and "true")
        return self._follow(path, self._connection.request("GET", path, stream=True))

    def _follow(
        self, path: str, response: httpx.Response
    ) -> Generator[DetectionEvent | Gap, None, None]:
        resume: dict[str, str] = {}
        while True:
            with closing(response):
                for event in server_sent_events(response):
                    if "id" in event:
                        resume["Last-Event-ID"] = event["id"]
                    kind, data = event.get("event"), event.get("data", "")
                    if kind == "detections":
                        yield msgspec.json.decode(data, type=DetectionEvent)
                    elif kind == "gap":
                        yield msgspec.json.decode(data, type=Gap)
                    elif kind == "end" and msgspec.json.decode(data)["reason"] == "deleted":
                        return
            time.sleep(random.uniform(0.1, 0.3))
            try:
                response = self._connection.request("GET", path, headers=resume, stream=True)
            except errors.NotFoundError:  # deleted meanwhile, or through another replica
                return
