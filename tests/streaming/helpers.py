import numpy as np

from anmf.config.channel import ChannelConfig
from anmf.detection import design
from anmf.model.banks import steering_bank
from tests.support.signals import noise


def configure(engine, name="c", **settings):
    config = ChannelConfig(**settings)
    engine.configure(name, config)
    return config


def nearest(cell, cells, neighbours, guard):
    others = [other for other in range(cells) if abs(other - cell) > guard]
    return sorted(others, key=lambda other: (abs(other - cell), other))[:neighbours]


def assert_window(engine, cell, rows, name="c"):
    """The cell answers as a fresh fit of these rows does."""
    config, state = engine.config(name), engine.cell(name, cell)
    assert state.count == len(rows)
    if len(rows) < config.min_snapshots:
        assert not state.ready
        return
    bank = steering_bank(config.steering, config.dimension)
    fresh = design(np.array(rows), bank, estimator=config.estimator, rho=config.rho)
    assert state.ready == (fresh.status[0] == 0)
    if state.ready:
        probe = noise(np.random.default_rng(0), config.dimension)
        statistic, threshold = engine.bank_test(name, cell, probe)
        np.testing.assert_allclose(statistic, fresh.statistic(probe[None])[0], rtol=1e-5)
        pfa = engine.status(name).effective_pfa
        np.testing.assert_allclose(threshold, fresh.thresholds(pfa)[0], rtol=1e-5)


def stored_bytes(store, name="c"):
    return sum(map(len, store.read(name).records.values()))


def warm(engine, rng, cells, frames=32):
    for frame in noise(rng, frames, cells, engine.config("c").dimension):
        engine.frame("c", frame)
