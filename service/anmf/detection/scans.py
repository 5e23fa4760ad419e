"""Primaries tested across a whole bank."""

from dataclasses import dataclass
from typing import Self

from anmf.model.samples import Floats, Integers, Mask


@dataclass(frozen=True)
class Peaks:
    """One element for each place where a scan crosses, ordered by row and then by vector."""

    row: Integers
    vector: Integers
    p_value: Floats
    """Below `pfa`, with any search paid for."""
    doppler: Floats
    """Cycles a pulse, from −0.5 to 0.5: where the search found the peak. NaN without a search."""
    spatial_frequency: Floats
    """Cycles an element, likewise. NaN unless directions were searched."""

    def take(self, chosen: Integers | Mask) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))


@dataclass(frozen=True)
class Scan:
    """The maps are shaped (rows, M), with a row for each primary, and cross just at `peaks`."""

    statistic: Floats
    threshold: Floats
    peaks: Peaks
