"""The per-cell routes, configuration changes and limits."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from anmf.errors import ConflictError, FitError, InvalidInputError, LimitError, NotFoundError
from anmf.model.banks import DopplerSteering
from anmf.streaming.engine import Engine
from anmf.streaming.limits import Limits
from anmf.streaming.observer import Observer
from tests.streaming.helpers import assert_window, configure
from tests.support import textbook
from tests.support.signals import noise, tone


@pytest.mark.parametrize("estimator", ["rte", "rscm"])
@pytest.mark.parametrize("doppler", [0.25, 0.31])
def test_many_batches_answer_as_the_textbook_on_the_last_rows(engine, rng, estimator, doppler):
    configure(engine, dimension=8, estimator=estimator)
    rows = noise(rng, 50, 8) + 3 * noise(rng, 50, 1) * tone(0.1, 8)
    for batch in np.split(rows, [1, 4, 30, 37, 49]):
        engine.ingest("c", 2**53 - 1, batch)
    steering = tone(doppler, 8)
    primary = noise(rng, 8) + 10 * steering
    answer = engine.detect("c", 2**53 - 1, primary, steering, scr_db=0)
    covariance = textbook.covariance(rows[-16:], answer.result.rho, estimator)
    expected = textbook.statistic(covariance, primary, steering)
    assert answer.result.statistic == pytest.approx(expected, rel=1e-4)
    assert (answer.result.version, answer.result.count, answer.result.detected) == (6, 16, True)
    assert 0 < answer.result.detection_probability < 1


def test_blank_rows_are_skipped_and_a_warming_cell_says_what_it_needs(engine, rng):
    configure(engine, dimension=8)
    answer = engine.ingest("c", 0, noise(rng, 5, 8) * np.array([[1, 0, 1, 0, 1]]).T).answer
    assert (answer.accepted, answer.skipped, answer.ready) == (3, 2, False)
    with pytest.raises(ConflictError, match="has 3 snapshots and needs 8"):
        engine.detect("c", 0, tone(0, 8), tone(0, 8))
    with pytest.raises(NotFoundError, match="cell 1"):
        engine.cell("c", 1)
    with pytest.raises(InvalidInputError, match=r"\(8, 3\).*transposed"):
        engine.ingest("c", 0, noise(rng, 8, 3))


def test_try_detect_answers_only_from_designs_that_exist(store, rng):
    engine = Engine(store, Limits(design_cache_bytes=30_000))
    configure(engine, dimension=8)
    engine.ingest("c", 0, noise(rng, 16, 8))
    primary = noise(rng, 8)

    def quickly(steering):
        return engine.try_detect("c", 0, primary, steering)

    assert quickly(DopplerSteering(doppler=-0.25)).steering_index == 6
    assert quickly(1e-150j * tone(0.125, 8)).steering_index == 1
    assert quickly(tone(0.125 + 1e-9, 8)) is None
    answers = [engine.detect("c", 0, primary, tone(n / 101, 8)) for n in range(1, 30)]
    assert quickly(tone(29 / 101, 8)) == answers[-1]
    assert quickly(tone(1 / 101, 8)) is None
    engine.ingest("c", 0, noise(rng, 1, 8))
    assert quickly(tone(29 / 101, 8)) is None


def test_a_reader_sees_the_old_state_while_a_write_is_under_way(engine, store, rng, monkeypatch):
    configure(engine, dimension=4)
    engine.ingest("c", 0, noise(rng, 8, 4))
    test = "c", 0, noise(rng, 4), tone(0, 4)
    before, commit = engine.detect(*test), store.commit
    entered, release = threading.Event(), threading.Event()

    def slow_commit(*arguments):
        entered.set()
        assert release.wait(30)
        return commit(*arguments)

    monkeypatch.setattr(store, "commit", slow_commit)
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(engine.frame, "c", noise(rng, 3, 4))
        assert entered.wait(30)
        during = engine.try_detect(*test), engine.detect(*test)
        release.set()
        writing.result()
    assert during == (before, before)
    assert engine.detect(*test).result.version == 2


def test_a_batch_that_cannot_be_fitted_is_refused_and_changes_nothing(engine, rng):
    configure(engine, dimension=4)
    rows, stuck = noise(rng, 8, 4), np.tile(tone(0.1, 4), (8, 1))
    engine.ingest("c", 0, rows)
    status = engine.status("c")
    for cell, batch in ((0, stuck), (1, stuck[:4])):
        with pytest.raises(FitError, match="multiples of one vector"):
            engine.ingest("c", cell, batch)
    assert engine.status("c") == status
    assert_window(engine, 0, rows)


def test_a_cell_is_not_wedged_by_a_fit_that_more_rows_will_mend(engine, rng):
    configure(engine, dimension=8, min_snapshots=4, rho=0.1)
    states = [engine.ingest("c", 0, row).answer for row in noise(rng, 12, 8)]
    assert "rho" in states[3].fault
    assert (states[3].ready, states[-1].ready, states[-1].fault) == (False, True, None)


def test_windows_survive_a_new_configuration_and_rows_once_gone_stay_gone(engine, store, rng):
    configure(engine, dimension=4, window=12)
    rows = noise(rng, 15, 4)
    engine.ingest("c", 0, rows[:12])
    configure(engine, dimension=4, window=5, estimator="rscm")
    assert_window(engine, 0, rows[7:12])
    configure(engine, dimension=4, window=20, training={"neighbours": 2})
    engine.ingest("c", 0, rows[12:])
    for reader in (engine, Engine(store)):
        assert_window(reader, 0, rows[7:])


def test_the_same_configuration_again_keeps_the_designs(engine, rng):
    config = configure(engine, dimension=4)
    engine.ingest("c", 0, noise(rng, 8, 4))
    assert not engine.configure("c", config, key="k").answer
    assert engine.try_detect("c", 0, noise(rng, 4), tone(0, 4)).result.version == 1


def test_a_new_dimension_needs_an_empty_channel(engine, store, rng):
    configure(engine, dimension=4)
    engine.ingest("c", 0, noise(rng, 8, 4))
    engine.frame("c", np.zeros((2, 4), complex))
    with pytest.raises(ConflictError, match="dimension is 6"):
        configure(engine, dimension=6)
    engine.delete_cell("c", 0)
    configure(engine, dimension=6)
    engine.ingest("c", 1, rows := noise(rng, 7, 6))
    assert_window(Engine(store), 1, rows)


def test_limits_refuse_and_evict_nothing(store, rng):
    cell_bytes = configure(Engine(store), dimension=4).cell_bytes
    limits = Limits(max_channels=2, max_window_bytes=10 * cell_bytes, max_work_seconds=0.5)
    engine = Engine(store, limits)
    configure(engine, "d", dimension=4)
    engine.frame("c", noise(rng, 6, 4))
    engine.frame("d", noise(rng, 4, 4))
    for code, refused in [
        ("too_many_channels", lambda: configure(engine, "e", dimension=4)),
        ("memory_budget", lambda: engine.frame("d", noise(rng, 5, 4))),
        ("memory_budget", lambda: engine.ingest("c", 6, noise(rng, 4))),
        ("memory_budget", lambda: configure(engine, dimension=4, window=9)),
        ("too_much_work", lambda: engine.frame("c", np.ones((10**6, 4), np.complex64))),
    ]:
        with pytest.raises(LimitError) as caught:
            refused()
        assert caught.value.code == code
    assert [status.cells for status in engine.channels()] == [6, 4]
    engine.delete_cell("c", 0)
    assert engine.frame("d", noise(rng, 5, 4)).answer.warming_cells == 5


def test_the_observer_and_the_status_count_out_of_sample_tests(store, rng):
    class Recorder(Observer):
        def __init__(self):
            self.events = []

        def ingested(self, channel, accepted, skipped):
            self.events.append((accepted, skipped))

        def fitted(self, channel, report):
            self.events.append(report.rho.shape)

        def scored(self, channel, tests, crossings):
            self.events.append((tests, crossings))

    engine = Engine(store, Limits(stale_after_seconds=0), recorder := Recorder())
    configure(engine, dimension=8, pfa=0.2)
    engine.ingest("c", 0, noise(rng, 16, 8))
    rows = noise(rng, 5, 8)
    crossings = sum(np.greater(*engine.bank_test("c", 0, row)).sum() for row in rows)
    for _ in range(2):
        engine.ingest("c", 0, np.vstack([rows, np.zeros(8)]), key="k")
    assert recorder.events == [(1, 8), (16, 0), (1, 8), (40, crossings), (5, 1)]
    status = engine.status("c")
    assert (status.observed_tests, status.observed_crossings) == (40, crossings)
    assert (status.observed_rate, status.stale_cells) == (crossings / 40, 1)
    assert Engine(store).status("c").stale_cells == 0


def test_inspection_shows_the_design_at_the_top_of_its_curve(engine, rng):
    configure(engine, dimension=8)
    engine.ingest("c", 0, noise(rng, 16, 8) + 5 * noise(rng, 16, 1) * tone(0.1, 8))
    found = engine.inspect_cell("c", 0, tone(0.5, 8))
    np.testing.assert_allclose(found.gain, found.curve_gain.max(axis=1), rtol=0.03)
    assert found.eigenvalues[0] > 7
    assert found.statistic[4] == pytest.approx(1)
