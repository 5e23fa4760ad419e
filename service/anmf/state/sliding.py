"""Slide windows by log entries: one entry for a write, or a whole log after a restart."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from anmf.chain.sliding import Source, join
from anmf.chain.state import Records, Step
from anmf.model.samples import Integers
from anmf.state.batch import Batch, tally
from anmf.state.entries import Entry
from anmf.state.table import CellTable


@dataclass(frozen=True)
class Slide:
    """The cells that some entries touch, as they stand afterwards."""

    records: Records
    latest: Integers
    batch: Batch
    more_uses: Mapping[int, int]
    """By entry number, the uses that began less those that ended; see ledger.py."""


def slide(table: CellTable, entries: Mapping[int, Entry], window: int, row_length: int) -> Slide:
    """Fill new windows from the newest entry backwards, and last from the old windows."""
    newest_first = sorted(entries.items(), reverse=True)
    records, latest = _last_records(newest_first)
    cells, sources, origins, ended = records["cell"].copy(), [], [], []
    for number, entry in newest_first:
        sources.append(Source(cells.searchsorted(entry.records["cell"]), entry.given.windows))
        origins.append(np.full(len(entry.given.rows), number))
    for old, at, places in table.groups(cells):
        ended.append(old.take(places) if len(places) < len(old.cells) else old)
        sources.append(Source(at, ended[-1].windows))
        origins.append(ended[-1].origins)
    windows, taken = join(sources, records["count"], window, row_length)
    batch = Batch(cells, windows, _origins(origins, taken))
    return _slide(table, records, latest, batch, ended)


def slide_of_step(
    table: CellTable, number: int, records: Records, old: Batch, step: Step[Any]
) -> Slide:
    """From the windows that the chain made of `old`, for the entry with this `number`."""
    given, _, taken = step.arrivals
    origins = _origins([np.full(len(given.rows), number), old.origins], taken)
    batch = Batch(old.cells, step.after.windows, origins, step.after.fit)
    return _slide(table, records, np.full(len(records), number), batch, [old])


def _origins(of_sources: list[Integers], taken: list[Integers]) -> Integers:
    return np.concatenate([*map(np.take, of_sources, taken), [0]])


def _slide(
    table: CellTable, records: Records, latest: Integers, batch: Batch, ended: list[Batch]
) -> Slide:
    at, known = table.find(batch.cells)
    more_uses = tally(latest)
    more_uses.update(batch.entry_uses)
    more_uses.subtract(tally(table.latest[at[known]]))
    for old in ended:
        more_uses.subtract(old.entry_uses)
    if not records["version"].all():
        batch = batch.take(np.flatnonzero(records["version"]))
    return Slide(records, latest, batch, more_uses)


def _last_records(newest_first: list[tuple[int, Entry]]) -> tuple[Records, Integers]:
    """Each cell's last record, and the number of the entry that has it."""
    if len(newest_first) == 1:
        number, entry = newest_first[0]
        return entry.records, np.full(len(entry.records), number)
    stated = [entry.records for _, entry in newest_first]
    records = np.concatenate(stated)
    numbers = np.repeat([number for number, _ in newest_first], [len(part) for part in stated])
    last = np.unique(records["cell"], return_index=True)[1]
    return records[last], numbers[last]
