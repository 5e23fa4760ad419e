"""Check the FFT detector against that of rad-lab, which is GPL and so no dependency.

pip install --no-deps --target FOLDER rad-lab
PYTHONPATH=FOLDER python -m tests.evaluation.outside_cfar
"""

import numpy as np
from rad_lab.cfar import cfar_2d
from scipy.signal import periodogram

from anmf.chain.range_processing import inner_hann
from anmf.evaluation import fft_cfar
from anmf.evaluation.simulation.clutter import Texture, draw_clutter, exponential_covariance

SIDE, GUARD, PFA = 16, 2, 1e-2


def main():
    covariance = exponential_covariance(32, correlation=0.9, doppler=0.1)
    frame = draw_clutter(np.random.default_rng(0), covariance, (512,), Texture("k", 1))
    _, power = periodogram(frame, window=inner_hann(32), detrend=False, return_onesided=False)
    theirs, _ = cfar_2d(np.sqrt(power), GUARD, 0, SIDE, 0, PFA)
    ours = fft_cfar.detect(frame, pfa=PFA, neighbours=2 * SIDE, guard=GUARD)
    # rad-lab joins the two ends of the range axis.
    inner = slice(SIDE + GUARD, -SIDE - GUARD)
    differing = np.count_nonzero(ours[inner] != theirs[inner])
    print(f"{ours[inner].size} tests, {theirs[inner].sum()} crossings, {differing} that differ")
    raise SystemExit(int(differing > 0 or not theirs[inner].any()))


if __name__ == "__main__":
    main()
