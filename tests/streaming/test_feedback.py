from unittest.mock import Mock

import numpy as np
import pytest

from anmf.streaming.engine import Engine
from anmf.streaming.observer import Observer
from tests.streaming.helpers import configure
from tests.support.signals import noise, tone


def test_snapshots_steer_a_threshold_that_misses_and_every_answer_follows(engine, rng):
    settings = {"dimension": 8, "pfa": 0.02, "threshold_rule": "asymptotic", "estimator": "rscm"}
    configure(engine, feedback=True, **settings)
    for batch in noise(rng, 100, 16, 8) + 3 * noise(rng, 100, 16, 1) * tone(0.06, 8):
        engine.ingest("c", 0, batch)
    status = engine.status("c")
    assert status.feedback_correction != 0
    assert status.effective_pfa == pytest.approx(0.02 * np.exp(status.feedback_correction))
    steered = engine.detect("c", 0, tone(0.3, 8), tone(0.25, 8)).result
    assert (steered.pfa, steered.threshold) == (
        0.02,
        pytest.approx(engine.cell("c", 0).designs[2].threshold),
    )
    for primary in noise(rng, 100, 8) + 0.8 * tone(0.25, 8):
        result = engine.detect("c", 0, primary, tone(0.25, 8)).result
        assert result.detected == (result.p_value < 0.02)

    configure(engine, feedback=False, **settings)
    plain = engine.detect("c", 0, tone(0.3, 8), tone(0.25, 8), pfa=status.effective_pfa).result
    assert plain.threshold == pytest.approx(steered.threshold)
    assert engine.status("c").observed_tests == status.observed_tests


def test_the_observer_gets_the_counts_without_targets_too(store, rng):
    observer = Mock(Observer)
    engine = Engine(store, observer=observer)
    configure(engine, dimension=16, rho=1)
    engine.ingest("c", 0, noise(rng, 32, 16))
    engine.ingest("c", 0, np.array([tone(0.25, 16), np.eye(16)[0]]))
    observer.scored.assert_called_once_with("c", 32, 1)
    observer.scored_clutter.assert_called_once_with("c", 16, 0)
