"""Leave out the Dopplers near zero, where static echoes lie."""

import numpy as np

from anmf.config.channel import ChannelConfig
from anmf.detection.scans import Peaks, Scan
from anmf.model.samples import Mask


def are_static(peaks: Peaks, notched_vectors: Mask, notch: float) -> Mask:
    return np.asarray(notched_vectors[peaks.vector] | (np.abs(peaks.doppler) <= notch))


def notched(scan: Scan, config: ChannelConfig) -> Scan:
    """Blank the bank vectors in the notch, and any peak that the search placed inside it.

    It follows the search, which has by then taken a static echo out of the test for a mover.
    """
    if config.doppler_notch is None:
        return scan
    peaks, statistic, threshold = scan.peaks, scan.statistic.copy(), scan.threshold.copy()
    in_notch = config.notched_vectors
    static = are_static(peaks, in_notch, config.doppler_notch)
    statistic[peaks.row[static], peaks.vector[static]] = 0
    statistic[:, in_notch] = threshold[:, in_notch] = np.nan
    return Scan(statistic, threshold, peaks.take(~static))
