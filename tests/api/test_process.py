"""Starting, being killed, and draining."""

import asyncio
import json
import logging
import socket
from contextlib import closing
from functools import partial

import pytest
import uvicorn
from starlette.responses import Response
from uvicorn.server import ServerState

from anmf.api.protocol import Http1Protocol
from anmf.api.server import announce
from anmf.api.settings import load_settings, unknown_variables
from tests.api.scenes import clutter
from tests.api.wire import answer, detect, feed, npy, open_request, read_answer
from tests.support.server import Server
from tests.support.waiting import eventually

CHANNEL = "/v1/channels/sea"


def test_the_default_store_survives_kill_9_and_sigterm_drains(tmp_path):
    server = Server(tmp_path, arguments=["--drain-seconds", "300"])
    del server.env["ANMF_STORE"]
    server.env["HOME"] = str(tmp_path)
    with server:
        check_restart(server)
        check_drain(server)


def check_restart(server):
    http, frame = server.http, npy(clutter(1, 3, 8))

    def send_frame():
        return answer(
            http.post(f"{CHANNEL}/frames", content=frame, headers={"Idempotency-Key": "1"})
        )

    def observed():
        return [
            answer(http.get(CHANNEL)),
            answer(http.get(f"{CHANNEL}/cells/2")),
            detect(http, CHANNEL, 2, clutter(2, 8), {"doppler": 0.25}),
            detect(http, CHANNEL, 2, clutter(2, 8), {"angle_deg": 10}),
            send_frame(),
        ]

    answer(http.put(CHANNEL, json={"dimension": 8, "pfa": 0.01}), 201)
    for batch in clutter(3, 3, 7, 8):
        feed(http, CHANNEL, 2, batch)
    send_frame()
    before = observed()
    server.kill()
    # A request that comes before the service is ready waits for it.
    server.start(wait=False).wait_until("/healthz")
    assert observed() == before
    assert list(server.folder.rglob("anmf/anmf.db"))


def check_drain(server):
    http = server.http
    config = {"dimension": 4, "pfa": 0.5, "estimator": "rscm", "steering": {"doppler_bins": 1024}}
    config |= {"training": {"neighbours": 8}, "search": False}
    answer(http.put("/v1/channels/loud", json=config), 201)
    stuck = open_request(server, "GET", "/v1/channels/loud/events", {})
    watching = open_request(server, "GET", f"{CHANNEL}/events", {})
    eventually(lambda: server.metric("anmf_stream_viewers") == 2)
    # More events than a socket buffers, for a viewer that reads none.
    loud = [http.post("/v1/channels/loud/frames", content=npy(f)) for f in clutter(4, 10, 24, 4)]
    assert sum(len(frame.content) for frame in loud) > 1e7

    body = npy(clutter(5, 4, 8))
    headers = {"Content-Length": len(body), "Expect": "100-continue"}
    writing = open_request(server, "POST", f"{CHANNEL}/cells/9/snapshots", headers)
    assert b"100 Continue" in writing.recv(100)
    server.process.terminate()
    assert '{"reason":"shutdown"}' in read_answer(watching).text
    writing.sendall(body)
    assert answer(read_answer(writing))["accepted"] == 4
    with stuck:
        assert server.process.wait(60) == 0
    assert {json.loads(line)["level"] for line in server.logs().splitlines()} == {"info"}


def test_a_start_up_fault_is_one_clear_line(server, tmp_path):
    damaged = tmp_path / "damaged.db"
    damaged.write_bytes(b"not a database" * 1000)
    faults = {
        f"port {server.port}: address already in use": {"port": server.port},
        "in use by another": {"store": server.store},
        "damaged": {"store": f"sqlite:///{damaged}"},
        "--max-body-mib (ANMF_MAX_BODY_MIB) is 'lots'": {"env": {"ANMF_MAX_BODY_MIB": "lots"}},
    }
    for words, options in faults.items():
        (line,) = Server(tmp_path, **options).fail_to_start().splitlines()
        assert line.startswith("anmf: ")
        assert words in line
    assert damaged.read_bytes() == b"not a database" * 1000


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(
    "offer",
    [
        "connection: upgrade, http2-settings\r\nupgrade: h2c\r\nhttp2-settings: ",
        "UPGRADE:H2C \r\nConnection: keep-alive,Upgrade",
        "Connection: Upgrade\r\nUpgrade: h2c, TLS/1.2\r\nUpgrade: websocket",
    ],
)
def test_an_offer_to_upgrade_loses_no_body_however_it_arrives(server, make_channel, offer, chunked):
    body = json.dumps({"dimension": 4, "pfa": 0.125})
    framed = f"Content-Length: {len(body)}\r\n\r\n{body}"
    if chunked:
        framed = f"Transfer-Encoding: chunked\r\n\r\n{len(body):x}\r\n{body}\r\n0\r\n\r\n"
    channel = make_channel(dimension=4)
    request = f"PUT {channel} HTTP/1.1\r\nHost: test\r\n{offer}\r\n{framed}".encode()
    last = f"GET {channel} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n".encode()
    for cut in (request.lower().index(b"h2c"), request.index(b"\r\n\r\n") + 4, len(request)):
        with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
            connection.sendall(request[:cut])
            answer(server.http.get("/healthz"))  # by then the server has read the first part
            connection.sendall(request[cut:] + request + last)
            answers = connection.makefile("rb").read()
        assert answers.count(b"HTTP/1.1 200") == answers.count(b'"pfa":0.125') == 3


@pytest.mark.parametrize("sent", [b"", b"GET / HT", b"GET / HTTP/1.1\r\n\r\nGET / HTTP/1.1\r\nA"])
def test_a_connection_whose_headers_never_end_is_closed(sent):
    async def scenario():
        config = uvicorn.Config(Response(), timeout_keep_alive=0.05, log_config=None)
        protocol = partial(Http1Protocol, config, ServerState(), {})
        async with await asyncio.get_running_loop().create_server(protocol, "127.0.0.1") as http:
            reader, writer = await asyncio.open_connection(*http.sockets[0].getsockname())
            with closing(writer):
                writer.write(sent)
                return await asyncio.wait_for(reader.read(), 60)

    assert asyncio.run(scenario()).count(b"HTTP/1.1 200") <= sent.count(b"\r\n\r\n")


def test_an_option_overrides_its_variable(monkeypatch):
    monkeypatch.setenv("ANMF_PORT", "1234")
    monkeypatch.setenv("ANMF_THREADS", "3")
    settings = load_settings({"port": "4321"})
    assert (settings.port, settings.threads) == (4321, 3)


@pytest.mark.parametrize(
    ("address", "guarded", "warns"),
    [("0.0.0.0", False, True), ("0.0.0.0", True, False), ("::1", False, False)],
)
def test_listening_beyond_loopback_without_a_key_warns(caplog, address, guarded, warns):
    with caplog.at_level(logging.WARNING, "anmf"):
        announce(address, 8000, "memory", guarded=guarded)
    assert ("without an API key" in caplog.text) == warns


def test_what_kubernetes_sets_for_a_service_named_anmf_is_passed_over(monkeypatch):
    before = unknown_variables()
    for name in ("PORT", "PORT_80_TCP", "REDIS_PORT"):
        monkeypatch.setenv(f"ANMF_{name}", "tcp://10.0.0.11:80")
    for name in ("SERVICE_HOST", "SERVICE_PORT_HTTP", "PORT_80_TCP_ADDR", "REDIS_SERVICE_PORT"):
        monkeypatch.setenv(f"ANMF_{name}", "80")
    assert (load_settings({}).port, load_settings({"port": "81"}).port) == (8000, 81)
    assert unknown_variables() == before
