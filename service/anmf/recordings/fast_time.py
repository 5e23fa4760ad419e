"""How the `sample` axis of a recording becomes range cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.chain.range_processing import Taper, inner_hann, matched_filter, range_fft
from anmf.recordings.arrays import join_parts

_WORD_VALUES = 1 << 16


@dataclass(frozen=True)
class FastTime:
    """A matched filter if there is a `pulse`, and otherwise a range FFT of `size` points."""

    taper: Taper = "hann"
    size: int | None = None
    pulse: NDArray[Any] | None = None

    def cells(self, batch: NDArray[Any]) -> NDArray[Any]:
        """From frames × samples × elements × pulses to frames × cells × elements × pulses."""
        if self.pulse is not None:
            return matched_filter(batch, self.pulse, axis=1, taper=self.taper)
        # The ADC's offset, over the whole frame: one chirp's mean would carry a mover's Doppler.
        # The weights keep the sidelobes of static echoes out of it.
        weights = inner_hann(batch.shape[1])
        means = batch.mean(axis=3, keepdims=True)
        offset = np.average(means, axis=1, weights=weights, keepdims=True)
        offset = offset.astype(np.result_type(batch, np.float32))
        return range_fft(batch - offset, axis=1, taper=self.taper, size=self.size)


def are_wrapped_words(samples: NDArray[Any]) -> bool:
    """Whether these are signed 16-bit words saved as unsigned, so that −1 reads 65535."""
    parts = np.concatenate(
        [samples.real.ravel(), samples.imag.ravel()][: 1 + np.iscomplexobj(samples)]
    )
    if parts.min() < 0 or parts.max() >= _WORD_VALUES or (parts % 1).any():
        return False
    return bool(2 * unwrapped(parts).std() < parts.std())


def unwrapped(samples: NDArray[Any]) -> NDArray[Any]:
    if np.iscomplexobj(samples):
        return join_parts(unwrapped(samples.real), unwrapped(samples.imag))
    return samples.astype(np.int32).astype(np.int16)
