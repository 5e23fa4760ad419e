"""A channel's detector in a few figures."""

import msgspec
import numpy as np

from anmf.chain.feedback import Rate
from anmf.chain.front_end.noisy_pulses import noisy_pulse_warnings
from anmf.chain.spacing import Spacing
from anmf.chain.state import Records
from anmf.config.channel import ChannelConfig
from anmf.model.answers import DetectorStatus


class Census(msgspec.Struct, frozen=True):
    """Enough to list a channel without reading its windows."""

    cells: int = 0
    warming: int = 0
    failed: int = 0
    updated: float = 0.0

    @classmethod
    def of(cls, records: Records, least_snapshots: int) -> "Census":
        exists, enough = records["version"] != 0, records["count"] >= least_snapshots
        return cls(
            cells=int(np.count_nonzero(exists)),
            warming=int(np.count_nonzero(exists & ~enough)),
            failed=int(np.count_nonzero(records["failed"] & enough)),
            updated=float(records["updated"].max(initial=0)),
        )


def detector_status(
    config: ChannelConfig, census: Census, rate: Rate, spacing: Spacing
) -> DetectorStatus:
    lower = upper = rate.recent_crossings / rate.recent_tests if rate.recent_tests else None
    if rate.recent_all_tests:
        upper = max(rate.recent_all_crossings / rate.recent_all_tests, lower or 0)
    return DetectorStatus(
        dimension=config.dimension,
        bank_size=config.bank_size,
        estimator=config.estimator,
        feedback=config.feedback,
        cells=census.cells,
        ready_cells=census.cells - census.warming - census.failed,
        warming_cells=census.warming,
        failed_cells=census.failed,
        pfa=config.pfa,
        observed_rate=lower,
        observed_rate_upper=upper,
        observed_tests=rate.tests,
        observed_crossings=rate.crossings,
        effective_pfa=rate.effective(config.pfa),
        feedback_correction=rate.correction,
        feedback_at_bound=rate.saturated,
        correlation=list(spacing.correlation),
        stride=spacing.stride,
        guard=max(spacing.guard, config.training.guard),
        training_rows=spacing.fewest_rows,
        warnings=[
            *config.training_warnings(spacing.fewest_rows),
            *noisy_pulse_warnings(spacing.noisy_frames),
        ],
        space_time_adaptation=spacing.space_time,
    )
