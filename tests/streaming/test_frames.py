import numpy as np
import pytest

from anmf.errors import UnavailableError
from anmf.streaming.engine import Engine
from tests.chain.helpers import found
from tests.streaming.helpers import assert_window, configure, nearest, warm
from tests.support.signals import noise, tone


@pytest.mark.parametrize("neighbours", [0, 4])
def test_frames_answer_as_the_per_cell_routes(engine, rng, neighbours):
    for name in ("frames", "cells"):
        training = {"neighbours": neighbours, "guard": 1}
        configure(
            engine, name, dimension=4, min_snapshots=6, pfa=0.1, training=training, search=False
        )
    for frame in noise(rng, 12, 7, 4) * (rng.random((12, 7, 1)) > 0.1):
        answer, crossings, ready = engine.frame("frames", frame).answer, {}, 0
        for cell, row in enumerate(frame):
            # A blank row makes the cell without changing its window.
            training = frame[nearest(cell, 7, neighbours, 1)[::-1]] if neighbours else 0 * row
            if engine.ingest("cells", cell, training).answer.ready:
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
        assert [each.p_value for each in answer.detections] == pytest.approx(
            list(crossings.values())
        )
        assert (answer.tested, answer.warming_cells) == (4 * ready, 7 - ready)
    assert ready == 7


def test_a_stuck_cell_does_not_sink_the_frame_and_comes_back(engine, store, rng):
    configure(engine, dimension=4)
    for frame in noise(rng, 9, 3, 4):
        frame[1] = 1
        answer = engine.frame("c", frame).answer
    assert (answer.failed_cells, answer.warming_cells, answer.tested) == ([1], 1, 8)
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


def test_exclusion_keeps_a_target_out_of_its_neighbours_windows(engine, rng):
    training = {"neighbours": 32, "guard": 0}
    configure(engine, dimension=16, training=training, exclude_detections=True)
    frames = noise(rng, 2, 34, 16)
    frames[:, 1] += 4 * tone(0.25, 16)
    assert [engine.frame("c", frame).answer.excluded for frame in frames] == [0, 1]
    assert_window(engine, 0, [frames[0, 1], *frames[1, 2:33]])


def test_a_hit_run_goes_on_from_the_store_as_it_would_have(engine, store, rng):
    configure(engine, dimension=16, exclude_detections=True)
    warm(engine, rng, 3)
    for frame in noise(rng, 3, 3, 16):
        frame[1] += 4 * tone(0.25, 16)
        assert found(engine.frame("c", frame).answer) == [(1, 4)]
    assert [Engine(store).frame("c", frame).answer.excluded for frame in noise(rng, 2, 3, 16)] == [
        1,
        0,
    ]
