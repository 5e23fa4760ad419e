"""The service without its transport. `dispatch.py` puts it behind queues for an event loop."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from time import time as now
from typing import Any, Generic, TypeVar

import numpy as np

from anmf import detection
from anmf.chain.cells import cells_under_test
from anmf.chain.detector import Detector
from anmf.chain.frame import process_frame
from anmf.chain.single import CellResult
from anmf.chain.snapshots import RefusedFitError, process_snapshots
from anmf.chain.state import ChainState, Step
from anmf.chain.status import detector_status
from anmf.config.channel import ChannelConfig, check_cell
from anmf.detection.estimators import ESTIMATORS
from anmf.errors import InvalidInputError, LimitError, NotFoundError, UnavailableError
from anmf.model.answers import (
    CellDiagnostics,
    CellState,
    CellSummary,
    FrameResult,
    IngestResult,
    Result,
    StoredStatus,
)
from anmf.model.banks import MAX_DIMENSION, SteeringValue, steering_vector
from anmf.model.options import Estimator
from anmf.model.samples import Floats, Integers, Samples
from anmf.state.channel import CONFIG_RECORD, ChannelState, Head, stored_config
from anmf.state.idempotency import IdempotentWrite, idempotent_write
from anmf.state.stored_answers import Answer
from anmf.state.table import CellTable
from anmf.storage import Store
from anmf.streaming.cells import CellReader, DesignCache, cell_summaries
from anmf.streaming.channels import Channels, Outcome, existing
from anmf.streaming.limits import Limits
from anmf.streaming.observer import Observer
from anmf.streaming.publishing import Publisher

# Above this, one test takes long enough that an event loop should not wait for it.
_QUICK_DIMENSION = 64


T = TypeVar("T")


@dataclass(frozen=True)
class Written(Generic[T]):
    answer: T
    replayed: bool
    """Whether the write had been applied before, under the same key."""


class Engine:
    """Channels over a store. Thread-safe; every refusal is an `AnmfError` and changes nothing.

    Arrays must be complex and finite; their shapes are checked here. A write repeated with the
    same `key` is applied once and answered the same, marked `replayed`.
    """

    def __init__(
        self, store: Store, limits: Limits | None = None, observer: Observer | None = None
    ) -> None:
        self._store = store
        self._limits = limits or Limits()
        self._observer = observer or Observer()
        self._publisher = Publisher(self._observer.lost)
        self._designs = DesignCache(self._limits.design_cache_bytes)
        try:
            self._channels = Channels(store, self._limits)
        except BaseException:
            store.close()
            raise

    def ping(self) -> None:
        """Raise `UnavailableError` unless the store can take a write."""
        self._store.check()
        self._channels.names()

    def close(self) -> None:
        self._store.close()

    def configure(
        self, name: str, config: ChannelConfig, *, key: str | None = None
    ) -> Written[bool]:
        """Make a channel, or change one and keep its windows. The answer is whether it is new."""
        self._check_cells(config, 1)

        def change(state: ChannelState | None) -> Outcome[bool]:
            if state is None:
                self._channels.reserve_channel(name)
                return Outcome(True, ChannelState(Detector(config)).configured(config))
            self._channels.reserve_cells(name, state, state.head.census.cells, config.cell_bytes)
            return Outcome(False, state.configured(config))

        # A bank of long explicit vectors is slow to write out.
        request = "" if key is None else f"configure {config.request_text()}"
        return self._write(name, change, idempotent_write(key, bool, request))

    def config(self, name: str) -> ChannelConfig:
        return self._state(name).config

    def cached_config(self, name: str) -> ChannelConfig | None:
        """Without I/O, so perhaps out of date on a shared store."""
        state = self._channels.cached(name)
        return state.config if state else None

    def status(self, name: str) -> StoredStatus:
        return self._status(name, self._state(name))

    def channels(self) -> list[StoredStatus]:
        return self.listing()[0]

    def listing(self) -> tuple[list[StoredStatus], list[str]]:
        """Every channel in the store, and the names of those whose part of the store is away."""
        statuses, unavailable = [], []
        for name in self._channels.names():
            try:
                if status := self._stored_status(name):
                    statuses.append(status)
            except UnavailableError as error:
                if error.code != "store_unavailable":
                    raise
                unavailable.append(name)
        return statuses, unavailable

    def cached_statuses(self) -> list[StoredStatus]:
        """The channels held in this process, without I/O."""
        return [self._status(*item) for item in self._channels.all_cached().items()]

    def release_moved(self) -> list[str]:
        """Let go of the channels that other replicas have taken over or deleted, and name them."""
        return self._channels.release_moved()

    def delete_channel(self, name: str) -> None:
        self._channels.delete(name)
        self._publisher.settle(name, None)

    def in_doubt(self) -> list[str]:
        """The channels with a write that the store may have taken without saying so."""
        return self._publisher.in_doubt()

    def settle(self, name: str) -> None:
        """Tell the observer of such a write, if it has landed."""
        self._publisher.settle(name, self._channels.current(name))

    def ingest(
        self, name: str, cell: int, snapshots: Samples, *, key: str | None = None
    ) -> Written[IngestResult]:
        """Add n × N snapshots to a cell's window, and refit it."""
        check_cell(cell)

        def change(found: ChannelState | None) -> Outcome[IngestResult]:
            state = existing(name, found)
            self._make_room(name, state, int(state.table.locate(cell) is None))
            chain = partial(process_snapshots, state.detector, snapshots=snapshots)
            return _through_chain(state, np.array([cell]), chain)

        keyed = idempotent_write(key, IngestResult, f"ingest {cell}", snapshots)
        try:
            return self._write(name, change, keyed)
        except RefusedFitError as error:
            self._observer.fitted(name, error.report)
            raise

    def frame(
        self,
        name: str,
        frame: Samples,
        *,
        key: str | None = None,
        maps: bool = False,
        time: float | None = None,
        arrived: float | None = None,
    ) -> Written[FrameResult]:
        """Test a frame and train on it. `maps` says whether a replay needs the maps.

        `time` is that of measurement, in Unix seconds. Without it the frame takes that of its
        arrival, which is now unless it has waited in a queue.
        """
        seconds = (arrived or now()) if time is None else float(time)

        def change(found: ChannelState | None) -> Outcome[FrameResult]:
            state = existing(name, found)
            cells, _ = cells_under_test(frame, state.config)
            self._check_cells(state.config, len(cells))
            at, known = state.table.find(cells)
            self._make_room(name, state, len(cells) - int(state.table.alive[at[known]].sum()))
            chain = partial(
                process_frame, state.detector, frame=frame, time=seconds, measured=time is not None
            )
            return _through_chain(state, cells, chain)

        request = "frame" if time is None else f"frame time={seconds!r}"
        keyed = idempotent_write(key, FrameResult, request, frame, maps=maps)
        return self._write(name, change, keyed)

    def cell_numbers(self, name: str) -> Integers:
        table = self._state(name).table
        return table.cells[table.alive]

    def cells(self, name: str, offset: int, limit: int) -> tuple[int, list[CellSummary]]:
        """How many cells there are, and a page of them as their last writes left them. No fit."""
        return cell_summaries(self._state(name), offset, limit)

    def cell(self, name: str, cell: int) -> CellState:
        state = self._state(name)
        if (reader := CellReader(state, cell, self._designs)).needs_fit:
            self._check_cells(state.config, 1)
        return reader.state()

    def try_cell(self, name: str, cell: int) -> CellState | None:
        """As `cell`, but None if that would take a fit."""
        reader = CellReader(self._state(name), cell, self._designs)
        return None if reader.needs_fit else reader.state()

    def inspect_cell(self, name: str, cell: int, primary: Samples | None = None) -> CellDiagnostics:
        state = self._state(name)
        self._check_cells(state.config, 1)
        if primary is not None:
            _check_primary(primary, state.config.dimension)
        return CellReader(state, cell, self._designs).diagnostics(primary)

    def bank_test(self, name: str, cell: int, primary: Samples) -> tuple[Floats, Floats] | None:
        return self.bank_tests(name, {cell: primary}).get(cell)

    def bank_tests(
        self, name: str, primaries: Mapping[int, Samples]
    ) -> dict[int, tuple[Floats, Floats]]:
        """Each cell's statistic and threshold across the bank.

        Left out are the cells that cannot test their primary, and those past the limit on work.
        """
        state, tests, fits = self._state(name), {}, 0
        for cell, primary in primaries.items():
            with suppress(NotFoundError, InvalidInputError, LimitError):
                if (reader := CellReader(state, cell, self._designs)).needs_fit:
                    fits += 1
                    self._check_cells(state.config, fits)
                _check_primary(primary, state.config.dimension)
                if test := reader.bank_test(primary):
                    tests[cell] = test
        return tests

    def delete_cell(self, name: str, cell: int, *, key: str | None = None) -> Written[CellState]:
        """Answers with the state that the cell is left in."""

        def change(found: ChannelState | None) -> Outcome[None]:
            state = existing(name, found)
            CellReader(state, cell, self._designs)  # refuses a cell that is not there
            return Outcome(None, state.without_cell(cell))

        written = self._write(name, change, idempotent_write(key, type(None), f"delete {cell}"))
        return Written(CellState(cell, 0, 0, False, None, []), written.replayed)

    def detect(
        self,
        name: str,
        cell: int,
        primary: Samples,
        steering: SteeringValue | Samples,
        *,
        pfa: float | None = None,
        scr_db: float | None = None,
    ) -> CellResult:
        """Test one primary vector. A steering vector outside the bank is designed on demand."""
        answer = self._detect(self._state(name), cell, primary, steering, pfa, scr_db, True)
        assert answer is not None
        return answer

    def try_detect(
        self,
        name: str,
        cell: int,
        primary: Samples,
        steering: SteeringValue | Samples,
        *,
        pfa: float | None = None,
        scr_db: float | None = None,
    ) -> CellResult | None:
        """As `detect`, but None if that would take I/O, a fit or long arithmetic."""
        if self._store.shared or (state := self._state(name)).config.dimension > _QUICK_DIMENSION:
            return None
        return self._detect(state, cell, primary, steering, pfa, scr_db, False)

    def detect_stateless(
        self,
        secondary: Samples,
        primary: Samples,
        steering: SteeringValue | Samples,
        *,
        estimator: Estimator,
        **options: Any,
    ) -> Result:
        """`anmf.detection.detect` within the limits."""
        dimension, (rows, columns) = len(primary), secondary.shape
        if not 2 <= dimension <= MAX_DIMENSION:
            raise InvalidInputError(
                "wrong_shape",
                f"primary has shape ({dimension},); expected 2 to {MAX_DIMENSION} samples",
            )
        if columns != dimension:
            hint = "; it would fit transposed, one snapshot a row" if rows == dimension else ""
            raise InvalidInputError(
                "wrong_shape",
                f"secondary has shape ({rows}, {columns}) but primary has shape ({dimension},); "
                f"expected secondary of shape (n, {dimension}){hint}",
            )
        vector = steering_vector(steering, dimension)
        self._check_work(
            ESTIMATORS[estimator].design_seconds(window=rows, dimension=dimension, vectors=1),
            f"{rows} snapshots of dimension {dimension}",
        )
        return detection.detect(secondary, primary, vector, estimator=estimator, **options)

    def _check_cells(self, config: ChannelConfig, cells: int) -> None:
        self._check_work(
            cells * config.cell_seconds,
            f"{cells} cells with window {config.window}, dimension {config.dimension} and "
            f"{config.bank_size} steering vectors",
        )

    def _check_work(self, seconds: float, what: str) -> None:
        if seconds > self._limits.max_work_seconds:
            raise LimitError(
                "too_much_work",
                f"fitting {what} takes about {seconds:.3g} core-seconds; the limit for one "
                f"request is {self._limits.max_work_seconds:g}: split it, or raise the limit",
            )

    def _state(self, name: str) -> ChannelState:
        return existing(name, self._channels.current(name))

    def _status(self, name: str, state: ChannelState) -> StoredStatus:
        return self._status_of(name, state.config, state.head, state.table)

    def _stored_status(self, name: str) -> StoredStatus | None:
        """A channel that another replica serves is not loaded for this."""
        state = self._channels.cached(name)
        if state and (not self._store.shared or state.stamp == self._store.stamp(name)):
            return self._status(name, state)
        if (stored := self._store.read(name, CONFIG_RECORD, CONFIG_RECORD)) is None:
            return None
        with self._channels.reading(name):
            config, head = stored_config(stored), Head.of(stored)
        return self._status_of(name, config, head, None)

    def _status_of(
        self, name: str, config: ChannelConfig, head: Head, table: CellTable | None
    ) -> StoredStatus:
        """Without the table, cells count as stale only once all of them are."""
        census, since = head.census, now() - self._limits.stale_after_seconds
        if table is None:
            stale = census.cells if census.updated < since else 0
        else:
            stale = int(np.count_nonzero(table.alive & (table.records["updated"] < since)))
        return StoredStatus(
            **vars(detector_status(config, census, head.rate, head.spacing)),
            channel=name,
            stale_cells=stale,
            window_bytes=census.cells * config.cell_bytes,
        )

    def _make_room(self, name: str, state: ChannelState, new_cells: int) -> None:
        cells = state.head.census.cells + new_cells
        self._channels.reserve_cells(name, state, cells, state.config.cell_bytes)

    def _write(
        self,
        name: str,
        change: Callable[[ChannelState | None], Outcome[Answer]],
        keyed: IdempotentWrite[Answer] | None,
    ) -> Written[Answer]:
        """Apply a change, and publish it after any earlier one that turns out to have landed."""

        def attempt(state: ChannelState | None) -> Outcome[Answer]:
            self._publisher.settle(name, state)
            outcome = change(state)
            assert outcome.update is not None
            after, commit = outcome.update
            news = replace(outcome, update=None)  # a write in doubt must not keep its windows
            self._publisher.expect(name, commit, partial(self._publish, name, after.config, news))
            return outcome

        outcome = self._channels.write(name, attempt, keyed)
        if outcome.update:
            self._publisher.settle(name, outcome.update[0])
        elif name in self.in_doubt():
            with suppress(UnavailableError):  # the answer is known; a later call will publish it
                self.settle(name)
        return Written(outcome.answer, replayed=outcome.update is None)

    def _publish(self, name: str, config: ChannelConfig, news: Outcome[Any]) -> None:
        observer, answer = self._observer, news.answer
        if news.report:
            observer.fitted(name, news.report)
        if (added := news.scored) and added.tests:
            observer.scored(name, added.tests, added.crossings)
            observer.scored_clutter(name, added.clutter_tests, added.clutter_crossings)
        if isinstance(answer, IngestResult):
            observer.ingested(name, answer.accepted, answer.skipped)
            observer.batched(name)
        elif isinstance(answer, FrameResult):
            rows = answer.warming_cells + answer.tested // config.tested_vectors
            observer.ingested(name, rows - answer.skipped, answer.skipped)
            observer.framed(name, config, answer)

    def _detect(
        self,
        state: ChannelState,
        cell: int,
        primary: Samples,
        steering: SteeringValue | Samples,
        pfa: float | None,
        scr_db: float | None,
        may_fit: bool,
    ) -> CellResult | None:
        _check_primary(primary, state.config.dimension)
        reader = CellReader(state, cell, self._designs)
        if may_fit and reader.needs_fit:
            self._check_cells(state.config, 1)
        return reader.detect(primary, steering, pfa, scr_db, may_fit=may_fit)


def _through_chain(
    state: ChannelState, cells: Integers, chain: Callable[[ChainState], Step[Answer]]
) -> Outcome[Answer]:
    step, update = state.after_chain(cells, chain)
    return Outcome(step.answer, update, step.report, step.after.rate.since(state.head.rate))


def _check_primary(primary: Samples, dimension: int) -> None:
    if primary.shape != (dimension,):
        raise InvalidInputError(
            "wrong_shape", f"primary has shape {primary.shape}; expected ({dimension},)"
        )
