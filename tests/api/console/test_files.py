"""How the pages are served, and the API reference."""

import subprocess

import httpx
import pytest
from playwright.sync_api import expect

from tests.api.console.scenes import send_target
from tests.support.programs import free_port, program
from tests.support.waiting import eventually

PROXY = """
defaults
    mode http
    timeout connect 60s
    timeout client 60s
    timeout server 60s
listen radar
    bind 127.0.0.1:{port}
    http-request deny unless {{ path_beg /radar/ }}
    http-request replace-path /radar(/.*) \\1
    server anmf 127.0.0.1:{behind}
"""


@pytest.mark.parametrize(
    ("path", "media_type"),
    [("/", "text/html"), ("/docs", "text/html"), ("/console/main.js", "text/javascript")],
)
def test_files_have_a_strict_policy_and_are_revalidated(server, path, media_type):
    answer = server.http.get(path)
    assert answer.headers["Content-Type"].startswith(media_type)
    policy = answer.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    assert answer.headers["Cache-Control"] == "no-cache"
    again = server.http.get(path, headers={"If-None-Match": answer.headers["ETag"]})
    assert again.status_code == 304
    assert server.http.head(path).status_code == 200


@pytest.mark.parametrize(
    "name", ["none.js", "index.html", "..%2F__init__.py", "%00.js", "x" * 5000 + ".js"], ids=len
)
def test_other_names_are_not_found(server, name):
    answer = server.http.get(f"/console/{name}")
    assert (answer.status_code, answer.json()["code"]) == (404, "unknown_route")


def test_both_pages_work_under_a_proxy_prefix(page, server, client, tmp_path, requested):
    port, settings = free_port(), tmp_path / "haproxy.cfg"
    settings.write_text(PROXY.format(port=port, behind=server.port))
    url = f"http://127.0.0.1:{port}/radar/"

    send_target(client)
    with subprocess.Popen([program("haproxy"), "-db", "-f", settings]) as proxy:
        try:
            eventually(
                lambda: httpx.get(url, trust_env=False).is_success, despite=httpx.TransportError
            )
            page.goto(url)
            expect(page.locator("#map .detection")).to_have_count(1)
            page.get_by_role("link", name="API reference").click()
            expect(page.locator(".servers select")).to_have_value(url.removesuffix("/"))
        finally:
            proxy.kill()
    assert all(address.startswith(url) for address in requested)


def test_the_reference_lists_every_route_and_runs_an_example(page, server, client):
    page.goto(f"{server.url}/docs")
    paths = server.http.get("/openapi.json").json()["paths"]
    expect(page.locator(".opblock")).to_have_count(sum(map(len, paths.values())))
    page.click(".opblock-put")
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table tbody .response-col_status")).to_have_text("201")
    page.click(".opblock-put .opblock-summary")
    page.click("#operations-ingest-send_snapshots")
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")
    assert client.cell("beam-1", 0).ready
