"""A channel's whole state. It is immutable: a write makes the next one, and its commit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from anmf.chain.detector import Detector
from anmf.chain.feedback import Rate
from anmf.chain.training import Spacing
from anmf.errors import ConflictError
from anmf.model.config import ChannelConfig
from anmf.model.samples import Integers
from anmf.state.batch import Batch, tally
from anmf.state.entries import Entry, Records, no_rows
from anmf.state.ledger import Ledger, thinned
from anmf.state.sliding import Slide, slide
from anmf.state.table import CellTable, after_joining
from anmf.storage import Commit, Stored

CONFIG_RECORD = 0  # the log's entries are the records after it

_STAMP_BYTES = 8
# A replica at most this many commits behind reads only the new entries.
_TRAIL_STAMPS = 256
# Deleted cells are remembered until they outnumber the others by this many.
_SPARE_DELETED = 256
# A change to any other field makes the observed rate that of another detector.
_KEEPS_RATE = {"merge_peaks", "feedback", "geometry", "preset"}
_CHANGES_FIT = {"estimator", "rho", "window", "min_snapshots"}
_REFIT_SECONDS = 1.0


class Census(msgspec.Struct, frozen=True):
    """Enough to list a channel without reading its windows."""

    cells: int = 0
    warming: int = 0
    failed: int = 0
    updated: float = 0.0


class Head(msgspec.Struct, frozen=True):
    next_entry: int = CONFIG_RECORD + 1
    entries: int = 0
    trail: bytes = b""
    """The stamps of recent states from which the later entries lead to this one, newest first."""
    rate: Rate = Rate()
    census: Census = Census()
    spacing: Spacing = Spacing()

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

    @property
    def config(self) -> ChannelConfig:
        return self.detector.config

    @property
    def effective_pfa(self) -> float:
        return self.head.rate.effective(self.config.pfa)

    @property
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
        entries = {
            number: Entry.decode(data, self.config.row_length)
            for number, data in stored.records.items()
            if number >= self.head.next_entry
        }
        state = self._after(entries, self._slide(entries)) if entries else self
        head = Head.of(stored)
        if len(state.ledger.entries) != head.entries:
            raise ValueError(f"its log has {len(state.ledger.entries)} of {head.entries} entries")
        return replace(state, stamp=stored.stamp, head=head)

    def slide(self, entry: Entry) -> Slide:
        """The windows that `entry` would give as the next in the log."""
        return self._slide({self.head.next_entry: entry})

    def batch_of(self, cells: Integers) -> Batch:
        """The present windows of these cells, with their fit if one batch holds them all."""
        for batch, _, places in self.table.groups(cells):
            if len(places) == len(cells):
                return batch if len(cells) == len(batch.cells) else batch.view(places)
            break
        given = no_rows(len(cells), self.config.row_length)
        records = after_joining(self.table.records_of(cells), given.lengths, self.config.window)
        return self.slide(Entry(records, given)).batch

    def written(self, entry: Entry, slid: Slide, rate: Rate, spacing: Spacing) -> "Update":
        """Log the entry. Its records and the slide's batch may have been completed by a fit."""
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
            spacing = Spacing(stride=config.training.stride or 1, guard=config.training.guard)
        # The next frame measures afresh.
        spacing = msgspec.structs.replace(spacing, cells=0, fewest_rows=None)
        state = replace(self, detector=Detector(config))
        put = {CONFIG_RECORD: config.model_dump_json().encode()}
        drop: Sequence[int] = ()
        if len(records := self.table.records.copy()):
            records["count"] = np.minimum(records["count"], config.window)
            records["failed"] &= records["count"] >= spacing.least_snapshots(config)
            if changed - _KEEPS_RATE:
                records["hit_run"] = records["hit_rate"] = 0
            entry = Entry(records, no_rows(len(records), config.row_length))
            slid = state.slide(entry)
            if changed & _CHANGES_FIT:
                state._refit(records, slid.batch, spacing)
            state, commit = state.written(entry, slid, rate, spacing)
            put, drop = put | dict(commit.put), commit.drop
        return self._update(state, put, drop, rate, spacing, fresh=True)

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
            fit = self.detector.fit(batch.view(places[chosen]).windows)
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
            census=state._census(spacing.least_snapshots(state.config)),
            spacing=spacing,
        )
        stamp = os.urandom(_STAMP_BYTES)
        commit = Commit(self.stamp, stamp, msgspec.msgpack.encode(head), put, drop)
        return replace(state, stamp=stamp, head=head), commit

    def _census(self, least_snapshots: int) -> Census:
        records, alive = self.table.records, self.table.alive
        return Census(
            cells=int(np.count_nonzero(alive)),
            warming=int(np.count_nonzero(alive & (records["count"] < least_snapshots))),
            failed=int(np.count_nonzero(records["failed"] & (records["count"] >= least_snapshots))),
            updated=float(records["updated"].max(initial=0)),
        )


Update = tuple[ChannelState, Commit]
