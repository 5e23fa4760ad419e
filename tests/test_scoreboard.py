import importlib
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.scoreboard import real_targets, self_masking, windows
from benchmarks.scoreboard.channels import NEIGHBOURS
from benchmarks.scoreboard.worth import MECHANISMS


@pytest.mark.parametrize(("training", "share"), [(NEIGHBOURS, 0.97), ({}, 0.85)])
def test_walkers_are_found_and_empty_dopplers_keep_their_rate(recordings, training, share):
    score = real_targets.walkers_score("walkers", training=training)
    assert score.found >= share
    assert 0.5 <= score.rate <= 2


def test_a_lasting_target_that_only_just_crosses_is_still_found_after_80_frames():
    first, later, rate = self_masking.lasting_shares(16, 12, cells=128)
    assert 0.6 < first < 0.95
    assert later > 0.6
    assert 0.5 < rate < 2


def test_the_rival_on_given_windows_holds_its_textbook_rate_in_noise():
    (score,) = windows.simulated(16, "noise")
    assert score.rival_rate == pytest.approx(1, abs=0.3)
    assert 0 < score.gain_db < 2


def test_every_mechanism_names_constants_that_exist():
    for path, values, _ in MECHANISMS.values():
        assert values.keys() <= vars(importlib.import_module(path)).keys()


def test_taking_a_mechanism_out_changes_its_scene(recordings):
    command = [sys.executable, "-m", "benchmarks.scoreboard.worth", "occupied-sectors"]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[1], encoding="utf-8")
    found = next(line for line in output.splitlines() if "own history" in line).split("|")[3]
    usual, without = map(float, found.split("→"))
    assert usual > without + 0.05
