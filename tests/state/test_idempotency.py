import numpy as np
import pytest

from anmf.errors import ConflictError
from anmf.state import idempotency
from tests.chain.helpers import found
from tests.streaming.helpers import configure, warm
from tests.support.signals import noise


def test_a_repeated_write_is_applied_once_and_answered_the_same(engine, rng):
    configure(engine, dimension=4, pfa=0.3)
    warm(engine, rng, 5, frames=8)
    frame = noise(rng, 5, 4).astype(np.complex64)
    first = engine.frame("c", frame, key="k")
    warm(engine, rng, 5, frames=1)
    again = engine.frame("c", frame.astype(complex), key="k")
    assert (first.replayed, again.replayed) == (False, True)
    assert found(again.answer) == found(first.answer) != []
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
    monkeypatch.setattr(idempotency, "KEPT_ANSWER_BYTES", 100)
    configure(engine, dimension=4)
    frame = noise(rng, 5, 4)
    for key in "ab":
        engine.frame("c", frame, key=key)
    with pytest.raises(ConflictError, match="applied before"):
        engine.frame("c", frame, key="a")
