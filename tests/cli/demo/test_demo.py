import itertools
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from typer.testing import CliRunner

from anmf.cli.demo.score import Score
from anmf.cli.main import app
from anmf.client import Client, Plot
from anmf.evaluation.simulation.sea import (
    CELLS,
    FRAME_SECONDS,
    PULSES,
    Mover,
    Truth,
    sea_frames,
    sea_targets,
)
from tests.support.programs import free_port
from tests.support.server import START_SECONDS
from tests.support.signals import tone
from tests.support.waiting import eventually

TARGETS = 3


def figures(pattern, text):
    return [float(group.replace(",", "")) for group in re.search(pattern, text).groups()]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def endless_demo(port):
    """`anmf demo --forever` in its own process group, once it has sent a frame."""
    with subprocess.Popen(
        [sys.executable, "-m", "anmf", "demo", "--forever", "--rate", "2", "--port", str(port)],
        stdout=subprocess.PIPE,
        text=True,
        env={name: value for name, value in os.environ.items() if not name.startswith("ANMF_")},
        start_new_session=True,
    ) as process:
        try:
            assert process.stdout.readline() == f"Console: http://127.0.0.1:{port}/\n"
            with Client(f"http://127.0.0.1:{port}") as client:
                eventually(lambda: client.status("demo")["cells"], seconds=START_SECONDS)
            yield process
        finally:
            process.kill()


def check_ending(status, printed, port):
    assert status == 0
    found, missed, frames = figures(r"found (\d+), missed (\d+), in (\d+) frames", printed)
    assert found + missed == TARGETS * frames > 0
    assert not is_listening(port)


def test_ctrl_c_ends_the_server_and_prints_the_score():
    port = free_port()
    with endless_demo(port) as process:
        os.killpg(process.pid, signal.SIGINT)
        printed, _ = process.communicate(timeout=120)
    check_ending(process.returncode, printed, port)


def test_so_does_sigterm(monkeypatch):
    port, add = free_port(), Score.add

    def add_and_stop(*arguments):
        add(*arguments)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Score, "add", add_and_stop)
    for name in [name for name in os.environ if name.startswith("ANMF_")]:
        monkeypatch.delenv(name)
    result = CliRunner().invoke(app, f"demo --forever --port {port}")
    check_ending(result.exit_code, result.stdout, port)
    assert "did not fill" in result.stdout


def test_the_server_does_not_outlive_a_killed_demo():
    port = free_port()
    with endless_demo(port):
        assert is_listening(port)
    eventually(lambda: not is_listening(port))


def test_against_a_server_it_finds_the_targets_at_the_wanted_rate(url):
    with Client(url) as client:
        theirs, channels = client.configure("demo", dimension=4), len(client.channels())
        result = CliRunner().invoke(app, f"demo --url {url} --frames 30 --rate 0 --pfa 0.01")
        assert len(client.channels()) == channels
        assert client.configuration("demo") == theirs
        client.delete_channel("demo")
    assert result.exit_code == 0, result.output
    found, missed = figures(r"found (\d+), missed (\d+)", result.stdout)
    assert found + missed == 30 * TARGETS
    assert missed < 0.03 * found
    assert figures(r"(\d+) of them beside", result.stdout) < [0.1 * found]
    assert '{"preset": "recommended", ' in result.stdout
    range_error, rate_error = figures(r"ferry .* (\S+) m +(\S+) m/s", result.stdout)
    assert 0 < range_error < 0.15 * 5  # of a cell
    assert 0 < rate_error < 0.1  # of a bin, which is 1 m/s
    achieved, wanted = figures(r"(\S+) achieved, (\S+) wanted", result.stdout)
    assert wanted == 0.01
    assert 0.67 < achieved / wanted < 1.5


def test_single_frames_mostly_miss_the_raft_and_integration_finds_it(url):
    printed = CliRunner().invoke(app, f"demo --url {url} --frames 60 --rate 0").stdout
    single, lasting = figures(r"a plot in (\d+)% .* a lasting plot in (\d+)%", printed)
    assert single < 30
    assert lasting > 80


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = CliRunner().invoke(app, f"demo --port {taken.getsockname()[1]}")
    assert result.exit_code == 1
    assert "cannot listen on port" in result.stderr


def test_one_plot_finds_a_target_and_only_its_echo_is_left_out_of_the_false_alarms():
    target = Mover("buoy", scr_db=0, speed_mps=1, course_deg=0, offset_m=0, start=0)
    assert (target.at(0).cell, target.at(0).doppler) == (4, -1 / 32)  # its echo: bins 14 to 1

    def plot(cell, doppler, p_value=1e-9):
        return Plot(cell, doppler, 200 + 5 * cell, -32 * doppler, None, 20, p_value, 1, 1, None)

    score = Score([target])
    for plots, crossings in [
        (
            [plot(4.8, 0, 1e-4), plot(4.2, -1 / 32), plot(4, 0.3)],
            [(4, 15), (7, 0), (8, 15), (4, 5)],
        ),
        ([plot(5.5, -1 / 32)], [(5, 14)]),
    ]:
        ratio = np.zeros((12, 16))
        ratio[11] = np.nan
        ratio[tuple(zip(*crossings, strict=True))] = 1.1
        score.add(0, plots, ratio)
    record = score.records[target]
    assert (record.found, score.false_plots, score.split_plots) == (1, 3, 1)
    assert [record.error(name) for name in Truth._fields] == [pytest.approx(1), 0, None]
    tests = 11 * 16 - 7 * 4
    assert (score.false_alarms, score.tests) == (2, 2 * tests)
    assert score.rate_interval() == pytest.approx((0, (1 + 1.96) / tests))


@pytest.mark.parametrize("seed", range(20))
def test_targets_move_as_their_doppler_says_and_stay_for_a_whole_run(seed):
    times = np.arange(200) * FRAME_SECONDS
    for target in sea_targets(seed):
        ranges, rates, _ = np.transpose([target.at(seconds) for seconds in times])
        np.testing.assert_allclose(np.gradient(ranges, times, edge_order=2), rates, atol=1e-3)
        assert 3 < target.at(1e6).cell < CELLS - 3


def test_the_sea_is_seeded_spiky_correlated_and_as_strong_as_stated():
    frames = np.array(list(itertools.islice(sea_frames(5), 200)))
    assert np.array_equal(frames[0], next(sea_frames(5)))
    assert not np.array_equal(frames[0], next(sea_frames(6)))
    clutter = np.ones(frames.shape[:2], bool)
    for target in sea_targets(5):
        powers = []
        for number, frame in enumerate(frames):
            truth = target.at(number * FRAME_SECONDS)
            echo = abs(np.arange(CELLS) - truth.cell) < 2
            clutter[number, echo] = False
            powers.append(np.sum(abs(frame[echo] @ tone(-truth.doppler, PULSES) / PULSES) ** 2))
        hann_width = 1.5  # cells
        assert 10 * np.log10(np.mean(powers) / hann_width) == pytest.approx(target.scr_db, abs=0.7)
    power = abs(frames[clutter]) ** 2
    assert power.mean() == pytest.approx(1, abs=0.04)
    assert np.mean(power**2) > 3  # 2 for Gaussian clutter
    pairs = clutter[:, 1:] & clutter[:, :-1]
    alike = np.mean(frames[:, 1:][pairs] * frames[:, :-1][pairs].conj())
    assert abs(alike) == pytest.approx(2 / 3, abs=0.04)
