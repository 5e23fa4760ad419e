"""A frame's answer, in the cell numbers of the frame as it was sent."""

import numpy as np

from anmf.chain.detect import Tested
from anmf.chain.peaks import merged
from anmf.model.config import ChannelConfig
from anmf.model.results import Detections, FrameResult
from anmf.model.samples import Integers, Mask
from anmf.model.validity import training_warnings


def frame_result(
    tested: Tested, cells: Integers, length: int, usable: Mask, config: ChannelConfig
) -> FrameResult:
    """`cells` are those under test, of a frame of `length`. Plots and exclusion are added later."""
    scan, peaks = tested.scan, tested.scan.peaks
    kept = merged(peaks, config) if config.merge_peaks else slice(None)
    at = peaks.row[kept], peaks.vector[kept]
    maps = [scan.statistic, scan.threshold]
    if len(cells) < length:
        margins = (cells[0], length - 1 - cells[-1]), (0, 0)
        maps = [np.pad(values, margins, constant_values=np.nan) for values in maps]
    fewest = int(tested.training_rows.min()) if len(tested.training_rows) else None
    return FrameResult(
        detections=Detections(
            cells[at[0]], at[1], scan.statistic[at], scan.threshold[at], peaks.p_value[kept]
        ),
        tested=int(tested.ready.sum()) * config.tested_vectors,
        warming_cells=int((~tested.ready).sum()),
        failed_cells=cells[tested.failed],
        skipped=int((~usable).sum()),
        excluded=0,
        statistic=maps[0],
        threshold=maps[1],
        training_rows=fewest,
        warnings=training_warnings(fewest, config.dimension, config.estimator),
    )
