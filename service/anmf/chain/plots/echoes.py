"""Echoes: the peaks of a frame, each measured in its own cell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from anmf.chain.arrays import ArrayFit, ArrayPeaks
from anmf.chain.beams import reciprocal
from anmf.chain.detector import Detector, Fit
from anmf.chain.plots.axes import peak_tones
from anmf.chain.plots.directions import FURTHER_SNR, Snapshots, align_transmitters, find_directions
from anmf.chain.plots.profiles import range_profiles, training_outputs
from anmf.chain.plots.rows import NEARBY_CELLS, Rows, measure
from anmf.chain.plots.units import from_bank
from anmf.chain.space_time import stacked
from anmf.config.channel import ChannelConfig
from anmf.detection.measurement.elements import sum_elements, sum_pulses
from anmf.detection.measurement.likeness import cosines
from anmf.detection.measurement.tones import MeasuredTones
from anmf.detection.scans import Peaks
from anmf.detection.whitening import Whitener
from anmf.model.resolution import SAME_TARGET_COSINE
from anmf.model.samples import Floats, Integers, Samples, largest_parts

_LARGEST_SAMPLE = 1e130


@dataclass(frozen=True)
class Echoes:
    cell: Integers
    p_value: Floats
    fit: MeasuredTones
    place: Floats
    """(P, 3): the horizontal and the vertical sine, and cycles a pulse; or NaN."""
    variance: Floats
    """(P, 3), of those."""
    cosines: Floats
    """(P, P): how alike two echoes are in Doppler and direction."""
    ghost_shares: Floats | None
    """(P, P): of one echo's power, the most that an array's errors can make into the other."""
    profiles: Callable[[Integers], Samples]
    """(echoes, cells): the outputs of some echoes' filters in every cell."""


def channel_echoes(
    frame: Samples, trained: Fit, peaks: Peaks, cell: Integers, config: ChannelConfig
) -> Echoes:
    """`cell` is each peak's row of the frame, and `peaks.row` its window."""
    design, place = trained.design, trained.place[peaks.row]
    tones, given = peak_tones(peaks, config.steering, frame.shape[1])
    frame, pointing = frame[:, np.newaxis], np.ones((len(cell), 1), np.complex128)
    whitener = design.whitener(place, peaks.vector)
    rows = _rows(frame, cell, pointing, whitener, _scale(frame, cell))
    kept, fit = measure(rows, tones, searched=_searched(peaks))
    return Echoes(
        cell[kept],
        peaks.p_value[kept],
        fit,
        *from_bank(*_frequencies(fit, given, kept), config),
        cosines(cell[kept], fit.tones),
        None,
        lambda some: rows.profiles(kept[some], fit.weights[some]),
    )


def array_echoes(
    frame: Samples, trained: ArrayFit, peaks: ArrayPeaks, cell: Integers, detector: Detector
) -> Echoes:
    """Each peak's Doppler in the beam that found it; its directions at that Doppler; and the
    Doppler and strength again in a beam pointed at each direction."""
    beams, design, sets = trained.beams, trained.of_beams.design, trained.sets[peaks.row]
    frame = stacked(frame.reshape(len(frame), len(beams.gains), -1), beams.order)
    bank = detector.shortened(beams.order).config.steering
    tones, given = peak_tones(peaks, bank, frame.shape[2])
    scale = _scale(frame, cell)

    def beam_rows(peak: Integers, beam: Integers, pointing: Samples) -> Rows:
        places = trained.of_beams.place[trained.window(peaks.row[peak], beam)]
        return _rows(
            frame, cell[peak], pointing, design.whitener(places, peaks.vector[peak]), scale
        )

    rows = beam_rows(np.arange(len(cell)), peaks.beam, beams.weights[sets, peaks.beam])
    peak, in_beam = measure(rows, tones, searched=_searched(peaks))
    sets, beam = sets[peak], peaks.beam[peak]
    doppler, doppler_variance = (both[:, 1] for both in _frequencies(in_beam, given, peak))

    outputs = sum_pulses(frame, cell[peak], in_beam.weights, scale)
    whitener = beams.at_doppler(beams.whitener[sets], doppler)
    if beams.order:
        # To the elements' values of the tone that would have the same innovation.
        to_elements = np.linalg.solve(whitener + np.diag(beams.gains == 0), beams.whitener[sets])
        outputs = (to_elements @ outputs[..., np.newaxis])[..., 0]
    snapshots = Snapshots.of(outputs, whitener, beams, in_beam.noise)
    if not beams.order:
        training = training_outputs(trained.windows, peaks.row[peak], in_beam.weights, scale)
        snapshots = snapshots.against(training, beams, beam)
    if beams.delays.any():
        together = np.abs(cell[peak] - cell[peak, np.newaxis]) <= NEARBY_CELLS
        together &= cosines(cell[peak], in_beam.tones, reach=NEARBY_CELLS) > SAME_TARGET_COSINE
        deviation = np.sqrt(np.abs(doppler_variance))
        snapshots = align_transmitters(snapshots, doppler, deviation, together, beams.delays)
    source, spatial, ghost_share = find_directions(snapshots, beams)

    correction, steering = snapshots.correction[source], spatial.tones.steering()
    arrival = whitener[source] @ (steering * reciprocal(correction))[..., np.newaxis]
    gains = np.abs(beams.outputs(arrival[..., 0], sets[source]))
    # The direction that made the peak stays with its beam. Another must stand out in its own.
    heard = np.abs(spatial.amplitude) * gains[np.arange(len(source)), beam[source]]
    loudest = np.zeros(len(peak))
    np.maximum.at(loudest, source, heard)
    detected = heard == loudest[source]
    pointing = spatial.weights * correction
    if beams.order:
        pointing = (pointing[:, np.newaxis] @ to_elements[source])[:, 0]
    rows = beam_rows(peak[source], np.where(detected, beam[source], gains.argmax(axis=1)), pointing)
    kept, fit = measure(rows, in_beam.tones.take(source), searched=True)
    sure = detected[kept] | (fit.snr > FURTHER_SNR)
    kept, fit = kept[sure], fit.take(sure)
    peak, spatial = peak[source[kept]], spatial.take(kept)

    place, variance = from_bank(*_frequencies(fit, given, peak), detector.config)
    axes = np.flatnonzero(beams.layout.measures)
    place[:, :2] = np.nan
    place[:, axes] = beams.layout.unfolded(spatial.tones.frequency)
    variance[:, axes] = spatial.variance * (fit.noise / spatial.noise)[:, np.newaxis]
    steering = steering[kept] * (beams.gains != 0)
    in_doppler = cosines(cell[peak], fit.tones)
    nearby = np.abs(cell[peak] - cell[peak, np.newaxis]) <= NEARBY_CELLS
    return Echoes(
        cell[peak],
        peaks.p_value[peak],
        fit,
        place,
        variance,
        in_doppler * np.abs(steering @ steering.conj().T) / beams.live,
        ghost_share[kept, np.newaxis] * (nearby & (in_doppler > SAME_TARGET_COSINE)),
        lambda some: rows.profiles(kept[some], fit.weights[some]),
    )


def _searched(peaks: Peaks) -> bool:
    return not (np.isnan(peaks.doppler[0]) and np.isnan(peaks.spatial_frequency[0]))


def _scale(frame: Samples, cell: Integers) -> float:
    """A factor that keeps the squares of any receiver's samples in these cells within range."""
    sizes = largest_parts(frame[np.unique(cell)])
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
