"""What a bank's vectors say of direction and Doppler."""

import math
from functools import lru_cache

import numpy as np

from anmf.detection.measurement.tones import Tones
from anmf.detection.scans import Peaks
from anmf.model.banks import (
    AngleBank,
    AngleSteering,
    DopplerBank,
    DopplerSteering,
    GridBank,
    SpaceTimeSteering,
    SteeringBank,
    SteeringValue,
    Vector,
    axis_values,
    bank_size,
)
from anmf.model.samples import Floats, Integers, as_unit_bank
from anmf.model.steering import ElementOrder, angle_frequency

_Layout = tuple[int, int, ElementOrder]  # elements and pulses


def peak_tones(peaks: Peaks, bank: SteeringBank, dimension: int) -> tuple[Tones, Floats]:
    """The tone of each peak: where a search found it, or else its bank vector.

    Also its spatial frequency and its Doppler (P, 2), with NaN for those that it does not have.
    The tones have the columns that are not all NaN.
    """
    if isinstance(bank, list):
        frequency, kinds = _in_list(bank, peaks.vector, dimension)
    else:
        frequency, ramps = _described(bank, peaks.vector, dimension)
        kinds = Tones.of_one_kind(frequency, ramps)
    found = np.stack((peaks.spatial_frequency, peaks.doppler), axis=1)
    np.copyto(frequency, found, where=~np.isnan(found + frequency))
    unknown = np.isnan(frequency)
    measured = ~unknown.all(axis=0)
    start, ramps = np.where(unknown, 0.0, frequency)[:, measured], kinds.ramps[:, measured]
    return kinds._replace(frequency=start.copy(), ramps=ramps.copy()), frequency


def bank_frequencies(bank: SteeringBank, dimension: int) -> tuple[Floats, Floats]:
    """Each vector's spatial frequency and Doppler, or NaN; and the most elements and pulses."""
    vectors = np.arange(bank_size(bank))
    if isinstance(bank, list):
        frequency, tones = _in_list(bank, vectors, dimension)
        return frequency, tones.ramps.max(axis=(0, 2)) + 1
    frequency, ramps = _described(bank, vectors, dimension)
    return frequency, ramps.max(axis=1) + 1


def _in_list(bank: list[SteeringValue], vectors: Integers, dimension: int) -> tuple[Floats, Tones]:
    """The frequencies (P, 2) of some of a list's vectors, and their kinds."""
    values = [bank[vector] for vector in vectors.tolist()]
    centres, layouts = zip(*(_listed(value, dimension) for value in values), strict=True)
    places: dict[Vector | _Layout, int] = {}
    kind = np.array([places.setdefault(layout, len(places)) for layout in layouts])
    ramps, base = np.zeros((len(places), 2, dimension)), np.ones((len(places), dimension), complex)
    for layout, at in places.items():
        if isinstance(layout, Vector):
            base[at] = as_unit_bank(layout.array(), dimension) * math.sqrt(dimension)
        else:
            ramps[at] = _ramps(*layout)
    frequency = np.array(centres)
    return frequency, Tones(frequency, kind, ramps, base)


def _described(
    bank: DopplerBank | AngleBank | GridBank, vectors: Integers, dimension: int
) -> tuple[Floats, Floats]:
    """The frequencies (P, 2) of some of a bank's vectors, and the ramps (2, N) of all."""
    frequency = np.full((len(vectors), 2), np.nan)
    if isinstance(bank, DopplerBank):
        frequency[:, 1], ramps = vectors / bank.doppler_bins, _ramps(1, dimension)
    elif isinstance(bank, AngleBank):
        frequency[:, 0], ramps = angle_frequency(bank.angles_deg)[vectors], _ramps(dimension, 1)
    else:
        frequency, ramps = _on_grid(bank, vectors), _ramps(*bank.extents(dimension), bank.order)
    return frequency, ramps


def _on_grid(bank: GridBank, vectors: Integers) -> Floats:
    dopplers = axis_values(bank.doppler)
    direction, doppler = np.divmod(vectors, len(dopplers))
    frequency = np.stack((bank.spatial_frequencies()[direction], dopplers[doppler]), axis=1)
    return np.where([bank.direction is None, bank.doppler is None], np.nan, frequency)


def _listed(value: SteeringValue, dimension: int) -> tuple[tuple[float, float], Vector | _Layout]:
    if isinstance(value, AngleSteering):
        return (float(angle_frequency(value.angle_deg)), math.nan), (dimension, 1, "element_major")
    if isinstance(value, DopplerSteering):
        return (math.nan, value.doppler % 1), (1, dimension, "element_major")
    if isinstance(value, SpaceTimeSteering):
        spatial = value.spatial_frequency % 1 if value.elements > 1 else math.nan
        doppler = value.doppler % 1 if value.pulses > 1 else math.nan
        return (spatial, doppler), (value.elements, value.pulses, value.order)
    return (math.nan, math.nan), value


@lru_cache(maxsize=64)
def _ramps(elements: int, pulses: int, order: ElementOrder = "element_major") -> Floats:
    """(2, N): the element and the pulse of each sample."""
    places = np.indices((elements, pulses), dtype=np.float64)
    return (places if order == "element_major" else places.mT).reshape(2, -1)
