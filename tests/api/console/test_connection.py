"""The key, a lost connection, and channels that come and go."""

import subprocess
from urllib.parse import quote

from playwright.sync_api import expect

from anmf.client import Client
from tests.api.console.pages import table
from tests.api.console.scenes import send_target
from tests.support.programs import program
from tests.support.server import Server
from tests.support.waiting import eventually

KEY = "open-sesame-0123456789"


def test_it_asks_for_the_key_and_resumes_after_a_restart(page, tmp_path, requested, provoked):
    provoked += ["401", "net::ERR_"]
    with (
        Server(tmp_path, env={"ANMF_API_KEY": KEY}) as server,
        Client(server.url, api_key=KEY) as client,
    ):
        page.goto(server.url)
        key, refusal = page.get_by_label("API key"), page.get_by_text("refused that key")
        expect(key).to_be_focused()
        expect(refusal).to_be_hidden()
        page.keyboard.type("wrong\n")
        expect(refusal).to_be_visible()
        page.keyboard.type(f"{KEY}\n")

        expect(page.locator("#welcome")).to_be_visible()
        program("curl")
        command = page.inner_text("#create-command")
        subprocess.run(["sh", "-c", command], env=server.env | {"no_proxy": "*"}, check=True)
        expect(page.locator("#channels")).to_have_value("first")
        assert KEY not in page.content()

        send_target(client)
        page.goto(f"{server.url}/#channel=sea")
        page.reload()
        expect(page.locator("#map .detection")).to_have_count(1)
        eventually(lambda: table(page))
        before = table(page)

        server.kill()
        expect(page.get_by_role("alert")).to_contain_text("Connection lost")
        expect(page.locator("#state")).to_have_text("Offline")
        server.start()
        expect(page.locator("#fault")).to_be_hidden()
        send_target(client, cells=50)
        expect(page.locator("#ready")).to_have_text("50")
        eventually(lambda: table(page) not in ([], before))
        expect(page.locator("#map .detection")).to_have_count(1)
    assert not [url for url in requested if KEY in url]


def test_a_linked_channel_is_waited_for_and_its_name_stays_text(page, server, client, provoked):
    provoked.append("404")
    client.configure("other", dimension=4)
    name = "<b>beam</b> & 1"
    page.goto(f"{server.url}/#channel={quote(name)}")
    expect(page.locator("#absent")).to_contain_text(name)
    expect(page.locator("#channel")).to_be_hidden()

    page.goto(f"{server.url}/#channel=sea")
    send_target(client)
    expect(page.locator("#map .detection")).to_have_count(1)
    client.delete_channel("sea")
    expect(page.locator("#absent")).to_contain_text("no channel “sea”")
    expect(page.locator("#fault")).to_be_hidden()
    page.select_option("#channels", "other")
    expect(page.locator("#settings")).to_contain_text("N = 4")
