"""Echoes: the peaks of a frame, each measured in its own cell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from anmf.chain.arrays import ArrayFit, ArrayPeaks
from anmf.chain.detector import Fit
from anmf.chain.plots.axes import peak_tones
from anmf.chain.plots.directions import FURTHER_SNR, Snapshots, align_transmitters, find_directions
from anmf.chain.plots.profiles import range_profiles, training_outputs
from anmf.chain.plots.rows import NEARBY_CELLS, Rows, measure
from anmf.detection.measurement.elements import sum_elements, sum_pulses
from anmf.detection.measurement.likeness import cosines
from anmf.detection.measurement.tones import MeasuredTones
from anmf.detection.scans import Peaks
from anmf.detection.whitening import Whitener
from anmf.model.banks import SteeringBank
from anmf.model.resolution import SAME_TARGET_COSINE
from anmf.model.samples import Floats, Integers, Samples

_LARGEST_SAMPLE = 1e130


@dataclass(frozen=True)
class Echoes:
    cell: Integers
    p_value: Floats
    fit: MeasuredTones
    frequency: Floats
    """(P, 2): cycles an element and cycles a pulse, or NaN."""
    variance: Floats
    """(P, 2), of those."""
    cosines: Floats
    """(P, P): how alike two echoes are in Doppler and direction."""
    profiles: Callable[[Integers], Samples]
    """(echoes, cells): the outputs of some echoes' filters in every cell."""


def channel_echoes(
    frame: Samples, trained: Fit, peaks: Peaks, cell: Integers, bank: SteeringBank
) -> Echoes:
    """`cell` is each peak's row of the frame, and `peaks.row` its window."""
    design, place = trained.design, trained.place[peaks.row]
    tones, given = peak_tones(peaks, bank, frame.shape[1])
    frame, pointing = frame[:, np.newaxis], np.ones((len(cell), 1), np.complex128)
    whitener = design.whitener(place, peaks.vector)
    rows = _rows(frame, cell, pointing, whitener, _scale(frame, cell))
    kept, fit = measure(rows, tones, searched=_searched(peaks))
    return Echoes(
        cell[kept],
        peaks.p_value[kept],
        fit,
        *_frequencies(fit, given, kept),
        cosines(cell[kept], fit.tones),
        lambda some: rows.profiles(kept[some], fit.weights[some]),
    )


def array_echoes(
    frame: Samples, trained: ArrayFit, peaks: ArrayPeaks, cell: Integers, bank: SteeringBank
) -> Echoes:
    """Each peak's Doppler in the beam that found it; its directions at that Doppler; and the
    Doppler and strength again in a beam pointed at each direction."""
    beams, design = trained.beams, trained.of_beams.design
    frame = frame.reshape(len(frame), len(beams.gains), -1)
    tones, given = peak_tones(peaks, bank, frame.shape[2])
    scale = _scale(frame, cell)

    def beam_rows(peak: Integers, beam: Integers, pointing: Samples) -> Rows:
        places = trained.of_beams.place[trained.window(peaks.row[peak], beam)]
        return _rows(
            frame, cell[peak], pointing, design.whitener(places, peaks.vector[peak]), scale
        )

    rows = beam_rows(np.arange(len(cell)), peaks.beam, beams.weights[peaks.beam])
    peak, in_beam = measure(rows, tones, searched=_searched(peaks))

    outputs = sum_pulses(frame, cell[peak], in_beam.weights, scale)
    training = training_outputs(trained.windows, peaks.row[peak], in_beam.weights, scale)
    snapshots = Snapshots.of(outputs, training, beams, peaks.beam[peak], in_beam.noise)
    if beams.delays.any():
        doppler, variance = (both[:, 1] for both in _frequencies(in_beam, given, peak))
        together = np.abs(cell[peak] - cell[peak, np.newaxis]) <= NEARBY_CELLS
        together &= cosines(cell[peak], in_beam.tones, reach=NEARBY_CELLS) > SAME_TARGET_COSINE
        deviation = np.sqrt(np.abs(variance))
        snapshots = align_transmitters(snapshots, doppler, deviation, together, beams.delays)
    source, spatial = find_directions(snapshots, beams.live)

    correction = snapshots.correction[source]
    arrival = spatial.tones.steering() * correction.conj() * beams.gains**2
    gains = np.abs(arrival @ beams.weights.T)
    # The direction that made the peak stays with its beam. Another must stand out in its own.
    beam = peaks.beam[peak[source]]
    heard = np.abs(spatial.amplitude) * gains[np.arange(len(beam)), beam]
    loudest = np.zeros(len(peak))
    np.maximum.at(loudest, source, heard)
    detected = heard == loudest[source]
    beam = np.where(detected, beam, gains.argmax(axis=1))
    rows = beam_rows(peak[source], beam, spatial.weights * correction)
    kept, fit = measure(rows, in_beam.tones.take(source), searched=True)
    sure = detected[kept] | (fit.snr > FURTHER_SNR)
    kept, fit = kept[sure], fit.take(sure)
    peak, spatial = peak[source[kept]], spatial.take(kept)

    frequency, variance = _frequencies(fit, given, peak)
    frequency[:, 0] = spatial.tones.frequency[:, 0]
    variance[:, 0] = spatial.variance[:, 0] * fit.noise / spatial.noise
    return Echoes(
        cell[peak],
        peaks.p_value[peak],
        fit,
        frequency,
        variance,
        cosines(cell[peak], fit.tones, spatial.tones),
        lambda some: rows.profiles(kept[some], fit.weights[some]),
    )


def _searched(peaks: Peaks) -> bool:
    return not (np.isnan(peaks.doppler[0]) and np.isnan(peaks.spatial_frequency[0]))


def _scale(frame: Samples, cell: Integers) -> float:
    """A factor that keeps the squares of any receiver's samples in these cells within range."""
    parts = frame[np.unique(cell)].view(frame.real.dtype)
    sizes = np.maximum(parts.max(axis=(1, 2)), -parts.min(axis=(1, 2)))
    return 1 / max(float(sizes.min()), float(sizes.max()) / _LARGEST_SAMPLE, 1e-300)


def _rows(
    frame: Samples, cell: Integers, pointing: Samples, whitener: Whitener, scale: float
) -> Rows:
    """Those of some cells of a frame (cells, E, N), each summed with its `pointing` (P, E)."""
    return Rows(
        sum_elements(frame, cell, pointing, scale),
        cell,
        whitener,
        lambda some, weights: range_profiles(frame, pointing[some], weights, scale),
    )


def _frequencies(fit: MeasuredTones, given: Floats, peak: Integers) -> tuple[Floats, Floats]:
    """Both frequencies and their variances, NaN where those `given` for the peak are."""
    measured = ~np.isnan(given).all(axis=0)
    frequency = 0 * given[peak]
    variance = frequency.copy()
    frequency[:, measured] += fit.tones.frequency
    variance[:, measured] += fit.variance
    return frequency, variance
