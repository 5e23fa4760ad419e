"""The Python client, against a real server and through a proxy that misbehaves."""

import subprocess
import sys
import threading
import time
import uuid
from datetime import datetime, timedelta, timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import get_args

import httpx
import numpy as np
import pytest

from anmf import detection, errors
from anmf.client import Client, DetectionEvent, Gap
from anmf.model.options import Estimator
from tests.api.scenes import clutter, tone
from tests.support import textbook
from tests.support.programs import free_port
from tests.support.server import Server

KEY = "a-key-for-tests"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("client"), env={"ANMF_API_KEY": KEY}) as running:
        yield running


@pytest.fixture
def client(server):
    with Client(server.url, api_key=KEY, retry_seconds=120) as connected:
        yield connected


@pytest.fixture
def channel(client):
    name = uuid.uuid4().hex
    client.configure(name, dimension=8, window=32, pfa=1e-3)
    return name


@pytest.fixture
def proxy(server):
    """A client behind a proxy; the faults to commit, in order; the times that requests came."""
    faults, arrivals = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            arrivals.append(time.monotonic())
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            fault = faults.pop(0) if faults else None
            if fault == "busy":
                response = httpx.Response(503, headers={"Retry-After": "1"}, text="<html>")
            else:
                headers = dict(self.headers)
                response = server.http.request(
                    self.command, self.path, content=body, headers=headers
                )
            if fault != "lose the answer":
                self.send_response_only(response.status_code)
                for name, value in response.headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(response.content)

        do_DELETE = do_POST

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.02], daemon=True).start()
        with Client(f"127.0.0.1:{listener.server_port}", api_key=KEY, retry_seconds=120) as client:
            yield client, faults, arrivals
        listener.shutdown()


def test_arrays_go_in_and_the_textbook_answer_comes_out(client):
    rows, primary = clutter(1, 16, 8), clutter(2, 8)
    bank = np.array([tone(0.1, 8), tone(0.3, 8)])
    config = client.configure("bank", dimension=np.int64(8), steering=bank, pfa=np.float32(0.125))
    assert config == client.configuration("bank")
    assert np.array_equal(np.array(config["steering"]) @ [1, 1j], bank)

    state = client.send_snapshots("bank", np.int64(1), np.asfortranarray(rows))
    assert (state.accepted, state.ready, state.designs) == (
        16,
        True,
        client.cell("bank", 1).designs,
    )
    fit = textbook.covariance(rows, state.designs[1].rho, "rte")
    expected = pytest.approx(textbook.statistic(fit, primary, bank[1]), 1e-4)
    assert client.detect("bank", 1, primary, bank[1]).statistic == expected
    stateless = client.detect_stateless(rows, primary, {"doppler": 0.3}, scr_db=0)
    assert stateless.statistic == expected
    assert 0 < stateless.detection_probability < 1

    frame = client.send_frame("bank", np.array([primary, primary], np.complex64), maps=True)
    assert np.isnan(frame.threshold[0]).all()
    assert frame.statistic[1, 1] == expected
    assert client.status("bank")["frames"]["total"] == 1
    client.delete_cell("bank", 1)
    client.delete_channel("bank")
    assert "bank" not in [status["channel"] for status in client.channels()]


@pytest.mark.parametrize("estimator", get_args(Estimator))
def test_the_client_reads_every_estimators_answers(server, client, estimator):
    rows = clutter(1, 40, 8)
    rows[20] += 30 * tone(0.3, 8)
    client.configure(estimator, dimension=8, estimator=estimator, training={"neighbours": 16})
    frame = client.send_frame(estimator, rows)
    assert 20 in [round(plot.cell) for plot in frame.plots]
    assert client.cell(estimator, 20).designs
    assert client.detect(estimator, 20, rows[20], {"doppler": 0.3}, scr_db=10).detected
    alone = client.detect_stateless(rows[:16], rows[20], {"doppler": 0.3}, estimator=estimator)
    assert (alone.detected, alone.estimator) == (True, estimator)
    assert server.http.get(f"/v1/channels/{estimator}/cells/20/diagnostics").is_success


def test_refusals_are_exceptions_of_their_kind(server, client, channel):
    row, steering = clutter(3, 8), {"doppler": 0}
    client.send_snapshots(channel, 0, row)
    cases = [
        (errors.NotFoundError, "channel_not_found", lambda: client.delete_channel("absent")),
        (errors.ConflictError, "cell_not_ready", lambda: client.detect(channel, 0, row, steering)),
        (errors.InvalidInputError, "wrong_shape", lambda: client.send_frame(channel, row.real)),
        (
            errors.InvalidInputError,
            "invalid_sample",
            lambda: client.send_frame(channel, row * np.nan),
        ),
        (
            errors.InvalidInputError,
            "invalid_field",
            lambda: client.configure("x", dimension=8, rho=np.nan),
        ),
        (
            errors.InvalidInputError,
            "invalid_channel_name",
            lambda: client.delete_channel(f"{channel}/cells/0"),
        ),
        (
            errors.FitError,
            "degenerate_window",
            lambda: client.detect_stateless([row] * 9, row, row),
        ),
        (errors.AnmfError, "unauthorized", Client(server.url).channels),
        (
            errors.UnavailableError,
            "unreachable",
            Client(f"127.0.0.1:{free_port()}", retry_seconds=0).channels,
        ),
        (errors.InvalidInputError, "invalid_url", lambda: Client("ftp://127.0.0.1")),
    ]
    for kind, code, call in cases:
        with pytest.raises(kind) as caught:
            call()
        assert (type(caught.value), caught.value.code) == (kind, code)


def test_a_write_whose_answer_is_lost_is_applied_once(client, channel, proxy):
    behind, faults, arrivals = proxy
    faults += ["busy", "lose the answer"]
    state = behind.send_snapshots(channel, 0, clutter(4, 5, 8))
    assert len(arrivals) == 3
    assert arrivals[1] - arrivals[0] >= 1
    assert (state.count, client.cell(channel, 0).count) == (5, 5)

    faults.append("lose the answer")
    behind.delete_channel(channel)
    with pytest.raises(errors.NotFoundError):
        client.status(channel)


def test_a_callers_own_key_covers_its_own_retries(client, channel):
    for _ in range(2):
        client.send_frame(channel, clutter(5, 2, 8), idempotency_key="frame-1")
    assert client.cell(channel, 0).count == 1


def test_a_frames_time_goes_in_any_form(client, channel):
    seconds, zone = 1797706800.25, timezone(timedelta(hours=5, minutes=30))
    forms = [np.float64(seconds), datetime.fromtimestamp(seconds, zone), "2026-12-19T19:00:00.25Z"]
    events = client.events(channel, every_frame=True)
    for form in [*forms, np.datetime64("2026-12-19T19:00:00.250000000")]:
        assert client.send_frame(channel, clutter(5, 2, 8), time=form).time == seconds
        assert next(events).frame_time == seconds
    with pytest.raises(errors.InvalidInputError, match="no offset from UTC"):
        client.send_frame(channel, clutter(5, 2, 8), time=datetime(2026, 12, 19))


def test_a_doppler_in_hertz_draws_a_warning(client, channel):
    rows = clutter(1, 16, 8)
    client.configure(channel, dimension=8, geometry={"prf_hz": 1000})
    client.send_snapshots(channel, 0, rows)
    (warning,) = client.detect(channel, 0, rows[0], {"doppler": 250}).warnings
    assert "hertz" in warning
    assert "0.25" in warning
    assert "hertz" in client.detect_stateless(rows, rows[0], {"doppler": 250}).warnings[0]
    result = client.detect_stateless(rows, rows[0], {"doppler": 0.9})
    assert type(result) is detection.Result
    assert not result.warnings


def test_events_go_on_after_a_restart_and_end_with_the_channel(server, client, channel):
    client.send_snapshots(channel, 0, clutter(6, 32, 8))
    target = 20 * tone(0.25, 8)
    events = client.events(channel)
    client.detect(channel, 0, target, target)
    assert next(events).detections[0].steering_index == 2

    server.kill()
    server.start(wait=False)
    assert next(events) == Gap(missed=None)
    found = client.send_frame(channel, target).detections
    client.delete_channel(channel)
    (last,) = events
    assert isinstance(last, DetectionEvent)
    assert last.detections == found


def test_a_connection_that_the_server_has_closed_costs_no_retry():
    """Nor does one that it closes with a refusal while the body is still on its way."""
    cookies = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self, status=200, body=b"{}"):
            cookies.append(self.headers["Cookie"])
            self.send_response_only(status)
            self.send_header("Content-Length", str(len(body)))
            if self.path.startswith("/radar/v1/channels/sticky"):
                self.send_header("Set-Cookie", "replica=2; Path=/")
            self.end_headers()
            self.wfile.write(body)
            self.close_connection = True

        def do_POST(self):
            self.do_GET(413, b'{"code": "body_too_large", "detail": ""}')

    class Listener(ThreadingHTTPServer):
        def shutdown_request(self, request):
            super().shutdown_request(request)
            closed.release()

    closed = threading.Semaphore(0)
    with Listener(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.02], daemon=True).start()
        with Client(f"127.0.0.1:{listener.server_port}/radar/", retry_seconds=0) as client:
            with pytest.raises(errors.LimitError):
                client.send_frame("sea", np.zeros((2**17, 16), np.complex64))
            for name in ("sea", "sticky", "sea"):
                assert closed.acquire(timeout=60)
                assert client.status(name) == {}
        listener.shutdown()
    assert cookies == [None, None, None, "replica=2"]


def test_importing_the_client_loads_nothing_heavy():
    code = "import sys, anmf.client; print({'numba', 'scipy', 'fastapi'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
