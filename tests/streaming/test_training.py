"""Which rows train a cell, and which cells and Dopplers are tested."""

import numpy as np
import pytest

from anmf.errors import ConflictError, InvalidInputError
from anmf.streaming.engine import Engine
from tests.chain.helpers import found
from tests.streaming.helpers import assert_window, configure
from tests.support.signals import noise, range_processed, tone

NEIGHBOURS = {"neighbours": 32, "guard": 0}


def test_spacing_shows_in_the_status_and_survives_a_restart(engine, store, rng):
    configure(engine, dimension=16, training=NEIGHBOURS)
    engine.frame("c", frame := range_processed(noise(rng, 256, 16)))
    for reader in engine, Engine(store):
        status = reader.status("c")
        assert (status.stride, status.guard) == (2, 2)
        assert status.correlation == pytest.approx((2 / 3, 1 / 6), abs=0.05)
        assert_window(reader, 0, frame[3:67:2][::-1])


def test_a_short_correlated_frame_is_still_tested(engine, rng):
    configure(engine, dimension=16, window=24, min_snapshots=24, training={"neighbours": 24})
    assert engine.frame("c", range_processed(noise(rng, 32, 16))).answer.tested == 32 * 16
    assert engine.status("c").ready_cells == 32
    assert engine.detect("c", 16, noise(rng, 16), tone(0, 16)).result.count < 16


def test_snapshots_that_follow_each_other_closely_are_spaced(engine, rng):
    configure(engine, dimension=16, window=64)
    engine.ingest("c", 0, range_processed(noise(rng, 64, 16), "blackman"))
    assert engine.status("c").stride == 3
    assert engine.detect("c", 0, noise(rng, 16), tone(0, 16)).result.count == 21


def test_a_block_answers_as_its_shared_window(engine, rng):
    configure(engine, dimension=8, pfa=0.05, search=False, training={"neighbours": 16, "block": 4})
    frame = noise(rng, 30, 8)
    answer = engine.frame("c", frame).answer
    for cell in 12, 15, 29:
        statistic, threshold = engine.bank_test("c", cell, frame[cell])
        np.testing.assert_allclose(answer.statistic[cell], statistic)
        np.testing.assert_allclose(answer.threshold[cell], threshold)
    assert found(answer) == list(zip(*(answer.statistic > answer.threshold).nonzero(), strict=True))
    assert_window(engine, 13, frame[[*range(4, 12), *range(16, 24)]])


@pytest.mark.parametrize(("cells", "rows"), [(64, np.r_[16:40]), (28, np.r_[:8, 12:28])])
def test_a_short_frame_has_smaller_blocks_and_no_fewer_rows(engine, rng, cells, rows):
    configure(engine, dimension=8, window=24, training={"neighbours": 24, "block": 16})
    frame = noise(rng, cells, 8)
    engine.frame("c", frame)
    assert_window(engine, 9, frame[rows])


def test_the_notch_and_the_range_of_cells_leave_out_static_echoes_and_leakage(engine, rng):
    frame = noise(rng, 64, 16)
    frame[:4] += 30 * tone(0.25, 16)
    frame[[20, 40]] += 30 * np.array([tone(0, 16), tone(0.25, 16)])
    settings = {"doppler_notch": 0.07, "tested_cells": {"first": 4, "last": 59}}
    configure(engine, dimension=16, pfa=1e-5, training=NEIGHBOURS, **settings)
    answer = engine.frame("c", frame).answer
    assert found(answer) == [(40, 4)]
    assert answer.tested == engine.status("c").observed_tests == 56 * 13
    tested = np.zeros((64, 16), bool)
    tested[4:60, 2:15] = True
    np.testing.assert_array_equal(np.isfinite(answer.statistic), tested)
    assert_window(engine, 4, frame[5:37])
    with pytest.raises(InvalidInputError, match="has 3 cells, but tested_cells begin at 4"):
        engine.frame("c", frame[:3])


def test_an_array_takes_frames_of_its_own_shape_only(engine, rng):
    configure(engine, dimension=8, elements=4)
    with pytest.raises(InvalidInputError, match=r"expected \(cells, 4, 8\)"):
        engine.frame("c", noise(rng, 5, 32))
    with pytest.raises(ConflictError, match="takes frames"):
        engine.ingest("c", 0, noise(rng, 5, 8))
    engine.frame("c", noise(rng, 5, 4, 8))
    with pytest.raises(ConflictError, match="elements is 2"):
        configure(engine, dimension=8, elements=2)


@pytest.mark.parametrize("change", [{"merge_peaks": True}, {"pfa": 0.01}, {"estimator": "rscm"}])
def test_a_new_configuration_keeps_failed_cells_failed(engine, rng, change):
    configure(engine, dimension=4)
    for frame in noise(rng, 8, 3, 4):
        frame[1] = 1
        engine.frame("c", frame)
    configure(engine, dimension=4, **change)
    assert (engine.status("c").ready_cells, engine.status("c").failed_cells) == (2, 1)


def test_a_new_rho_fails_and_mends_cells_at_once(engine, rng):
    configure(engine, dimension=8, min_snapshots=4)
    engine.ingest("c", 0, noise(rng, 4, 8))
    for rho, failed in (0.1, 1), (0.9, 0):
        configure(engine, dimension=8, min_snapshots=4, rho=rho)
        assert engine.status("c").failed_cells == failed
