"""The client under the proxy variables that sites set. Every connection stays on loopback."""

import json
import os
import sys
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import httpx
import pytest

from anmf.client import Client
from anmf.client._proxies import proxies_for


@contextmanager
def listening(host, name):
    """The address of a server that answers every request with its own name."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"from": name}).encode())

        def log_message(self, *_):
            pass

    with HTTPServer((host, 0), Handler) as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"{host}:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def addresses():
    # 127.0.0.2 stands for another machine: only 127.0.0.1 is never proxied.
    with (
        listening("127.0.0.1", "proxy") as proxy,
        listening("127.0.0.1", "service") as local,
        listening("127.0.0.2", "service") as remote,
    ):
        yield {"proxy": proxy, "local": local, "remote": remote}


@pytest.fixture
def set_variables(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setitem(sys.modules, "socksio", None)

    def set_all(variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)

    return set_all


@pytest.mark.parametrize(
    ("variables", "answerer", "is_warned"),
    [
        ({"HTTP_PROXY": "http://PROXY"}, "proxy", False),
        ({"all_proxy": " PROXY "}, "proxy", False),
        ({"HTTP_PROXY": "PROXY", "ALL_PROXY": "socks5://PROXY"}, "proxy", False),
        ({"HTTP_PROXY": "PROXY", "HTTPS_PROXY": "ftp://[", "NO_PROXY": "fd00::/8"}, "proxy", False),
        ({"HTTP_PROXY": "PROXY", "NO_PROXY": "fe80::/10,[::1],a:b,127.0.0.0/8"}, "service", False),
        ({"HTTP_PROXY": "socks4://PROXY", "ALL_PROXY": "PROXY"}, "proxy", True),
        ({"ALL_PROXY": "socks5://user:secret@PROXY"}, "service", True),
        ({"ALL_PROXY": "socks://user:secret@PROXY"}, "service", True),
        ({"HTTP_PROXY": "http://user:secret@127.0.0.1:port"}, "service", True),
        ({"HTTP_PROXY": "http://"}, "service", True),
    ],
    ids=str,
)
def test_a_usable_proxy_is_used_and_no_other_stops_the_client(
    addresses, set_variables, caplog, variables, answerer, is_warned
):
    set_variables({k: value.replace("PROXY", addresses["proxy"]) for k, value in variables.items()})
    with Client(addresses["local"], retry_seconds=0) as client:
        assert client.status("any") == {"from": "service"}
    assert "_PROXY" not in caplog.text
    with Client(addresses["remote"], retry_seconds=0) as client:
        assert client.status("any") == {"from": answerer}
    assert ("_PROXY is not used" in caplog.text) == is_warned
    assert "secret" not in caplog.text


@pytest.mark.parametrize(
    ("entry", "covered", "not_covered"),
    [
        ("fd00::/8", "http://[fd12::5]:8000", "http://[fe80::5]:8000"),
        ("[fd00::]/8", "http://[fd12::5]", "http://10.0.0.1"),
        ("fd00::5", "http://[fd00:0::5]", "http://[fd00::6]"),
        ("[fd00::5]:8000", "http://[fd00::5]:8000", "http://[fd00::5]:8001"),
        ("10.1.0.0/16", "http://10.1.2.3", "http://10.2.0.0"),
        ("Site.example", "http://radar.site.example", "http://offsite.example"),
        (".site.example", "http://site.example", "http://example"),
        ("*.site.example", "http://radar.site.example", "http://site.example.test"),
        ("radar:80", "http://radar", "http://radar:8000"),
        ("https://radar", "https://radar", "http://radar"),
        ("a.example b.example", "http://b.example", "http://c.example"),
    ],
)
def test_what_no_proxy_covers(set_variables, entry, covered, not_covered):
    set_variables({"ALL_PROXY": "127.0.0.1:1", "NO_PROXY": f"other.test, {entry},"})
    assert proxies_for(httpx.URL(covered)) == {}
    assert proxies_for(httpx.URL(not_covered)) == {"ALL_PROXY": "127.0.0.1:1"}
    set_variables({"NO_PROXY": "other.test,*"})
    assert proxies_for(httpx.URL(not_covered)) == {}
