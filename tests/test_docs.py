"""The manual's examples run, and its tables match the service."""

import csv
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
    """The page's blocks in that language, as one program."""
    code = "".join(re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL))
    assert code, f"{name} has no {language} example"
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


def test_the_readme_channel_finds_its_target(server, tmp_path):
    assert run_example(server, tmp_path, "../README.md", "python") == "50 m, +4.2 m/s\n"


def test_the_library_example(server, tmp_path):
    single, crossings = run_example(server, tmp_path, "reference/library.md", "python").splitlines()
    assert single.startswith("True ")
    assert crossings == "cell 7 Doppler 0.28"


def test_the_array_example_prints_what_its_page_says(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", text := page("reference/arrays.md"), re.DOTALL)
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert f"It prints `{printed.strip()}`" in text


def test_every_link_leads_somewhere():
    for source in [DOCS.parent / "README.md", *DOCS.rglob("*.md")]:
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


def test_the_index_lists_every_page():
    listed = set(re.findall(r"^- \[.*?\]\((.*?)\)", page("README.md"), re.MULTILINE))
    pages = {path.relative_to(DOCS).as_posix() for path in DOCS.rglob("*.md")}
    assert listed == pages - {"README.md"}


def test_every_picture_is_shown():
    text = "".join(path.read_text(encoding="utf-8") for path in DOCS.rglob("*.md"))
    shown = set(re.findall(r"images/([^)]+)\)", text))
    assert shown == {path.name for path in (DOCS / "images").iterdir()}


def test_a_channel_prints_the_same_in_process_and_on_a_server(server, tmp_path):
    local, remote = run_example(server, tmp_path, "guide/channels.md", "python").splitlines()
    assert local == remote
    assert f"It prints `{local}`." in page("guide/channels.md")


def test_the_replay_example_finds_its_target(server, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    run_example(server, tmp_path, "guide/your-data.md", "sh")
    with (tmp_path / "plots.csv").open() as file:
        plot = min(csv.DictReader(file), key=lambda row: float(row["p_value"]))
    found = f"cell {float(plot['cell']):.0f} at Doppler {float(plot['doppler']):+.2f}"
    assert found in page("guide/your-data.md")
    assert (tmp_path / "map.png").exists()


def test_the_shell_examples(server, tmp_path):
    program("curl")
    assert '"detected":true' in run_example(server, tmp_path, "reference/api.md", "sh")
    assert '"tested":1024' in run_example(server, tmp_path, "reference/client.md", "sh")


def test_the_python_example(server, tmp_path):
    output = run_example(server, tmp_path, "reference/client.md", "python")
    assert output.startswith("cell 40 Doppler bin 4\nTrue ")


@pytest.mark.parametrize(
    "name", ["guide/tracking.md", "reference/plots.md", "reference/lasting.md"]
)
def test_the_example_prints_what_the_page_says(server, tmp_path, name):
    output = run_example(server, tmp_path, name, "python")
    assert f"It prints `{output.strip()}`." in page(name)


def test_every_field_and_setting_is_listed_with_its_default():
    rows = dict(
        re.findall(r"^\| `(\w+)` \|(.*?)\|", page("reference/configuration.md"), re.MULTILINE)
    )
    assert rows.keys() == Settings.model_fields.keys() | ChannelConfig.model_fields.keys()
    for name, field in Settings.model_fields.items():
        assert rows[name].strip() == ("" if field.default is None else str(field.default).lower())


def test_every_series_is_listed(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    served = {family.name + "_total" * (family.type == "counter") for family in families}
    listed = set(re.findall(r"`(anmf_\w+)`", page("reference/metrics.md")))
    assert listed == {name for name in served if name.startswith("anmf_")}
