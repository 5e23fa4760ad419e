"""A stronger target is never harder to find."""

import numpy as np
import pytest

from anmf.chain.guard import beyond_echoes
from anmf.detection.windows import NO_ROW, Windows
from anmf.model.neighbours import Layout, nearest_rows
from benchmarks.scoreboard import data, real_targets, self_masking
from benchmarks.scoreboard.channels import preset
from tests.support.signals import noise, tone


def training_of(cell, frame, layout, trains=None, **fields):
    """The rows of the frame that train a cell, the nearest first."""
    config = preset(
        frame.shape[1],
        1e-6,
        window=layout.neighbours,
        training={"neighbours": layout.neighbours},
        **fields,
    )
    trains = np.ones(len(frame), bool) if trains is None else trains
    usual = Windows(frame, nearest_rows(len(frame), layout))
    windows = beyond_echoes(usual, frame, trains, layout, config)
    index = windows.index[cell]
    return [int(np.argmax(frame[:, 0] == windows.rows[row, 0])) for row in index[index != NO_ROW]][
        ::-1
    ]


def with_body(rng, cells, body, size=10):
    """Only the body has anything at its Doppler but for a steady floor, so its ends are sure."""
    frame = 1e-3 * noise(rng, cells, 16) + tone(0.25, 16)
    frame[body] += size * tone(0.25, 16)
    return frame


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_the_guard_covers_a_body_and_its_length_on_each_side(rng, scale):
    frame, layout = scale * with_body(rng, 128, slice(60, 66)), Layout(16, 2)
    beyond = sorted(np.r_[:54, 72:128], key=lambda row: (abs(row - 62), row))[:16]
    assert training_of(62, frame, layout) == beyond
    assert training_of(68, frame, layout) == nearest_rows(128, layout)[68, ::-1].tolist()


def test_a_strong_echo_is_guarded_as_far_as_its_sidelobes_could_reach(rng):
    frame = with_body(rng, 128, slice(60, 66), size=10.5 * np.pi - 1)
    assert training_of(62, frame, Layout(16, 2))[0] == 48


def test_an_echo_within_its_guard_changes_nothing(rng):
    assert training_of(62, with_body(rng, 128, slice(61, 64), size=1000), Layout(16, 2))[0] == 59


def test_rows_that_are_held_back_do_not_take_the_place_of_covered_ones(rng):
    trains = np.arange(128) != 53
    assert 53 not in training_of(62, with_body(rng, 128, slice(60, 66)), Layout(16, 2), trains)


def test_clutter_that_fills_more_cells_than_a_target_keeps_its_guard(rng):
    assert training_of(62, with_body(rng, 128, slice(50, 75)), Layout(16, 2))[0] == 59


@pytest.mark.parametrize(
    ("cells", "fields", "rows"), [(48, {}, 16), (48, {"rho": 0.5}, 32), (40, {}, 35)]
)
def test_a_short_frame_keeps_its_farthest_rows(rng, cells, fields, rows):
    chosen = training_of(24, with_body(rng, cells, slice(16, 32)), Layout(32, 2), **fields)
    by_nearness = sorted(range(cells), key=lambda row: (abs(row - 24), row))
    assert chosen == by_nearness[-rows:][:32]


@pytest.mark.parametrize("level_db", [40, 80])
@pytest.mark.parametrize("length", [1, 16])
@pytest.mark.parametrize("taper", ["boxcar", "hann"])
def test_a_long_strong_target_is_found_19_times_in_20(taper, length, level_db):
    assert self_masking.share_found(taper, length, level_db, 20, (128, 64))[0] >= 0.95


@pytest.mark.parametrize("estimator", ["rte", "rscm"])
@pytest.mark.parametrize("taper", ["boxcar", "hann"])
def test_so_it_is_by_the_other_estimators(estimator, taper):
    assert self_masking.share_found(taper, 16, 80, 5, (96, 16), estimator=estimator)[0] == 1


@pytest.mark.parametrize("estimator", ["ar", "rte"])
def test_sidelobes_in_every_cell_do_not_make_a_lasting_target_new_clutter(estimator):
    (score,) = self_masking.strong_and_lasting(estimator)
    assert score.found == 1


@pytest.mark.parametrize(("guard", "block"), [(0, 1), (2, 12), (1, 64)])
def test_the_real_mover_is_found_on_every_receiver(recordings, guard, block):
    name, training = "20180608-195044", {"neighbours": 32, "guard": guard, "block": block}
    for frame in data.interference(name).swapaxes(0, 1):
        assert real_targets.found(frame, real_targets.INTERFERENCE[name], training=training)[0]
