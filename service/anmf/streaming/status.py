"""A channel in a few figures."""

import time

import numpy as np

from anmf.model.config import ChannelConfig, Limits
from anmf.model.results import ChannelStatus
from anmf.model.validity import training_warnings
from anmf.state.channel import Head
from anmf.state.table import CellTable


def channel_status(
    name: str, config: ChannelConfig, head: Head, table: CellTable | None, limits: Limits
) -> ChannelStatus:
    """Without the table, cells count as stale only once all of them are."""
    census, rate = head.census, head.rate
    since = time.time() - limits.stale_after_seconds
    if table is None:
        stale = census.cells if census.updated < since else 0
    else:
        stale = int(np.count_nonzero(table.alive & (table.records["updated"] < since)))
    lower = rate.recent_crossings / rate.recent_tests if rate.recent_tests else None
    upper = lower
    if rate.recent_all_tests:
        upper = max(rate.recent_all_crossings / rate.recent_all_tests, lower or 0)
    return ChannelStatus(
        name=name,
        config=config,
        cells=census.cells,
        ready_cells=census.cells - census.warming - census.failed,
        warming_cells=census.warming,
        failed_cells=census.failed,
        stale_cells=stale,
        window_bytes=census.cells * config.cell_bytes,
        observed_tests=rate.tests,
        observed_crossings=rate.crossings,
        recent_rate=lower,
        recent_rate_upper=upper,
        correction=rate.correction,
        effective_pfa=rate.effective(config.pfa),
        correction_at_bound=rate.saturated,
        correlation=head.spacing.correlation,
        stride=head.spacing.stride,
        guard=max(head.spacing.guard, config.training.guard),
        training_rows=head.spacing.fewest_rows,
        warnings=training_warnings(head.spacing.fewest_rows, config.dimension, config.estimator),
    )
