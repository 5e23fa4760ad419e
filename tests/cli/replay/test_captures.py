"""Simulated raw captures through `anmf replay`, and the tutorial as it is printed."""

import csv
import re
import shlex
import time
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from typer.testing import CliRunner

from anmf.cli.main import app
from anmf.cli.replay.findings import Findings
from anmf.client import Client
from anmf.range_processing import lfm_pulse
from tests.support.listener import Listener
from tests.support.signals import noise, tone

TUTORIAL = Path(__file__).parents[3] / "docs/guide/tutorial.md"


def anmf(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def truth(folder):
    with (folder / "truth.csv").open() as file:
        return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]


def config(masks, more=""):
    chirps = "".join(f"chirpCfg {n} {n} 0 0 0 0 0 {mask}\n" for n, mask in enumerate(masks))
    return (
        f"channelCfg 15 7 0\nprofileCfg 0 77 60 6 40 0 0 30 1 64 4000 0 0 30\n{chirps}"
        f"frameCfg 0 {len(masks) - 1} 32 0 100 1 0\n{more}\n"
    )


@pytest.fixture
def simulated(tmp_path):
    """Gives the samples and the option that describes them."""

    def simulate(text, frames=2):
        (tmp_path / "mine.cfg").write_text(text)
        options = (
            "--ti-config",
            tmp_path / "mine.cfg",
            "--frames",
            frames,
            "--target",
            "6,3,-2.5,-1",
        )
        anmf("simulate", tmp_path / "room", *options)
        return tmp_path / "room/adc_data.bin", f"--ti-config {tmp_path / 'room/radar.cfg'}"

    return simulate


@pytest.mark.parametrize(
    "text",
    [
        config([1, 2, 4], "adcbufCfg -1 0 1 1 1"),
        config([4, 1, 2], "% Platform:xWR14xx"),
        config([1, 4], "adcCfg 2 0"),
    ],
    ids=["raised transmitter", "four lanes, last transmitter first", "real"],
)
def test_a_ti_capture_gives_its_mover_with_no_other_option(replay, simulated, tmp_path, text):
    run = replay(*simulated(text))
    for expected in truth(tmp_path / "room"):
        plot = max(
            (p for p in run.plots if p["frame"] == expected["frame"]), key=lambda p: p["snr_db"]
        )
        assert plot["time_s"] == pytest.approx(expected["time_s"])
        assert plot["range_m"] == pytest.approx(expected["range_m"], abs=0.06)
        assert plot["range_rate_mps"] == pytest.approx(expected["range_rate_mps"], abs=0.03)
        assert plot["angle_deg"] == pytest.approx(expected["angle_deg"], abs=1.5)
        if run.summary["configuration"]["elements"] == 12:
            assert plot["elevation_deg"] == pytest.approx(0, abs=4 * plot["elevation_sd_deg"])
            assert "elevation (°)" in run.out


def test_the_picture_is_in_units(replay, simulated, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        matplotlib.figure.Figure, "savefig", lambda figure, *_, **__: figures.append(figure)
    )
    run = replay(*simulated(config([1, 4])), "--pfa", 1e-7, "--picture", tmp_path / "map.png")
    by_range, by_time, plan = figures[0].axes[:3]
    assert (by_range.get_ylabel(), by_time.get_ylabel()) == ("Range (m)", "Time (s)")
    rings = sorted(map(tuple, by_range.collections[-1].get_offsets()))
    expected = sorted((plot["range_rate_mps"], plot["range_m"]) for plot in run.objects)
    np.testing.assert_allclose(rings, expected)
    np.testing.assert_allclose(plan.collections[0].get_offsets(), [[3, 6]] * 2, atol=0.4)
    mesh = by_range.collections[0]
    brightest = np.unravel_index(np.nanargmax(mesh.get_array()), mesh.get_array().shape)
    assert mesh.get_coordinates()[brightest].tolist() == pytest.approx(rings[0], abs=0.7)


def test_a_server_gets_each_frame_with_its_time_and_at_its_pace(
    replay, simulated, url, monkeypatch
):
    sent, add = [], Findings.add

    def note(findings, frame, time_s, result):
        sent.append((time.monotonic(), result.time))
        return add(findings, frame, time_s, result)

    monkeypatch.setattr(Findings, "add", note)
    began = time.monotonic(), time.time()
    replay(*simulated(config([1]), frames=3), "--url", url, "--speed", 0.2)
    answered, measured = np.transpose(sent)
    assert answered[-1] - began[0] > 2 * 0.1 / 0.2
    np.testing.assert_allclose(np.diff(measured), 0.1, atol=1e-5)
    assert began[1] < measured[0] < time.time()


def test_a_pulse_may_come_from_a_file(replay, tmp_path):
    pulse = lfm_pulse(40, -0.8)
    echoes = noise(np.random.default_rng(0), 16, 140)
    echoes[:, 61:101] += np.outer(tone(0.2, 16), pulse)
    np.save(tmp_path / "echoes.npy", echoes)
    np.savetxt(tmp_path / "pulse.txt", pulse)
    for given in (tmp_path / "pulse.txt", "lfm:40,-0.8"):
        run = replay(tmp_path / "echoes.npy", "--axes pulse,sample", "--pulse", given)
        plot = max(run.plots, key=lambda plot: plot["snr_db"])
        assert plot["cell"] == pytest.approx(61, abs=0.15)
        assert plot["doppler"] == pytest.approx(0.2, abs=0.006)


def test_the_front_end_example_prints_what_its_page_says(capsys):
    page = (TUTORIAL.parents[1] / "reference/captures.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert "It prints `{}` and `{}`".format(*capsys.readouterr().out.splitlines()) in page


def test_simulate_overwrites_nothing(tmp_path):
    (tmp_path / "adc_data.bin").write_text("mine")
    assert "exists already" in anmf("simulate", tmp_path, status=1)
    assert "X,Y,VX,VY" in anmf("simulate", tmp_path / "new", "--target", "1,nan,0,0", status=1)
    assert "walker" in anmf("simulate", tmp_path / "new", "--target", "1,1,0,0,cat", status=1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_tutorial_ends_with_one_track_on_each_target(tmp_path, url, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, names = TUTORIAL.read_text().replace("http://127.0.0.1:8000", url), {}
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", page, re.DOTALL):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line)
            if program != "anmf" or arguments[0] == "serve":
                continue
            if arguments[0] == "listen":
                listening = Listener(tmp_path, *arguments[2:])
            elif "--send" in arguments:
                with listening:
                    anmf(*arguments[:-1], "{}:{}".format(*listening.address))
                    assert len(listening.stop().objects) > 2
            else:
                anmf(*arguments)
    assert Path("room.mcap").read_bytes().startswith(b"\x89MCAP")
    last = [(row["x_m"], row["y_m"]) for row in truth(tmp_path / "room")[-2:]]
    states = np.array([track.state_vector.ravel() for track in names["tracks"]], float)
    walker, car = states[states[:, 2].argsort()]
    np.testing.assert_allclose(walker[::2], last[0], atol=0.15)
    np.testing.assert_allclose(car[::2], last[1], atol=1)  # it is 4.5 m long
    np.testing.assert_allclose([walker[1::2], car[1::2]], [[1.2, 0.5], [-2.6, -0.3]], atol=0.2)
    assert sum(len(answer.plots) for answer in names["answers"]) > 2 * 2 * 40
    assert min(map(len, names["tracks"])) > 35
    assert capsys.readouterr().out in page
    assert (tmp_path / "room.png").stat().st_size > 10_000
    with Client(url) as client:
        client.delete_channel("room")


def test_zero_filled_packets_give_the_clean_result(replay, simulated):
    path, option = simulated(config([1, 4]), frames=3)
    clean, content = replay(path, option, "--pfa", 1e-7), bytearray(path.read_bytes())
    content[1456 * 50 : 1456 * 58] = bytes(1456 * 8)
    content[-30_000:] = bytes(30_000)
    path.write_bytes(content)
    run = replay(path, option, "--pfa", 1e-7)
    assert [plot["frame"] for plot in run.plots] == [0, 1]
    assert run.plots[1]["angle_deg"] == pytest.approx(clean.plots[1]["angle_deg"], abs=1)
    assert run.summary["lost_share"] == pytest.approx(1456 * 8 / 2**17, abs=1e-4)
    assert "Lost packets" in run.err
    assert "1 frame(s) are over a quarter zeros" in run.err


def test_clipping_and_too_few_loops_are_named(replay, simulated):
    path, option = simulated(config([1], "adcCfg 0 1\nframeCfg 0 0 2 0 100 1 0"), frames=8)
    words = (8 * np.fromfile(path, "<i2")).clip(-2048, 2047)
    words.tofile(path)
    run = replay(path, option)
    assert run.summary["clipped_share"] == np.isin(words, [-2048, 2047]).mean() > 0.01
    assert "clipped at the ADC's rails" in run.err
    assert "2 loops a frame are too few" in run.err


def test_another_library_reads_the_point_clouds(replay, simulated, tmp_path):
    path, option = simulated(config([1, 2, 4]), frames=3)
    with path.open("ab") as file:
        file.write(bytes(path.stat().st_size // 3))  # a frame without plots
    run = replay(path, option, "--plots", tmp_path / "plots.mcap")
    standard = get_typestore(Stores.ROS2_HUMBLE)
    with Reader(tmp_path / "plots.mcap") as bag:
        [topic] = bag.connections
        clouds = [standard.deserialize_cdr(raw, topic.msgtype) for *_, raw in bag.messages()]
    assert (topic.topic, topic.msgtype) == ("/anmf/plots", "sensor_msgs/msg/PointCloud2")
    for name, definition in get_types_from_msg(topic.msgdef.data, topic.msgtype).items():
        assert definition == standard.fielddefs[name]
    stamps = [cloud.header.stamp.sec + 1e-9 * cloud.header.stamp.nanosec for cloud in clouds]
    np.testing.assert_allclose(np.diff(stamps), [0.1] * 3, atol=1e-5)
    assert clouds[-1].width == 0
    for number, cloud in enumerate(clouds):
        points = cloud.data.view([(field.name, "<f4") for field in cloud.fields])
        plots = [plot for plot in run.plots if plot["frame"] == number]
        assert cloud.width == len(points) == len(plots)
        for (x, y, z, snr_db, rate, _), plot in zip(points.tolist(), plots, strict=True):
            angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
            names = "range_m", "angle_deg", "elevation_deg", "snr_db", "range_rate_mps"
            expected = [plot[name] for name in names]
            assert [np.linalg.norm([x, y, z]), *angles, snr_db, rate] == pytest.approx(
                expected, abs=1e-4
            )


@pytest.mark.parametrize("encoding", ["cp1251", "cp437", "ascii"])
def test_a_console_that_lacks_a_sign_gets_it_spelt(simulated, tmp_path, encoding):
    path, option = simulated(config([1, 4]))
    output = tmp_path / "雷.json"
    arguments = ["replay", str(path), *option.split(), "-o", str(output)]
    result = CliRunner(charset=encoding).invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0
    assert "64 cells x 8 elements" in result.output
    assert output.exists()
