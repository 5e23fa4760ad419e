"""`anmf calibrate`, and the geometry files that replay takes."""

import json

import numpy as np
import pytest

from anmf.client import Client
from anmf.evaluation.simulation.radar import Radar, Target
from tests.chain.test_calibration import board
from tests.cli.replay.test_captures import anmf

AXES = "--axes", "cell,element,pulse"
PAIR = [Target(20, 0.2, 50, -25), Target(20, 0.2, 30, 30)]


@pytest.fixture
def captures(tmp_path):
    radar = board(Radar(64, 16, 8))
    np.save(tmp_path / "reflector.npy", radar.frame([Target(30, 0, 50, 15), Target(50, 0, 60, -5)]))
    np.save(tmp_path / "pair.npy", radar.frame(PAIR))
    return tmp_path / "reflector.npy", tmp_path / "pair.npy"


def test_replay_and_the_service_take_what_calibrate_writes(replay, captures, tmp_path, url):
    (reflector, pair), gains = captures, tmp_path / "gains.json"
    said = anmf("calibrate", reflector, *AXES, "--angle", 15, "-o", gains)
    assert "in cell 30" in said
    assert "Warning" not in said
    options = "--preset recommended --pfa 1e-7", *AXES
    assert len(replay(pair, *options).plots) == 1
    angles = sorted(plot["angle_deg"] for plot in replay(pair, *options, "--geometry", gains).plots)
    assert angles == pytest.approx([-25, 30], abs=1)

    fields = {"preset": "recommended", "pfa": 1e-7, "training": {"neighbours": 32, "guard": 2}}
    with Client(url) as client:
        client.configure(
            "board", dimension=16, elements=8, geometry=json.loads(gains.read_text()), **fields
        )
        plots = client.send_frame("board", np.load(pair)).plots
    assert sorted(plot.angle_deg for plot in plots) == pytest.approx(angles)


def test_the_wrong_sign_of_the_angle_draws_a_warning(captures):
    assert "Check the angle's sign" in anmf("calibrate", captures[0], *AXES, "--angle", -15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--axes", "cell,0,pulse", "--angle", 0), "has one element"),
        ((*AXES, "--angle", 15, "--last-cell", 20), "no echo from there"),
    ],
)
def test_calibrate_says_why_it_cannot(captures, options, cause):
    assert cause in anmf("calibrate", captures[0], *options, status=1)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("[[1, 0]]", "--beams", "expected a geometry's fields"),
        ("{", "--beams", "it is not JSON"),
        ('{"gains": 1}', "--beams", "'gains'"),
        ('{"element_gains": [[1, 0], [1, 0]]}', "--beams", "has 2 entries, and 8 element(s)"),
        (json.dumps({"element_gains": [[1, 0]] * 8}), "--space-time", "pass --beams"),
    ],
)
def test_a_geometry_file_that_cannot_be_used_is_refused(
    replay, captures, tmp_path, text, options, cause
):
    (path := tmp_path / "geometry.json").write_text(text)
    assert cause in replay(captures[1], options, *AXES, "--geometry", path, status=1).err
