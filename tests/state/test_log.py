"""Random mixes of every write, on two replicas, against windows kept as plain lists."""

import numpy as np
import pytest

from anmf.errors import FitError
from anmf.state import channel as state
from anmf.streaming.engine import Engine
from tests.streaming.helpers import assert_window, configure, nearest, stored_bytes
from tests.support.signals import noise

N = 4


class Model:
    def __init__(self, engine, rng):
        self.rng, self.windows, self.versions = rng, {}, {}
        self.reconfigure(engine)

    def rows(self, count):
        rows = noise(self.rng, count, N).astype(self.rng.choice([np.complex64, np.complex128]))
        return rows * (self.rng.random((count, 1)) > self.rng.choice([0, 0.3, 0.9]))

    def join(self, cell, rows):
        window = self.windows.get(cell, []) + [row for row in rows if row.any()]
        self.windows[cell] = window[-self.config.window :]
        self.versions[cell] = self.versions.get(cell, 0) + 1

    def reconfigure(self, engine):
        training = {"neighbours": int(self.rng.choice([0, 0, 3, 4])), "guard": 1}
        window = int(self.rng.choice([4, 7, 12]))
        self.config = configure(
            engine, dimension=N, window=window, estimator="rscm", rho=0.2, training=training
        )
        self.windows = {cell: rows[-window:] for cell, rows in self.windows.items()}

    def frame(self, engine):
        rows = self.rows(self.rng.choice([1, 3, 9, 9, 14]))
        engine.frame("c", rows)
        neighbours = self.config.training.neighbours
        for cell in range(len(rows)):
            sources = nearest(cell, len(rows), neighbours, 1)[::-1] if neighbours else [cell]
            self.join(cell, rows[sources])

    def ingest(self, engine):
        cell, rows = int(self.rng.choice([*range(16), 10**15])), self.rows(self.rng.integers(1, 15))
        try:
            engine.ingest("c", cell, rows)
        except FitError:
            return
        self.join(cell, rows)

    def delete(self, engine):
        for cell in self.rng.permutation(list(self.windows))[: self.rng.choice([1, 1, 12])]:
            engine.delete_cell("c", int(cell))
            del self.windows[cell], self.versions[cell]

    def check(self, engine):
        assert engine.cell_numbers("c").tolist() == sorted(self.windows)
        for cell, rows in self.windows.items():
            assert_window(engine, cell, rows)
            assert engine.cell("c", cell).version == self.versions[cell]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sweep(every=3)
def test_windows_are_those_of_the_plain_model(store, seed, monkeypatch):
    monkeypatch.setattr(state, "_SPARE_DELETED", 2)
    monkeypatch.setattr(state, "_TRAIL_STAMPS", 12)
    store.shared = True
    rng, replicas = np.random.default_rng(seed), [Engine(store), Engine(store)]
    model = Model(replicas[0], rng)
    writes = [model.frame, model.ingest, model.delete, model.reconfigure]
    for step in range(200):
        if rng.random() < 0.2:
            replicas.reverse()
        rng.choice(writes, p=[0.7, 0.22, 0.05, 0.03])(replicas[0])
        if step % 25 == 24:
            for engine in (*replicas, Engine(store)):
                model.check(engine)
    uses = sum(len(rows) + 1 for rows in model.windows.values()) + 17
    assert stored_bytes(store) < 1.5 * uses * (16 * N + 64)
