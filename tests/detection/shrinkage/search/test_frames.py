"""Grids through a real server."""

import numpy as np
import pytest

from anmf.client import Client
from anmf.detection import space_time_steering
from benchmarks.studies.search_trials import ANGLES, SPACE_TIME, ServedTrial
from tests.support.signals import noise


@pytest.mark.parametrize("bank", [None, ANGLES, SPACE_TIME | {"spatial_frequency": [0]}])
def test_a_channel_searches_its_grid_unless_told_not_to(url, bank):
    with Client(url) as client:
        trial = ServedTrial(bank=bank, windows=40, tests=1, client=client)
        at = trial.positions(-0.4, 0.4) * trial.grid.searched
        found, others = trial.score([(at, 40)], 1e-6)
        centres = trial.peaks(trial.draw() + trial.echo(at, 40), 1e-8, search=False)
    assert found.all()
    assert others.sum() == 0
    assert 0 < len(set(centres.row)) < 40


@pytest.mark.parametrize(
    "bank", ["", "--angles -90:90:13 --doppler-bins 16", "--spatial -0.5:0.5:9 --no-search"]
)
def test_replay_reports_each_space_time_target_once(replay, url, tmp_path, bank):
    cells = noise(np.random.default_rng(0), 80, 32)
    tones = space_time_steering([0.49, 0.1], [0.49, -0.13], elements=4, pulses=8)
    cells[39:42] += np.outer([0.7, 1, 0.7], 30 * tones[0])
    cells[41] += 20 * tones[1] * ("--no-search" not in bank)
    np.save(tmp_path / "array.npy", cells.reshape(80, 4, 8))
    options = f"--axes cell,element,pulse --neighbours 64 --guard 3 --pfa 1e-7 --merge-peaks {bank}"
    run = replay(tmp_path / "array.npy", options, "--url", url)
    dopplers = sorted(found["doppler"] for found in run.detections)
    assert dopplers == ([-0.5] if "--no-search" in bank else [-0.5, -0.125])
    assert run.summary["crossings"] >= 2 + len(dopplers)
