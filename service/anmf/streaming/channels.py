"""The states held in this process: kept in step with the store, and within the limits."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from threading import Lock
from typing import Generic
from weakref import WeakValueDictionary

from anmf.chain.feedback import Rate
from anmf.chain.report import FitReport
from anmf.config.channel import check_name
from anmf.errors import LimitError, NotFoundError, UnavailableError
from anmf.state.channel import ChannelState, Update
from anmf.state.idempotency import IdempotentWrite
from anmf.state.stored_answers import Answer
from anmf.storage import Store, damaged, unless_away
from anmf.streaming.limits import Limits

# How long a write keeps trying while other replicas get in first.
_CONTENTION_SECONDS = 10.0
# A channel has moved if others write it and this replica has not followed for this long.
_MOVED_SECONDS = 5.0


@dataclass(frozen=True)
class Outcome(Generic[Answer]):
    """Of a write."""

    answer: Answer
    update: Update | None = None
    """None in a replay."""
    report: FitReport | None = None
    scored: Rate | None = None
    """The counts that the write adds to the observed rate."""


def existing(name: str, state: ChannelState | None) -> ChannelState:
    if state is None:
        check_name(name)
        raise NotFoundError("channel_not_found", f"there is no channel {name}")
    return state


class Channels:
    """Readers take the present state without waiting; writers to one channel take turns."""

    def __init__(self, store: Store, limits: Limits) -> None:
        self._store, self._limits = store, limits
        self._states: dict[str, ChannelState] = {}
        self._held_at: dict[str, float] = {}
        self._reserved: dict[str, int] = {}
        self._turns: WeakValueDictionary[tuple[str, str], Lock] = WeakValueDictionary()
        self._lock = Lock()  # for the maps; never held during I/O or a fit
        if not store.shared:
            for name in store.names():
                self._refresh(name)

    def cached(self, name: str) -> ChannelState | None:
        return self._states.get(name)

    def all_cached(self) -> dict[str, ChannelState]:
        with self._lock:
            return dict(sorted(self._states.items()))

    def current(self, name: str) -> ChannelState | None:
        state = self._states.get(name)
        if not self._store.shared:
            return state
        check_name(name)
        if self._store.stamp(name) == (state.stamp if state else None):
            return state
        return self._refresh(name)

    def names(self) -> list[str]:
        """Also lets go of the channels that another replica has deleted."""
        if not self._store.shared:
            return list(self.all_cached())
        before, names = self.all_cached(), self._store.names()
        for name in before.keys() - names:
            self._release(name, before[name])
        return names

    def release_moved(self) -> list[str]:
        if not self._store.shared:
            return []
        released, since = [], time.monotonic() - _MOVED_SECONDS
        for name, state in self.all_cached().items():
            if self._held_at.get(name, 0) <= since:
                with unless_away():
                    if self._store.stamp(name) != state.stamp and self._release(name, state):
                        released.append(name)
        return released

    def write(
        self,
        name: str,
        change: Callable[[ChannelState | None], Outcome[Answer]],
        keyed: IdempotentWrite[Answer] | None,
    ) -> Outcome[Answer]:
        """Work out the change and commit it; if another replica got in first, do so again."""
        with self._writing(name):
            state, deadline = self.current(name), time.monotonic() + _CONTENTION_SECONDS
            while True:
                # After the state is read: a key written any later fails the commit below.
                if state and keyed and (earlier := keyed.recall(self._store, name)):
                    return Outcome(earlier[0])
                start = time.monotonic()
                outcome = change(state)
                assert outcome.update is not None
                state, commit = outcome.update
                if keyed:
                    commit = replace(commit, idempotency=keyed.records(outcome.answer))
                if self._store.commit(name, commit):
                    self._hold(name, state)
                    return outcome
                if start > deadline:
                    raise UnavailableError(
                        "channel_contended",
                        f"other replicas keep writing channel {name}; nothing was applied: "
                        "try again, and send each channel to one replica",
                    )
                time.sleep(random.uniform(0, min(time.monotonic() - start, 0.1)))
                state = self._refresh(name)

    def delete(self, name: str) -> None:
        with self._writing(name):
            existed = self._store.delete(name)
            self._hold(name, None)
        if not existed:
            existing(name, None)

    def reserve_channel(self, name: str) -> None:
        """During a write, claim room for one more channel."""
        names = self.names()
        with self._lock:
            if len({name, *names, *self._states, *self._reserved}) > self._limits.max_channels:
                raise LimitError(
                    "too_many_channels",
                    f"the limit of {self._limits.max_channels} channels is reached: delete one, "
                    "or raise the limit",
                )
            self._reserved[name] = 0

    def reserve_cells(self, name: str, state: ChannelState, cells: int, cell_bytes: int) -> None:
        """During a write, claim the memory for the channel to have this many cells."""
        needed = cells * cell_bytes
        if needed <= state.window_bytes or self._claim(name, needed) >= needed:
            return
        self.names()
        self.release_moved()
        if (free := self._claim(name, needed)) < needed:
            raise LimitError(
                "memory_budget",
                f"channel {name} would have {cells} cells of {cell_bytes} bytes, but the memory "
                f"budget of {self._limits.max_window_bytes} bytes has room for "
                f"{max(free, 0) // cell_bytes}: delete cells or channels, shorten the window, "
                "or raise the budget",
            )

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Report records that do not decode, or do not fit together, as damage."""
        try:
            yield
        except ValueError as error:
            cause = str(error).partition("\n")[0]
            raise damaged(f"channel {name} in {self._store.description}", cause) from error

    def _claim(self, name: str, needed: int) -> int:
        """The bytes that other channels leave; `needed` of them are reserved if they suffice."""
        with self._lock:
            used = {other: state.window_bytes for other, state in self._states.items()}
            used |= self._reserved
            free = self._limits.max_window_bytes - sum(used.values()) + used.get(name, 0)
            if needed <= free:
                self._reserved[name] = needed
            return free

    def _refresh(self, name: str) -> ChannelState | None:
        with self._turn("read", name), self.reading(name):
            state = self._states.get(name)
            stored = self._store.read(name, state.head.next_entry if state else 0)
            if state and stored and not state.leads_to(stored):
                state, stored = None, self._store.read(name)
            if stored is None:
                state = None
            else:
                state = state.caught_up(stored) if state else ChannelState.load(stored)
            self._hold(name, state)
            return state

    def _hold(self, name: str, state: ChannelState | None) -> None:
        with self._lock:
            if state is None:
                self._forget(name)
            else:
                self._states[name], self._held_at[name] = state, time.monotonic()

    def _release(self, name: str, state: ChannelState) -> bool:
        """Let go of this state, but not of one that has replaced it meanwhile."""
        with self._lock:
            if is_held := self._states.get(name) is state:
                self._forget(name)
            return is_held

    def _forget(self, name: str) -> None:
        self._states.pop(name, None)
        self._held_at.pop(name, None)

    @contextmanager
    def _writing(self, name: str) -> Iterator[None]:
        check_name(name)
        with self._turn("write", name):
            try:
                yield
            finally:
                with self._lock:
                    self._reserved.pop(name, None)

    def _turn(self, purpose: str, name: str) -> Lock:
        with self._lock:
            return self._turns.setdefault((purpose, name), Lock())
