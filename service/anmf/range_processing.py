"""Range FFT, pulse compression and the mending of interference, which come before a frame."""

from anmf.chain.front_end.bursts import Mended, mend_interference
from anmf.chain.range_processing import lfm_pulse, matched_filter, range_fft

__all__ = ["Mended", "lfm_pulse", "matched_filter", "mend_interference", "range_fft"]
