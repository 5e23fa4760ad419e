import subprocess
import sys

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from anmf.errors import InvalidInputError
from anmf.range_processing import lfm_pulse, matched_filter, range_fft
from anmf.recordings.fast_time import FastTime
from anmf.recordings.frames import Frames
from tests.recordings.helpers import stored, whole_samples


@pytest.mark.parametrize("size", [20, 33])
@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_the_range_fft_is_the_sum_that_defines_it(part, size):
    beat, n = part(whole_samples(20, 3)), np.arange(20)
    hann = np.sin(np.pi * n / 20) ** 2
    cells = np.arange(size if part is np.asarray else (size + 1) // 2)
    transform = np.exp(-2j * np.pi * np.outer(cells, n) / size) * hann / np.linalg.norm(hann)
    assert_allclose(range_fft(beat, axis=0, size=size), transform @ beat, atol=1e-9)


def test_the_matched_filter_is_a_correlation_over_whole_echoes():
    echoes, pulse = whole_samples(3, 53), whole_samples(9, seed=1)
    weighted = pulse * np.hamming(9)
    expected = [np.correlate(row, weighted / np.linalg.norm(weighted), "valid") for row in echoes]
    assert_allclose(matched_filter(echoes, pulse, taper="hamming"), expected)


def test_a_linear_fm_pulse_sweeps_its_bandwidth():
    time = np.arange(100) - 49.5
    cosine, sine = (scipy.signal.chirp(time, 0, 50, -0.2, phi=phase) for phase in (0, -90))
    assert_allclose(lfm_pulse(100, -0.4), cosine + 1j * sine, atol=1e-12)


def test_adc_words_stay_in_single_precision():
    words = np.arange(16, dtype=np.int16)
    assert range_fft(words).dtype == matched_filter(words, lfm_pulse(4, 0.5)).dtype == np.complex64


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: range_fft([1, np.nan]), "finite"),
        (lambda: range_fft(np.ones(8), axis=1), "along axis 1"),
        (lambda: range_fft(np.ones(8), size=4), "at least the 8 samples"),
        (lambda: range_fft(np.ones(8), taper="hanning window"), "taper is"),
        (lambda: matched_filter(np.ones(8), np.ones(9)), "1 to 8 samples"),
        (lambda: matched_filter(np.ones(8), np.zeros(2)), "not all zero"),
        (lambda: lfm_pulse(100, 500e3), "times the sample rate"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InvalidInputError, match=cause):
        call()


def test_a_front_end_needs_no_numba():
    code = "import sys, anmf.range_processing; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_sample_axis_becomes_the_cells_whatever_the_offset_or_signedness():
    beat = whole_samples(2, 8, 16)
    beat -= np.round(beat.mean(axis=(1, 2), keepdims=True))
    expected = range_fft(beat).transpose(0, 2, 1)
    wrapped = beat.real % 65536 + 1j * (beat.imag % 65536)
    for saved, notes in ((beat, 0), (beat + 32768 + 32768j, 0), (wrapped, 1)):
        frames = Frames(stored(saved), axes="frame,chirp,sample")
        assert_allclose(np.array(list(frames))[:, 2:-1], expected[:, 2:-1], atol=1e-3)
        assert np.abs(list(frames)).max() < 500
        assert (len(frames.notes), frames.geometry) == (notes, {"positive_doppler": "receding"})


def test_cells_of_a_compressed_pulse_keep_the_numbers_of_their_samples():
    pulse, echoes = lfm_pulse(10, 0.9), np.zeros((4, 60), complex)
    echoes[:, 31:41] = pulse
    frames = Frames(stored(echoes), axes="pulse,sample=20:", fast_time=FastTime(None, pulse=pulse))
    [frame] = frames
    assert (frames.cells, frames.geometry) == (range(20, 51), {})
    assert frames.cells[np.abs(frame[:, 0]).argmax()] == 31
