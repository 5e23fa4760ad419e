import numpy as np

from anmf.chain.cells import cells_under_test
from anmf.chain.detect import Tested
from anmf.chain.detector import Detector
from anmf.chain.frame import process_frame
from anmf.chain.state import ChainState
from anmf.detection.scans import Peaks, Scan
from tests.support.signals import noise


def send(channel, frame):
    return channel.send_frame(frame, maps=True)


def found(answer):
    return [(each.cell, each.steering_index) for each in answer.detections]


def warm_up(channel, rng, cells, frames=32):
    for frame in noise(rng, frames, cells, channel.configuration()["dimension"]):
        channel.send_frame(frame)


def state_after(config, frames):
    """Of the cells of frames that are all of one length."""
    detector = Detector(config)
    state = ChainState.new(config).of_cells(cells_under_test(frames[0], config)[0])
    for frame in frames:
        state = process_frame(detector, state, frame, 0).after
    return state


def scan_with(shape, *peaks):
    """Maps of this shape that cross just at the peaks: (row, vector, p-value, Doppler) each."""
    row, vector, p_value, doppler = np.array(peaks, float).reshape(-1, 4).T
    row, vector, statistic = row.astype(int), vector.astype(int), np.full(shape, 0.1)
    statistic[row, vector] = 0.9
    unknown = np.full(len(row), np.nan)
    return Scan(statistic, np.full(shape, 0.8), Peaks(row, vector, p_value, doppler, unknown))


def all_ready(scan):
    ready = np.ones(len(scan.statistic), bool)
    return Tested(scan, ready, ~ready, None, np.full(len(ready), 32))
