from dataclasses import replace

import numpy as np
import pytest

from anmf.evaluation.measures.experiment import Experiment, Sampling, Setting
from anmf.evaluation.studies import correlated

QUICK = Sampling(effort=0.1)
HANN = correlated.Case(Setting(16, 32, "white", response="hann"), correlated.MANY_CELLS)


def test_under_a_hann_taper_the_rates_hold_and_little_is_lost():
    rows = correlated.measure(HANN, QUICK)
    assert {row.pfa for row in rows if row.method == "exact"} == {1e-3, 1e-4, 1e-6}
    assert [row for row in rows if not row.verdict.endswith("inside")] == []
    assert abs(rows[0].loss_db) < 1


def test_the_study_sees_the_excess_when_rows_are_not_spaced(monkeypatch):
    config = HANN.config
    unspaced = config.model_copy(
        update={"training": config.training.model_copy(update={"stride": 1, "guard": 2})}
    )
    monkeypatch.setattr(correlated.Case, "config", unspaced)
    rows = correlated.measure(replace(HANN, cells=64), Sampling(effort=0.2))
    assert {row.method for row in rows} == {"exact", "counted"}
    assert min(row.ratio for row in rows) > 4


def test_a_studys_windows_are_every_second_cell_of_a_hann_fft():
    rows = Experiment(HANN.setting, 500, 0).secondary
    lags = [np.mean(rows[:, lag:] * rows[:, : 32 - lag].conj()) for lag in range(3)]
    assert lags == pytest.approx([1, 1 / 6, 0], abs=0.01)
