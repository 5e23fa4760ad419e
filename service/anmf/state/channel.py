"""A channel's whole state. It is immutable: a write makes the next one, and its commit."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import msgspec
import numpy as np

from anmf.chain.detector import Detector
from anmf.chain.feedback import Rate
from anmf.chain.lasting import Integration
from anmf.chain.sliding import no_rows
from anmf.chain.spacing import Spacing
from anmf.chain.state import Answer, ChainState, Records, Step, after_joining, new_records
from anmf.chain.status import Census
from anmf.config.channel import ChannelConfig
from anmf.detection.windows import Windows
from anmf.errors import ConflictError
from anmf.model.samples import Integers
from anmf.state.batch import Batch, tally
from anmf.state.entries import Entry
from anmf.state.integration import decoded, encoded
from anmf.state.ledger import Ledger, thinned
from anmf.state.sliding import Slide, slide, slide_of_step
from anmf.state.table import CellTable
from anmf.storage import Commit, Stored

CONFIG_RECORD = 0  # the log's entries are the records after it

_STAMP_BYTES = 8
# A replica at most this many commits behind reads only the new entries.
_TRAIL_STAMPS = 256
# Deleted cells are remembered until they outnumber the others by this many.
_SPARE_DELETED = 256
# A change to any other field makes the observed rate that of another detector.
_KEEPS_RATE = {"merge_peaks", "feedback", "geometry", "preset", "integration_frames"}
_KEEPS_SUMS = {"merge_peaks", "feedback", "geometry", "preset", "pfa"}
_CHANGES_FIT = {"estimator", "rho", "window", "min_snapshots"}
_REFIT_SECONDS = 1.0


class Head(msgspec.Struct, frozen=True):
    next_entry: int = CONFIG_RECORD + 1
    entries: int = 0
    trail: bytes = b""
    """The stamps of recent states from which the later entries lead to this one, newest first."""
    rate: Rate = Rate()
    census: Census = Census()
    spacing: Spacing = Spacing()
    integration: int | None = None
    """The number of the record that has the sums. It is no entry of the log."""

    @classmethod
    def of(cls, stored: Stored) -> "Head":
        return msgspec.msgpack.decode(stored.head, type=cls)


def stored_config(stored: Stored) -> ChannelConfig:
    return ChannelConfig.model_validate_json(stored.records.get(CONFIG_RECORD, b""))


@dataclass(frozen=True)
class ChannelState:
    detector: Detector
    stamp: bytes | None = None
    head: Head = field(default_factory=Head)
    table: CellTable = field(default_factory=CellTable)
    ledger: Ledger = field(default_factory=Ledger)
    integration: Integration | None = None

    @property
    def config(self) -> ChannelConfig:
        return self.detector.config

    @cached_property
    def least_snapshots(self) -> int:
        return self.head.spacing.least_snapshots(self.config)

    @property
    def window_bytes(self) -> int:
        return self.head.census.cells * self.config.cell_bytes

    @classmethod
    def load(cls, stored: Stored) -> "ChannelState":
        """From all of a channel's records. Raises ValueError if they do not fit together."""
        return cls(Detector(stored_config(stored))).caught_up(stored)

    def leads_to(self, stored: Stored) -> bool:
        """Whether the entries after this state's are all that it lacks."""
        return self.stamp is not None and self.stamp in stored.stamp + Head.of(stored).trail

    def caught_up(self, stored: Stored) -> "ChannelState":
        head = Head.of(stored)
        entries = {
            number: Entry.decode(data, self.config.row_length)
            for number, data in stored.records.items()
            if number >= self.head.next_entry and number != head.integration
        }
        state = self._after(entries, self._slide(entries)) if entries else self
        if head.integration != self.head.integration:
            record = None if head.integration is None else stored.records.get(head.integration, b"")
            state = replace(state, integration=None if record is None else decoded(record))
        if len(state.ledger.entries) != head.entries:
            raise ValueError(f"its log has {len(state.ledger.entries)} of {head.entries} entries")
        return replace(state, stamp=stored.stamp, head=head)

    def after_chain(
        self, cells: Integers, chain: Callable[[ChainState], Step[Answer]]
    ) -> tuple[Step[Answer], "Update"]:
        """Give the chain what is known of these cells, and log what it changed."""
        batch, records = self._batch_of(cells), self.table.records_of(cells)
        learnt = self.head.rate, self.head.spacing, self.integration
        step = chain(ChainState(records, batch.windows, batch.fit, *learnt))
        after, number = step.after.records.copy(), self.head.next_entry
        after["updated"][(step.arrivals.counts > 0) | (records["version"] == 0)] = time.time()
        slid = slide_of_step(self.table, number, after, batch, step)
        entry = Entry(after, step.arrivals.given)
        update = self._written(entry, slid, step.after.rate, step.after.spacing)
        return step, _with_integration(update, step.after.integration)

    def without_cell(self, cell: int) -> "Update":
        entry = Entry(new_records(np.array([cell])), no_rows(1, self.config.row_length))
        return self._written(entry, self._slide_by(entry), self.head.rate, self.head.spacing)

    def _slide_by(self, entry: Entry) -> Slide:
        """The windows that `entry` would give as the next in the log."""
        return self._slide({self.head.next_entry: entry})

    def _batch_of(self, cells: Integers) -> Batch:
        """The present windows of these cells."""
        for batch, _, places in self.table.groups(cells):
            if len(places) == len(cells) == len(batch.cells):
                return batch
            if len(places) == len(cells):
                # The spacing of rows is measured over the cells that are fitted together.
                return batch.take(places)
            break
        given = no_rows(len(cells), self.config.row_length)
        records = after_joining(self.table.records_of(cells), given.lengths, self.config.window)
        return self._slide_by(Entry(records, given)).batch

    def _written(self, entry: Entry, slid: Slide, rate: Rate, spacing: Spacing) -> "Update":
        """Log the entry. A fit may have marked its records since the slide."""
        entries = {self.head.next_entry: entry}
        state = self._after(entries, replace(slid, records=entry.records))
        table, ledger = state.table, state.ledger
        alive = table.alive
        # No entry may mention a cell that the table forgets, and no replica may still have it.
        forget = len(alive) > 2 * int(alive.sum()) + _SPARE_DELETED
        if forget:
            ended = {number: -uses for number, uses in tally(table.latest[~alive]).items()}
            table, ledger = table.without_deleted(), ledger.after({}, ended)
        if wasteful := list(ledger.entries) if forget else ledger.wasteful():
            entries |= thinned(table, wasteful, self.config.row_length)
            ledger = ledger.after(entries, {})
        put = {n: entry.encode() for n, entry in entries.items() if n in ledger.entries}
        touched = self.ledger.entries if forget else slid.more_uses
        drop = [number for number in touched if number not in ledger.entries]
        state = replace(state, table=table, ledger=ledger)
        return self._update(state, put, drop, rate, spacing, fresh=forget)

    def configured(self, config: ChannelConfig) -> "Update":
        """Keep the windows, as far as the new length allows; designs follow on demand."""
        old, rate, spacing = self.config, self.head.rate, self.head.spacing
        if self.stamp and config == old:
            return self._update(self, {}, (), rate, spacing, fresh=False)
        changed = {name for name, value in config if value != getattr(old, name)}
        for name in changed & {"dimension", "elements"}:
            if self.table.records["count"].any():
                raise ConflictError(
                    "dimension_conflict",
                    f"{name} is {getattr(config, name)}, but the channel holds snapshots of {name} "
                    f"{getattr(old, name)}: delete the channel first, or use another name",
                )
        if changed - _KEEPS_RATE:
            rate = Rate()
        elif not config.feedback:
            rate = msgspec.structs.replace(
                rate, correction=0.0, saturated=False, sector_corrections=()
            )
        if not self.stamp or "training" in changed:
            spacing = Spacing.at_first(config)
        # The next frame measures afresh.
        spacing = msgspec.structs.replace(spacing, cells=0, fewest_rows=None, space_time=False)
        state = replace(self, detector=Detector(config))
        put = {CONFIG_RECORD: config.model_dump_json().encode()}
        drop: Sequence[int] = ()
        if len(records := self.table.records.copy()):
            records["count"] = np.minimum(records["count"], config.window)
            records["failed"] &= records["count"] >= spacing.least_snapshots(config)
            if changed - _KEEPS_RATE:
                records["hit_run"] = records["hit_rate"] = 0
            entry = Entry(records, no_rows(len(records), config.row_length))
            slid = state._slide_by(entry)
            if changed & _CHANGES_FIT:
                state._refit(records, slid.batch, spacing)
            state, commit = state._written(entry, slid, rate, spacing)
            put, drop = put | dict(commit.put), commit.drop
        update = self._update(state, put, drop, rate, spacing, fresh=True)
        keeps_sums = changed <= _KEEPS_SUMS and config.layout.is_like(old.layout)
        return update if keeps_sums else _with_integration(update, None)

    def _refit(self, records: Records, batch: Batch, spacing: Spacing) -> None:
        """Mark the cells that fail under this configuration, as many as can be fitted quickly.

        Those that failed before go first. The rest keep their mark until they are next written.
        """
        config = self.config
        places = np.flatnonzero(batch.counts >= spacing.least_snapshots(config))
        at = records["cell"].searchsorted(batch.cells[places])
        first = np.argsort(~records["failed"][at], kind="stable")
        chosen = np.sort(first[: int(_REFIT_SECONDS / config.cell_seconds)])
        if len(chosen) and config.elements == 1:
            fit = self.detector.fit(
                Windows(batch.windows.rows, batch.windows.index[places[chosen]])
            )
            records["failed"][at[chosen]] = ~fit.sound

    def _slide(self, entries: Mapping[int, Entry]) -> Slide:
        return slide(self.table, entries, self.config.window, self.config.row_length)

    def _after(self, entries: Mapping[int, Entry], slid: Slide) -> "ChannelState":
        return replace(
            self,
            table=self.table.replaced(slid.records, slid.latest, slid.batch),
            ledger=self.ledger.after(entries, slid.more_uses),
        )

    def _update(
        self,
        state: "ChannelState",
        put: Mapping[int, bytes],
        drop: Sequence[int],
        rate: Rate,
        spacing: Spacing,
        *,
        fresh: bool,
    ) -> "Update":
        """Stamp `state` as the one after this. If `fresh`, replicas must read it all again."""
        trail = b"" if fresh else (self.stamp or b"") + self.head.trail
        head = Head(
            next_entry=self.head.next_entry + 1,
            entries=len(state.ledger.entries),
            trail=trail[: _TRAIL_STAMPS * _STAMP_BYTES],
            rate=rate,
            census=Census.of(state.table.records, spacing.least_snapshots(state.config)),
            spacing=spacing,
            integration=self.head.integration,
        )
        stamp = os.urandom(_STAMP_BYTES)
        commit = Commit(self.stamp, stamp, msgspec.msgpack.encode(head), put, drop)
        return replace(state, stamp=stamp, head=head), commit


Update = tuple[ChannelState, Commit]


def _with_integration(update: Update, integration: Integration | None) -> Update:
    """New sums take the next record's number, so a replica that catches up reads them too."""
    state, commit = update
    if integration is state.integration:
        return update
    head, put, drop = state.head, dict(commit.put), list(commit.drop)
    if head.integration is not None:
        drop.append(head.integration)
    head = msgspec.structs.replace(head, integration=None)
    if integration is not None:
        number, put[head.next_entry] = head.next_entry, encoded(integration)
        head = msgspec.structs.replace(head, integration=number, next_entry=number + 1)
    commit = replace(commit, head=msgspec.msgpack.encode(head), put=put, drop=drop)
    return replace(state, head=head, integration=integration), commit
