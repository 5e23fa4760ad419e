"""Slow work of one kind, or for one channel, holds up nothing else."""

import asyncio
import threading
from contextlib import ExitStack, asynccontextmanager

import numpy as np
import pytest

from anmf.chain.detector import Detector
from anmf.config.channel import ChannelConfig
from anmf.errors import AnmfError, LimitError
from anmf.storage import open_store
from anmf.streaming import kernels
from anmf.streaming.dispatch import Dispatcher
from anmf.streaming.engine import Engine
from anmf.streaming.histograms import Spread
from anmf.streaming.limits import Limits
from tests.api.scenes import clutter
from tests.api.wire import refusal
from tests.support.server import Server

FRAME = clutter(1, 40, 8)


def config(**fields):
    return ChannelConfig(dimension=8, training={"neighbours": 16}, **fields)


@pytest.fixture
def store():
    """With two channels whose cells have windows, and no designs for whoever loads them."""
    store = open_store("memory")
    engine = Engine(store)
    for name in ("a", "b"):
        engine.configure(name, config())
        engine.frame(name, FRAME)
    return store


@pytest.fixture
def gate():
    event = threading.Event()
    yield event
    event.set()


def behind(gate, function):
    return lambda *arguments, **options: gate.wait(60) and function(*arguments, **options)


@asynccontextmanager
async def running(store):
    dispatcher = Dispatcher(store, Limits(), max_queued=64, max_wait=600)
    dispatcher.start()
    await dispatcher.wait_until_started()
    async with asyncio.timeout(50):
        yield dispatcher
    assert dispatcher.close()


def send(dispatcher, name):
    return dispatcher.frame(name, lambda: FRAME, key=None, maps=False, measured=None, started=0)


SLOW_STORE_AND_NO_CACHE = """
import os, time
from anmf.cli.main import app
from anmf.streaming import engine, kernels

class SlowChannels(engine.Channels):
    def __init__(self, *arguments):
        while not os.path.exists(os.environ["LOADED"]):
            time.sleep(0.02)
        super().__init__(*arguments)

engine.Channels = SlowChannels
kernels.compile_kernels = lambda estimator: open("/no/such/cache")
app()
"""


def test_a_server_lives_while_it_loads_and_exits_if_it_cannot_compile(tmp_path):
    server = Server(tmp_path, store="memory", env={"LOADED": tmp_path / "loaded"})
    server.command[1:3] = ["-c", SLOW_STORE_AND_NO_CACHE]
    with ExitStack() as stack:
        stack.push(server.start(wait=False))
        server.wait_until("/healthz")
        assert "loading its store" in refusal(server.http.get("/readyz"), 503, "starting")
        assert server.metric("anmf_ready") == 0
        (tmp_path / "loaded").touch()
        assert server.process.wait(60) != 0
    assert "/no/such/cache" in server.logs().splitlines()[-1]


def test_channels_that_wait_for_their_kernels_hold_no_thread(store, gate, monkeypatch):
    asked = []

    def compile_kernels(estimator):
        asked.append(estimator)
        if estimator == "rscm" and gate.wait(60):
            raise OSError("the disk is full")

    async def scenario():
        async with running(store) as dispatcher:
            names = [f"late-{number}" for number in range(100)]
            for name in names:
                await dispatcher.configure(name, lambda: config(estimator="rscm"), None)
            waiting = asyncio.gather(*(send(dispatcher, n) for n in names), return_exceptions=True)
            await asyncio.sleep(0.05)
            assert (await send(dispatcher, "a")).answer.tested == 320
            assert asked == ["rte", "ar", "rscm"]
            gate.set()
            assert {(type(error), error.code) for error in await waiting} == {
                (AnmfError, "kernels_failed")
            }
            await dispatcher.check_ready()

    monkeypatch.setattr(kernels, "compile_kernels", compile_kernels)
    asyncio.run(scenario())


def test_reads_that_fit_hold_up_no_other_read(store, gate, monkeypatch):
    async def scenario():
        async with running(store) as dispatcher:
            slow = [
                read(name, cell)
                for name in "ab"
                for cell in range(4)
                for read in (dispatcher.cell, dispatcher.inspect_cell)
            ]
            fitting = asyncio.gather(*slow)
            await asyncio.sleep(0.05)
            total, page = await dispatcher.cells("a", 38, 1024)
            assert (total, [(c.cell, c.ready) for c in page]) == (40, [(38, True), (39, True)])
            assert (await dispatcher.status("b")).ready_cells == 40
            assert not fitting.done()
            gate.set()
            assert (await fitting)[0].ready

    monkeypatch.setattr(Detector, "fit", behind(gate, Detector.fit))
    asyncio.run(scenario())


def test_no_read_fits_past_the_limit_on_work(store):
    primaries, seconds = dict(enumerate(FRAME)), config().cell_seconds
    assert list(
        Engine(store, Limits(max_work_seconds=3.5 * seconds)).bank_tests("a", primaries)
    ) == [0, 1, 2]
    tight = Engine(store, Limits(max_work_seconds=seconds / 2))
    for read in (tight.cell, tight.inspect_cell):
        with pytest.raises(LimitError):
            read("a", 0)
    with pytest.raises(LimitError):
        tight.detect("a", 0, FRAME[0], FRAME[1])


def test_a_sampled_histogram_is_not_misled_by_the_rows_of_a_map():
    values = np.tile(np.arange(128.0), (256, 1))
    spread = Spread([0, 31, 100])
    spread.observe(values)
    counts, total = spread.totals()
    assert counts[np.inf] == values.size
    for bound, count in counts.items():
        assert count == pytest.approx((values <= bound).sum(), abs=0.005 * values.size)
    assert total == pytest.approx(values.sum(), rel=0.01)
