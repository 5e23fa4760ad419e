"""Raw captures, written word by word as TI describes them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from anmf.recordings.fast_time import FastTime
from anmf.recordings.formats import open_recording
from anmf.recordings.frames import Frames
from anmf.recordings.ti.config import parse_config, read_config
from anmf.recordings.ti.words import WordFormat
from tests.recordings.helpers import read_all, refusal, whole_samples
from tests.recordings.ti.helpers import echoes, packets, ti_config, ti_words

LIGHT = 299_792_458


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
        ((1, 2, 4), 15, "antPhaseRot 1 -1 -1 1", [0], None, 0.5),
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


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(
    ("axes", "run", "name"),
    [
        ((0, 1, 2), 1, "2 lanes, with I and Q in turn"),
        ((0, 2, 1), 2, "2 lanes, with the receivers in turn"),
        ((0, 2, 1), 1, "4 lanes, with I and Q in turn"),
    ],
)
def test_echoes_show_the_other_orders_of_words(capture, axes, run, name, swap):
    cube = echoes(32)
    runs = cube.transpose(axes).reshape(-1, run)
    words = np.stack([runs.imag, runs.real] if swap else [runs.real, runs.imag], 1).astype("<i2")
    saved = capture(words, ti_config(more=f"adcbufCfg -1 0 {swap:d} 1 1"))
    assert_array_equal(read_all(**saved), cube.reshape(2, 8, 8, 32))
    assert name in notes(saved)


def notes(saved):
    with open_recording(**saved) as array:
        return " ".join(array.notes)


@pytest.mark.parametrize("lanes", [2, 4])
def test_bursts_do_not_hide_the_order_of_words(capture, rng, lanes):
    cube = echoes(64)
    for chirp in rng.choice(64, 24, replace=False):
        start = rng.integers(24)
        cube[chirp, :, start : start + 8] += np.round(9000 * np.exp(0.4j * np.arange(8) ** 2))
    assert_array_equal(
        read_all(**capture(ti_words(cube, lanes), ti_config())).ravel(), cube.ravel()
    )


@pytest.mark.parametrize("name", ["angles/30.raw", "interference/20180608-195044.bin"])
@pytest.mark.parametrize("platform", ["", "% Platform:xWR14xx"])
def test_real_echoes_show_each_order(capture, recordings, name, platform):
    words = np.fromfile(recordings / name, "<i2") ^ np.int16(-32768 * name.endswith("bin"))
    chirps, samples = (128, 512) if name.endswith("bin") else (32, 240)
    cube = words.astype(float).view(complex).reshape(chirps, samples, 4).transpose(0, 2, 1)
    text = ti_config((1,), more=platform).replace(" 32 2000", f" {samples} 9000")
    for order in WordFormat.candidates(parse_config(text, "a")):
        assert_array_equal(read_all(**capture(order.words(cube), text)).ravel(), cube.ravel())


def test_offsets_and_noise_never_change_the_order(capture, rng):
    for receivers in (1, 3, 5, 15) * 5:
        shape = 64, receivers.bit_count(), 32
        offsets = rng.integers(-300, 300, (shape[1], 1, 2)) @ [1, 1j]
        words = ti_words(whole_samples(*shape, seed=rng.integers(99)) + offsets)
        assert notes(capture(words, ti_config(receivers=receivers))) == ""


def test_an_odd_count_of_samples(capture):
    cube = echoes(8, receivers=1)[..., :31]
    config = ti_config((1,), receivers=1).replace(" 32 2000", " 31 2000")
    four_lanes = capture(ti_words(cube, 4, live=[0]), config + "% Platform:xWR14xx")
    assert_array_equal(read_all(**four_lanes).ravel(), cube.ravel())
    pairs_across_chirps = capture(ti_words(cube.reshape(1, 1, -1)), config)
    assert_array_equal(read_all(**pairs_across_chirps).ravel(), cube.ravel())


def test_split_files_are_joined_from_any_part(capture, tmp_path):
    cube = echoes(48)
    saved, stream = capture(ti_words(cube), ti_config()), ti_words(cube).tobytes()
    for number, start in enumerate(range(0, len(stream), 2001)):
        (tmp_path / f"a[1]_Raw_{number}.bin").write_bytes(stream[start : start + 2001])
    (tmp_path / "b_Raw_3.bin").write_bytes(b"another capture")
    for number in (0, 11):
        saved["path"] = tmp_path / f"a[1]_Raw_{number}.bin"
        assert_array_equal(read_all(**saved).ravel(), cube.ravel())
    (tmp_path / "a[1]_Raw_5.bin").unlink()
    assert "part 5 of the capture is missing" in notes(saved)
    assert "part 5 is missing, so the later" in notes(saved | {"path": tmp_path / "a[1]_Raw_0.bin"})


@pytest.mark.parametrize(("size", "in_file"), [(1456, True), (1462, True), (1456, False)])
def test_headers_place_each_packet(capture, size, in_file):
    cube = echoes(16 * 12)
    whole = list(packets(ti_words(cube).tobytes(), size, in_file=in_file))
    order = [1, 0, *range(2, 9), 11, 10, 9, 9, *range(12, 30), *range(31, len(whole))]
    saved = capture(np.frombuffer(b"".join(whole[at] for at in order), "u1"), ti_config())
    samples = read_all(**saved).ravel()
    lost = np.isnan(samples)
    assert lost.sum() == pytest.approx(size / 4, abs=4)
    assert_array_equal(samples[~lost], cube.ravel()[~lost])
    assert "3 were out of order. 1 more were lost" in notes(saved)


def test_a_dead_receiver_is_no_lost_packet(capture):
    cube = echoes(32)
    cube[:, 2] = 0
    assert_array_equal(read_all(**capture(ti_words(cube), ti_config())).ravel(), cube.ravel())


@pytest.mark.parametrize(("lost", "whole_frames"), [(1, False), (3, False), (1, True), (5, True)])
def test_a_loss_that_cannot_be_placed_draws_a_warning(capture, lost, whole_frames):
    room = np.tile(echoes(2), (32 * 4, 1, 1)) + np.round(whole_samples(256, 4, 32, seed=1) / 10)
    config, words = ti_config().replace("1 8 0 50", "1 32 0 50"), ti_words(room)
    assert notes(capture(words, config)) == ""
    words = np.delete(words, slice(728 * 30, 728 * (30 + lost)))
    found = notes(capture(words[: 3 * 16384] if whole_frames else words, config))
    assert "in frame 1 the samples shift as if packets were lost" in found
    assert (f"{lost} packet(s) short" in found) != whole_frames
