"""Raw captures, written word by word as their makers describe them."""

import itertools
import json

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from anmf.recordings.fast_time import FastTime
from anmf.recordings.formats import open_recording
from anmf.recordings.frames import Frames
from anmf.recordings.ti.capture import TiOptions
from anmf.recordings.ti.config import read_config
from tests.recordings.helpers import read_all, refusal, whole_samples

LIGHT = 299_792_458


def ti_config(masks=(1, 4), receivers=15, adc="2 1", frames=0, slope=60, more=""):
    chirps = "".join(f"chirpCfg {n} {n} 0 0 0 0 0 {mask}\n" for n, mask in enumerate(masks))
    return (
        f"flushCfg\nchannelCfg {receivers} {np.bitwise_or.reduce(masks)} 0\nadcCfg {adc}\n"
        f"profileCfg 0 77 10 6 40 0 0 {slope} 1 32 2000 0 0 30\n{chirps}"
        f"frameCfg 0 {len(masks) - 1} 8 {frames} 50 1 0\n{more}\n"
    )


def ti_words(cube, lanes=2, swap=False, live=(0, 1, 2, 3)):
    """`cube` is chirps × receivers × samples."""
    parts = [np.real, np.imag][:: -1 if swap else 1] if np.iscomplexobj(cube) else [np.real]
    words = []
    for chirp in cube:
        if lanes == 2:
            for row, n, part in itertools.product(chirp, range(0, chirp.shape[1], 2), parts):
                words += [part(row[n]), part(row[n + 1])]
        else:
            by_lane = np.zeros((4, chirp.shape[1]), cube.dtype)
            by_lane[list(live)] = chirp
            for column, part in itertools.product(by_lane.T, parts):
                words += list(part(column))
    return np.array(words).astype("<i2")


def echoes(chirps, receivers=4):
    """Two tones in noise, so that the right order of words shows."""
    chirp, receiver, n = np.ogrid[:chirps, :receivers, :32]
    tones = sum(
        300 * np.exp(2j * np.pi * (f * n + f * receiver + 0.03 * chirp)) for f in (0.11, 0.29)
    )
    return np.round(tones) + whole_samples(chirps, receivers, 32)


@pytest.fixture
def capture(tmp_path):
    def save(words, config, **options):
        (tmp_path / "radar.cfg").write_text(config)
        (tmp_path / "adc.bin").write_bytes(words.tobytes())
        return {"path": tmp_path / "adc.bin", "ti": TiOptions(tmp_path / "radar.cfg", **options)}

    return save


@pytest.mark.parametrize(
    ("lanes", "swap", "more", "options"),
    [
        (2, False, "", {}),
        (2, True, "adcbufCfg -1 0 1 1 1", {}),
        (2, False, "adcbufCfg -1 0 1 1 1", {"sample_swap": False}),
        (4, False, "% Platform:xWR14xx", {}),
        (4, True, "adcbufCfg 0 1 0 1", {}),
        (4, False, "", {"lanes": 4}),
    ],
)
def test_ti_words_in_each_order(capture, lanes, swap, more, options):
    noise = whole_samples(32, 4, 32)
    saved = capture(ti_words(noise, lanes, swap), ti_config(more=more), **options)
    assert_array_equal(read_all(**saved), noise.reshape(2, 8, 8, 32))


@pytest.mark.parametrize("part", [np.asarray, np.real])
@pytest.mark.parametrize(("lanes", "more"), [(4, ""), (2, "% Platform:xWR14xx")])
def test_echoes_show_the_lanes_whatever_the_configuration_suggests(capture, lanes, more, part):
    cube = part(echoes(16))
    saved = capture(ti_words(cube, lanes), ti_config(more=more, adc=f"2 {int(part is np.asarray)}"))
    assert_array_equal(read_all(**saved), cube.reshape(1, 8, 8, 32))
    with open_recording(**saved) as array:
        assert [note[:38] for note in array.notes] == [
            f"The words are in the order of {lanes} lanes,"
        ]


@pytest.mark.parametrize("live", [(0, 1), (0, 2)])
def test_unused_lanes_are_zero(capture, live):
    cube = echoes(16, receivers=2)
    saved = capture(ti_words(cube, 4, live=live), ti_config(receivers=5))
    assert_array_equal(read_all(**saved), cube.reshape(1, 8, 4, 32))


def test_twelve_bits_unsigned_words_and_a_falling_sweep(capture, tmp_path):
    cube = echoes(16)
    expected = cube.reshape(1, 8, 8, 32)
    assert_array_equal(read_all(**capture(ti_words(cube) & 0xFFF, ti_config(adc="0 1"))), expected)
    saved = capture(ti_words(cube[..., ::-1]), ti_config(slope=-60))
    assert_array_equal(read_all(**saved), expected)
    saved = capture(ti_words(cube), ti_config())
    for content in (ti_words(cube).view("<u2"), cube.real % 65536 + 1j * (cube.imag % 65536)):
        np.save(tmp_path / "adc.npy", content)
        assert_array_equal(read_all(tmp_path / "adc.npy", ti=saved["ti"]), expected)


def test_swapped_parts_draw_a_warning(capture):
    near = np.round(500 * np.exp(2j * np.pi * 0.13 * np.arange(32))) + whole_samples(16, 4, 32)
    for swap in (False, True):
        with open_recording(**capture(ti_words(near, swap=swap), ti_config())) as array:
            assert ["pass --ti-sample-swap" in note for note in array.notes] == [True] * swap


@pytest.mark.parametrize(
    ("masks", "receivers", "more", "line", "delays", "spacing"),
    [
        ((1,), 15, "", range(4), None, 0.5),
        ((1, 1), 15, "", range(4), None, 0.5),
        ((1, 2), 15, "", range(8), [0, 1 / 2], 0.5),
        ((1, 2), 15, "% Platform:xWR18xx", range(4), None, 0.5),
        ((4, 1), 15, "", [4, 5, 6, 7, 0, 1, 2, 3], [1 / 2, 0], 0.5),
        ((1, 2, 4), 15, "", [0, 1, 2, 3, 8, 9, 10, 11], [0, 2 / 3], 0.5),
        ((1, 4, 2), 15, "", range(8), [0, 1 / 3], 0.5),
        ((1, 4), 5, "", range(4), [0, 1 / 2], 1),
        ((1, 4), 3, "", range(2), None, 0.5),
        ((1, 2, 4), 15, "% Platform:xWR68xx_AOP", [0], None, 0.5),
    ],
)
def test_a_bank_of_directions_gets_the_longest_line(
    capture, masks, receivers, more, line, delays, spacing
):
    cube = echoes(8 * len(masks), receivers.bit_count())
    with open_recording(**capture(ti_words(cube), ti_config(masks, receivers, more=more))) as array:
        frames = Frames(array)
        frames.keep_line()
        [frame] = frames
    by_element = cube.reshape(frames.pulses, -1, 32)[:, line].transpose(2, 1, 0)
    assert frames.pulses == 8 * len(masks) // len(set(masks))
    assert_allclose(frame, FastTime().cells(by_element[None]).reshape(32, -1), atol=0.01)
    assert frames.geometry.get("transmitter_delays") == delays
    assert frames.geometry.get("element_spacing", 0.5) == spacing


def test_every_element_of_three_transmitters_is_placed(capture):
    with open_recording(**capture(ti_words(echoes(24)), ti_config((1, 4, 2)))) as array:
        frames = Frames(array)
    assert (frames.elements, frames.notes) == (12, [])
    assert frames.geometry["transmitter_delays"] == [0, 1 / 3, 2 / 3]
    y, z = np.array(frames.geometry["element_positions"]).T
    assert (2 * y).tolist() == [*range(8), 2, 3, 4, 5]
    assert z.tolist() == [0] * 8 + [0.5] * 4


@pytest.mark.parametrize(("adc", "cells"), [("2 0", 32), ("2 1", 64), ("2 2", 32)])
def test_ti_geometry_and_times(capture, adc, cells):
    cube = echoes(48).real if adc == "2 0" else echoes(48)
    with open_recording(**capture(ti_words(cube), ti_config(adc=adc))) as array:
        frames = Frames(array, block=4, fast_time=FastTime(size=64))
    swept = 60e12 * 32 / 2e6
    assert len(frames.cells) == cells
    assert frames.geometry["range_step_m"] == pytest.approx(LIGHT / (2 * swept) / 2)
    assert frames.geometry["wavelength_m"] == pytest.approx(LIGHT / (77e9 + 360e6 + swept / 2))
    assert frames.geometry["prf_hz"] == pytest.approx(1 / 100e-6)
    times = frames.times(frames.acquisition.frame_interval_s, frames.geometry["prf_hz"])
    assert_allclose(times, [0, 0.0004, 0.05, 0.0504, 0.1, 0.1004])


def test_a_real_configuration_gives_the_resolutions_in_its_header(recordings):
    config = read_config(recordings / "ti_mmwave/indoor_human_rcs.cfg")
    assert config.range_step_m == pytest.approx(0.047, abs=0.0005)
    # The header takes the wavelength at 77 GHz, not at the middle of the sweep.
    step = config.wavelength_m * config.prf_hz / (2 * config.loops)
    assert step == pytest.approx(0.31 * 77 / 79.3, abs=0.005)


def test_sizes_that_do_not_fit_are_both_given(capture):
    words = ti_words(echoes(48))
    detail = refusal(**capture(words[:2000], ti_config()))
    assert "has 4,000 bytes" in detail
    assert "frames of 8,192 bytes" in detail
    detail = refusal(**capture(words, ti_config(frames=2)))
    assert "has 24,576 bytes" in detail
    assert "2 of them in 16,384 bytes" in detail
    with open_recording(**capture(words[:-100], ti_config())) as array:
        assert array.shape[0] == 2
        assert array.notes[0].startswith("The last 7,992 bytes are a partial frame")
    with open_recording(**capture(words, ti_config(frames=5))) as array:
        assert "stops early" in array.notes[0]


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("sensorStop\n", "no profileCfg line"),
        (ti_config(more="flushCfg"), "no profileCfg line"),
        (ti_config(more="frameCfg 0 1 eight 0 50"), "line 8: frameCfg takes 5 or more numbers"),
        (ti_config(more="frameCfg 0 2 8 0 50"), "chirp 2, which has no chirpCfg"),
        (ti_config(more="chirpCfg 1 1 0 0 5 0 0 4"), "without variations"),
        (ti_config(slope=0), "need a slope"),
        (ti_config(masks=(5, 1)), "to fire alone"),
        (ti_config(more="bpmCfg -1 1 0 1"), "bpmCfg"),
        (ti_config(more="lvdsStreamCfg -1 1 1 0"), "headers or other data"),
        (ti_config(more="dfeDataOutputMode 3"), "dfeDataOutputMode 1"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_configuration_that_cannot_be_followed_is_refused(capture, config, cause):
    assert cause in refusal(**capture(ti_words(echoes(16)), config))


def test_infineon_takes_its_sweep_from_beside_it_and_uses_the_whole_l(tmp_path):
    words = (2048 + whole_samples(2, 3, 8, 16).real).astype(np.uint16)
    np.save(path := tmp_path / "radar.npy", words)
    assert "no imaginary part" in refusal(path, {"axes": "frame,element,chirp,cell"})
    sweep = {
        "start_frequency_Hz": 58e9,
        "end_frequency_Hz": 63e9,
        "chirp_repetition_time_s": 5e-4,
        "frame_repetition_time_s": 0.1,
        "num_chirps_per_frame": 8,
        "num_samples_per_chirp": 16,
        "rx_antennas": [1, 2, 3],
    }

    def describe(sweep):
        (tmp_path / "config.json").write_text(
            json.dumps({"device_config": {"fmcw_single_shape": sweep}})
        )

    describe(sweep)
    with open_recording(path) as array:
        frames = Frames(array)
        expected = FastTime().cells(words.transpose(0, 3, 1, 2))
        assert_allclose(list(frames), expected.reshape(2, 8, 24))
    geometry = frames.geometry
    assert geometry.pop("element_positions") == [[0, 0], [0.5, 0.5], [0.5, 0]]
    assert geometry == pytest.approx(
        {
            "range_step_m": LIGHT / 10e9,
            "wavelength_m": LIGHT / 60.5e9,
            "prf_hz": 2000,
            "positive_doppler": "receding",
        }
    )
    describe(sweep | {"num_chirps_per_frame": 32})
    assert "3 × 8 × 16, but 'config.json' describes 3 × 32 × 16" in refusal(path)
    describe({"rx_antennas": [1]})
    assert "lacks the field 'num_chirps_per_frame'" in refusal(path)


@pytest.mark.parametrize(
    ("kind", "zero", "polarisations"),
    [("b", 128, ("ntxpol",)), ("b", 128, ()), ("h", 512, ("ntxpol",))],
)
def test_ipix_polarisations_come_free_of_offset_and_imbalance(tmp_path, kind, zero, polarisations):
    sea = whole_samples(4000, 2, 3, 2) / 2
    sea[:, :, 1] += 20  # a steady echo, which must stay
    skewed = np.stack([sea.real, 0.8 * sea.imag + 0.15 * sea.real], axis=-1).reshape(4000, 2, 3, 4)
    words = np.round(skewed + zero).astype("u1" if kind == "b" else "i2").view(kind)
    with scipy.io.netcdf_file(tmp_path / "a.cdf", "w") as file:
        file.TX_polarization = "A" if polarisations else "V"
        for name, length in {"nsweep": 4000, "ntxpol": 2, "nrange": 3, "nadc": 4}.items():
            file.createDimension(name, length)
        adc = file.createVariable("adc_data", kind, ("nsweep", *polarisations, "nrange", "nadc"))
        adc[:] = words if polarisations else words[:, 1]
        file.createVariable("range", "f", ("nrange",))[:] = 2000, 2015, 2030
        for name, value in {"PRF": 1000, "RF_frequency": 9.39}.items():
            file.createVariable(name, "f", ()).data[...] = value
    truth = {"vv": sea[:, 1, :, 0], "vh": sea[:, 1, :, 1]}
    truth[None] = sea[:, 0, :, 0] if polarisations else truth["vv"]
    for name, expected in truth.items():
        samples = read_all(tmp_path / "a.cdf", variable=name)
        assert abs(np.vdot(samples, expected)) > 0.999 * np.prod(
            np.linalg.norm([samples, expected], axis=(1, 2))
        )
    with open_recording(tmp_path / "a.cdf") as array:
        frames = Frames(array)
    assert (len(frames), len(frames.cells), frames.pulses) == (250, 3, 16)
    assert frames.geometry == pytest.approx(
        {"prf_hz": 1000, "wavelength_m": LIGHT / 9.39e9, "range_start_m": 2000, "range_step_m": 15}
    )
