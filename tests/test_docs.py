"""The manual's examples run, and its tables match the service."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from anmf.api.settings import Settings
from anmf.config.channel import ChannelConfig
from tests.support.programs import program

DOCS = Path(__file__).parents[1] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def run_example(server, folder, name, language):
    (code,) = re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)
    code = code.replace("http://127.0.0.1:8000", server.url)
    command = [sys.executable, "-c"] if language == "python" else ["sh", "-ec"]
    env = os.environ | {"no_proxy": "127.0.0.1"}
    return subprocess.check_output([*command, code], cwd=folder, env=env, text=True)


def test_the_readme_curl_gives_the_answer_shown(server, tmp_path):
    program("curl")
    answer = json.loads(run_example(server, tmp_path, "../README.md", "sh"))
    (shown,) = re.findall(r"```json\n(.*?), …}\n```", page("../README.md"))
    shown = json.loads(shown + "}")
    assert shown["detected"] is True
    assert {name: answer[name] for name in shown} == pytest.approx(shown, abs=1e-3)


def test_the_readme_client_finds_its_target(server, tmp_path):
    assert run_example(server, tmp_path, "../README.md", "python") == "50 m, +4.2 m/s\n"


def test_the_library_example(server, tmp_path):
    single, crossings = run_example(server, tmp_path, "library.md", "python").splitlines()
    assert single.startswith("True ")
    assert crossings == "cell 7 Doppler 0.28"


def test_every_link_leads_somewhere():
    for source in [DOCS.parent / "README.md", *DOCS.glob("*.md")]:
        text = source.read_text(encoding="utf-8")
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = source.parent / path if path else source
            assert target.exists(), f"{source.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                slugs = {
                    re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
                }
                assert anchor in slugs, f"{source.name} links to {path}#{anchor}"


def test_the_shell_examples(server, tmp_path):
    program("curl")
    assert '"detected":true' in run_example(server, tmp_path, "api.md", "sh")
    assert '"tested":1024' in run_example(server, tmp_path, "client.md", "sh")


def test_the_python_example(server, tmp_path):
    output = run_example(server, tmp_path, "client.md", "python")
    assert output.startswith("cell 40 Doppler bin 4\nTrue ")


@pytest.mark.parametrize("name", ["tracking.md", "plots.md"])
def test_the_example_prints_what_the_page_says(server, tmp_path, name):
    output = run_example(server, tmp_path, name, "python")
    assert f"It prints `{output.strip()}`." in page(name)


def test_every_field_and_setting_is_listed_with_its_default():
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*?)\|", page("configuration.md"), re.MULTILINE))
    assert rows.keys() == Settings.model_fields.keys() | ChannelConfig.model_fields.keys()
    for name, field in Settings.model_fields.items():
        assert rows[name].strip() == ("" if field.default is None else str(field.default).lower())


def test_every_series_is_listed(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    served = {family.name + "_total" * (family.type == "counter") for family in families}
    listed = set(re.findall(r"`(anmf_\w+)`", page("metrics.md")))
    assert listed == {name for name in served if name.startswith("anmf_")}
