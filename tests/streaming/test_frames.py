import gc
import tracemalloc

import numpy as np
import pytest

from anmf.errors import ConflictError, UnavailableError
from anmf.model.neighbours import Layout, nearest_rows
from anmf.state import idempotency as receipts
from anmf.streaming import Engine
from tests.streaming.helpers import assert_window, configure, nearest, stored_bytes
from tests.support.signals import noise, tone


def found(answer):
    cells, vectors = answer.detections.cell, answer.detections.steering_index
    return list(zip(cells.tolist(), vectors.tolist(), strict=True))


def warm(engine, rng, cells, frames=32):
    for frame in noise(rng, frames, cells, engine.config("c").dimension):
        engine.frame("c", frame)


@pytest.mark.parametrize("cells", [1, 2, 5, 12])
@pytest.mark.parametrize(("neighbours", "guard"), [(1, 0), (4, 1), (5, 2), (20, 0), (3, 15)])
def test_neighbours_are_the_nearest_beyond_the_guard(cells, neighbours, guard):
    rows = nearest_rows(cells, Layout(neighbours, guard))[:, ::-1]
    for cell in range(cells):
        assert rows[cell, rows[cell] >= 0].tolist() == nearest(cell, cells, neighbours, guard)


@pytest.mark.parametrize("neighbours", [0, 4])
def test_frames_answer_as_the_per_cell_routes(engine, rng, neighbours):
    for name in ("frames", "cells"):
        training = {"neighbours": neighbours, "guard": 1}
        configure(
            engine, name, dimension=4, min_snapshots=6, pfa=0.1, training=training, search=False
        )
    for frame in noise(rng, 12, 7, 4) * (rng.random((12, 7, 1)) > 0.1):
        answer, crossings, ready = engine.frame("frames", frame), {}, 0
        for cell, row in enumerate(frame):
            # A blank row makes the cell without changing its window.
            training = frame[nearest(cell, 7, neighbours, 1)[::-1]] if neighbours else 0 * row
            if engine.ingest("cells", cell, training).state.ready:
                ready += 1
                for vector in range(4):
                    result = engine.detect("cells", cell, row, tone(vector / 4, 4)).result
                    assert answer.statistic[cell, vector] == pytest.approx(result.statistic)
                    assert answer.threshold[cell, vector] == pytest.approx(result.threshold)
                    if result.detected:
                        crossings[cell, vector] = result.p_value
            else:
                assert np.isnan([answer.statistic[cell], answer.threshold[cell]]).all()
            if not neighbours:
                engine.ingest("cells", cell, row)
        assert found(answer) == list(crossings)
        assert answer.detections.p_value.tolist() == pytest.approx(list(crossings.values()))
        assert (answer.tested, answer.warming_cells) == (4 * ready, 7 - ready)
    assert ready == 7


@pytest.mark.parametrize("estimator", ["rte", "rscm"])
def test_the_mountaintop_target_is_one_peak(engine, recordings, estimator):
    frame = np.load(recordings / "mountaintop/t38_pc_doppler0p25_chan_range.npy").T
    training, steering = {"neighbours": 40, "guard": 3}, [{"doppler": 0.115}]
    settings = {"window": 40, "estimator": estimator, "merge_peaks": True}
    configure(engine, dimension=14, training=training, steering=steering, **settings)
    answer = engine.frame("c", frame)
    assert answer.statistic.argmax() == 146
    assert answer.statistic.max() == pytest.approx(0.97, abs=0.01)
    assert [cell for cell, _ in found(answer) if 140 < cell < 152] == [146]


def test_a_stuck_cell_does_not_sink_the_frame_and_comes_back(engine, store, rng):
    configure(engine, dimension=4)
    for frame in noise(rng, 9, 3, 4):
        frame[1] = 1
        answer = engine.frame("c", frame)
    assert (answer.failed_cells.tolist(), answer.warming_cells, answer.tested) == ([1], 1, 8)
    assert Engine(store).status("c").failed_cells == 1
    assert "multiples" in engine.cell("c", 1).fault
    warm(engine, rng, 3, frames=8)
    assert engine.status("c").ready_cells == 3


def test_a_frame_that_the_store_refuses_leaves_no_trace(engine, store, rng, monkeypatch):
    def refuse(*_):
        raise UnavailableError("store_unavailable", "away")

    configure(engine, dimension=4, pfa=0.1, feedback=True)
    warm(engine, rng, 3)
    before = engine.status("c"), engine.cell("c", 0).version
    monkeypatch.setattr(store, "commit", refuse)
    with pytest.raises(UnavailableError):
        engine.frame("c", noise(rng, 5, 4))
    assert (engine.status("c"), engine.cell("c", 0).version) == before


@pytest.mark.parametrize(
    ("steering", "peaks"),
    [
        ({"doppler_bins": 16}, [(2, 15), (6, 4), (6, 9)]),
        ([{"doppler": m / 16} for m in range(16)], [(1, 0), (2, 15), (6, 4), (6, 9)]),
    ],
)
def test_adjacent_crossings_merge_and_only_doppler_bins_wrap(engine, rng, steering, peaks):
    configure(engine, dimension=16, pfa=3e-3, rho=1, steering=steering, merge_peaks=True)
    warm(engine, rng, 8)
    frame = np.zeros((8, 16), complex)
    for cell, vector, disturbance in [(1, 0, 0.3), (2, 15, 0.1), (3, 14, 0.5)]:
        frame[cell] = tone(vector / 16, 16) + disturbance * noise(rng, 16)
    frame[6] = tone(4 / 16, 16) + tone(9 / 16, 16)
    answer = engine.frame("c", frame)
    assert (answer.statistic > answer.threshold).sum() == 5
    assert found(answer) == peaks


def detection_share(engine, rng, frames, cells, occupied):
    """How often a steady signal in bin 4 of the occupied cells is detected, frame by frame."""
    shares = []
    for frame in noise(rng, frames, cells, 16):
        frame[occupied] += 4 * tone(0.25, 16) * np.exp(2j * np.pi * rng.random((len(occupied), 1)))
        answer = engine.frame("c", frame)
        shares.append(np.mean((answer.statistic > answer.threshold)[occupied, 4]))
    return np.array(shares)


def test_exclusion_keeps_a_lasting_target_until_it_counts_as_clutter(engine, rng):
    shares = {}
    for exclude in (False, True):
        configure(engine, dimension=16, exclude_detections=exclude, exclusion_frames=60)
        warm(engine, rng, 3)
        shares[exclude] = detection_share(engine, rng, 130, 3, [1])
    assert shares[False][30:].mean() < 0.1
    assert shares[True][:60].all()
    assert shares[True][90:].mean() < 0.1


def test_exclusion_outlasts_a_missed_frame_and_ends_soon_after_the_target(engine, rng):
    configure(engine, dimension=16, exclude_detections=True)
    warm(engine, rng, 3)
    assert detection_share(engine, rng, 20, 3, [1]).all()
    assert engine.frame("c", noise(rng, 3, 16)).excluded == 1
    assert detection_share(engine, rng, 20, 3, [1]).all()
    held = [engine.frame("c", frame).excluded for frame in noise(rng, 5, 3, 16)]
    assert held == [1, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("amplitude", "jump", "always_held"), [(2, 0, True), (2, 0.06, False), (30, 0.06, True)]
)
def test_hits_that_wander_in_doppler_are_learnt_unless_they_are_strong(
    engine, rng, amplitude, jump, always_held
):
    configure(engine, dimension=16, exclude_detections=True)
    warm(engine, rng, 1)
    frames = noise(rng, 12, 1, 16) + [
        [amplitude * tone(0.2 + jump * (n % 2), 16)] for n in range(12)
    ]
    answers = [engine.frame("c", frame) for frame in frames]
    assert all(map(found, answers[:2]))
    assert all(answer.excluded for answer in answers) == always_held


def test_a_hit_run_goes_on_from_the_store_as_it_would_have(engine, store, rng):
    configure(engine, dimension=16, exclude_detections=True)
    warm(engine, rng, 3)
    assert detection_share(engine, rng, 3, 3, [1]).all()
    assert [Engine(store).frame("c", frame).excluded for frame in noise(rng, 2, 3, 16)] == [1, 0]


def test_exclusion_soon_learns_what_most_cells_see(engine, rng):
    configure(engine, dimension=16, exclude_detections=True)
    warm(engine, rng, 10)
    shares = detection_share(engine, rng, 40, 10, range(10))
    assert shares[0] == 1
    assert shares[30:].mean() < 0.1


def test_exclusion_keeps_a_target_out_through_one_frame_of_crowd(engine, rng):
    configure(engine, dimension=16, exclude_detections=True)
    warm(engine, rng, 10)
    assert detection_share(engine, rng, 1, 10, range(10)) == [1]
    assert detection_share(engine, rng, 40, 10, [1]).all()


def test_exclusion_keeps_a_target_out_of_its_neighbours_windows(engine, rng):
    training = {"neighbours": 32, "guard": 0}
    configure(engine, dimension=16, training=training, exclude_detections=True)
    frames = noise(rng, 2, 34, 16)
    frames[:, 1] += 4 * tone(0.25, 16)
    assert [engine.frame("c", frame).excluded for frame in frames] == [0, 1]
    assert_window(engine, 0, [frames[0, 1], *frames[1, 2:33]])


def test_exclusion_holds_back_few_false_alarms(engine, rng):
    configure(engine, dimension=8, pfa=0.05, estimator="rscm", exclude_detections=True)
    answers = [engine.frame("c", frame) for frame in noise(rng, 60, 100, 8)][20:]
    assert sum(len(found(answer)) for answer in answers) > 1000
    assert 0 < sum(answer.excluded for answer in answers) < 0.02 * 4000


def test_a_repeated_write_is_applied_once_and_answered_the_same(engine, rng):
    configure(engine, dimension=4, pfa=0.3)
    warm(engine, rng, 5, frames=8)
    frame = noise(rng, 5, 4).astype(np.complex64)
    first = engine.frame("c", frame, key="k")
    warm(engine, rng, 5, frames=1)
    again = engine.frame("c", frame.astype(complex), key="k")
    assert (first.replayed, again.replayed) == (False, True)
    assert found(again) == found(first) != []
    for other in (
        lambda: engine.frame("c", -frame, key="k"),
        lambda: engine.ingest("c", 0, frame, key="k"),
    ):
        with pytest.raises(ConflictError, match="another request"):
            other()
    assert engine.cell("c", 0).version == 10
    for _ in range(2):
        engine.delete_cell("c", 0, key="d")
        engine.ingest("c", 0, frame)
    assert engine.cell("c", 0).version == 2


def test_a_key_outlives_its_answer(engine, rng, monkeypatch):
    monkeypatch.setattr(receipts, "KEPT_ANSWER_BYTES", 100)
    configure(engine, dimension=4)
    frame = noise(rng, 5, 4)
    for key in "ab":
        engine.frame("c", frame, key=key)
    with pytest.raises(ConflictError, match="applied before"):
        engine.frame("c", frame, key="a")


def steady(frame, step):
    return frame


def blanking_one_cell_after_another(frame, step):
    frame[: step // 4] = 0
    return frame


def shortening(frame, step):
    return frame[: len(frame) - step // 2]


@pytest.mark.parametrize("shape", [steady, blanking_one_cell_after_another, shortening])
def test_store_and_memory_stay_near_the_windows(engine, store, rng, shape):
    configure(engine, dimension=16, estimator="rscm", rho=0.1, steering={"doppler_bins": 4})
    raw = 100 * 32 * 16 * 16
    warm(engine, rng, 100)
    tracemalloc.start()
    try:
        largest = 0
        for step in range(120):
            engine.frame("c", shape(noise(rng, 100, 16), step))
            largest = max(largest, stored_bytes(store))
        gc.collect()
        held = tracemalloc.get_traced_memory()[0] - stored_bytes(store)
    finally:
        tracemalloc.stop()
    assert largest < (1.2 if shape is steady else 1.8) * raw
    assert held < 1.6 * raw


def test_a_frame_is_stored_once_and_not_once_a_neighbour(engine, store, rng):
    configure(engine, dimension=16, estimator="rscm", training={"neighbours": 32, "guard": 2})
    warm(engine, rng, 100, frames=3)
    assert stored_bytes(store) < 1.2 * 100 * 16 * 16
