"""Public recordings through `anmf replay`; docs/reference/replay.md has their credits."""

import json
import shutil
from collections import Counter
from zipfile import ZipFile

import numpy as np
import pytest

from anmf.detection import detect, space_time_steering
from anmf.range_processing import lfm_pulse, matched_filter
from anmf.recordings.formats import open_recording
from anmf.recordings.frames import Frames

SPACE_TIME = "mountaintop/t38_pc_spacetime224_range.npy"
TI_RAW = "ti_mmwave/simple_frame_1_raw.npy"


def strongest(detections):
    return max(detections, key=lambda row: row["statistic"])


@pytest.mark.parametrize("estimator", ["rte", "rscm"])
def test_only_mountaintops_target_crosses(replay, recordings, url, estimator):
    run = replay(
        recordings / "mountaintop/t38_pc_doppler0p25_chan_range.npy",
        f"--axes element,cell --spatial 0.115,-0.115 --neighbours 40 --guard 3 "
        f"--estimator {estimator} --url {url}",
    )
    found = strongest(run.detections)
    assert (found["cell"], found["spatial_frequency"]) == (146, 0.115)
    crossed = {row["cell"] for row in run.detections if row["spatial_frequency"] > 0}
    assert {145, 146, 147} <= crossed <= set(range(144, 149))
    assert run.summary["correlation"][:2] == pytest.approx([0.84, 0.49], abs=0.05)
    assert "apart: 0.8" in run.out


@pytest.mark.parametrize("estimator", ["rte", "rscm"])
def test_mountaintops_statistic_on_adjacent_cells(replay, recordings, estimator):
    run = replay(
        recordings / "mountaintop/t38_pc_doppler0p25_chan_range.npy",
        "--axes element,cell --spatial 0.115 --neighbours 40 --guard 3 --stride 1 "
        f"--estimator {estimator}",
    )
    assert strongest(run.detections)["statistic"] == pytest.approx(0.97, abs=0.005)


def test_mountaintop_target_in_224_dimensions(replay, recordings):
    # These cells hold all 200 neighbours of the target's.
    run = replay(
        recordings / SPACE_TIME,
        "--reshape 14,16,304 --axes element,pulse,cell=43:250 --spatial 0.115 --doppler 0.25 "
        "--neighbours 200 --guard 3 --estimator rscm",
    )
    assert (run.summary["configuration"]["dimension"], run.summary["tests"]) == (224, 207)
    assert strongest(run.detections)["cell"] == 146


def test_the_rte_finds_it_in_224_dimensions_at_its_own_doppler_only(recordings):
    with open_recording(recordings / SPACE_TIME) as array:
        [frame] = Frames(array, reshape=[14, 16, 304], axes="element,pulse,cell")
    neighbours = np.concatenate([frame[43:143], frame[150:250]])
    ahead, mirrored = (
        detect(neighbours, frame[146], space_time_steering(0.115, doppler, elements=14, pulses=16))
        for doppler in (0.25, -0.25)
    )
    assert ahead.detected
    assert not mirrored.detected


def test_our_range_processing_gives_the_derived_files(recordings):
    with open_recording(recordings / "mountaintop/t38pre01v1_cpi_6.mat") as array:
        [original] = Frames(array, reshape=[16, 403, 14], axes="pulse,cell,element")
    with open_recording(recordings / TI_RAW) as array:
        [chirps] = Frames(array, axes="chirp,sample")
    for ours, derived in (
        (matched_filter(original, lfm_pulse(100, 0.5), axis=0), SPACE_TIME),
        (chirps, "ti_mmwave/simple_frame_1_rangefft.npy"),
    ):
        # The first and last cells of a range FFT hold the ADC's offset, which we remove.
        ours, theirs = ours[2:-1], np.load(recordings / derived).T[2:-1]
        assert abs(np.vdot(ours, theirs)) > 0.999 * np.linalg.norm(ours) * np.linalg.norm(theirs)


def test_raw_mountaintop_gives_its_target_through_pulse_compression(replay, recordings, url):
    run = replay(
        recordings / "mountaintop/t38pre01v1_cpi_6.mat",
        "--reshape 16,403,14 --axes pulse,sample,element --pulse lfm:100,0.5 "
        f"--spatial 0.115 --doppler 0.25 --estimator rscm --url {url}",
    )
    [plot] = run.plots
    assert plot["cell"] == pytest.approx(146.5, abs=0.5)
    assert plot["doppler"] == pytest.approx(156 * 0.0016, abs=0.005)  # the file's mts_dop × pri


def empty_rate(run, beyond):
    """Crossings at Dopplers past ± `beyond`, over the number that the wanted rate allows."""
    config = run.summary["configuration"]
    bins = np.abs(np.fft.fftfreq(config["dimension"]))
    rows = run.summary["tests"] / np.count_nonzero(bins > (config["doppler_notch"] or -1))
    crossings = sum(abs(row["doppler"]) > beyond for row in run.detections)
    return crossings / (config["pfa"] * rows * np.count_nonzero(bins > beyond))


@pytest.mark.parametrize("options", ["", "--preset none --frame-pulses 32 --neighbours 32"])
def test_raw_ti_gives_its_mover_and_little_where_nothing_moves(replay, recordings, url, options):
    common = f"--axes chirp,sample --pfa 1e-3 --no-merge-peaks --no-feedback --url {url}"
    run = replay(recordings / TI_RAW, f"{common} {options}")
    plot = max(
        (plot for plot in run.plots if abs(plot["doppler"]) > 0.02), key=lambda p: p["snr_db"]
    )
    assert plot["cell"] == pytest.approx(41, abs=2)
    assert plot["doppler"] == pytest.approx(-0.062, abs=0.015)
    assert empty_rate(run, beyond=0.18) < 3


@pytest.mark.parametrize("block", [1, 8, 12])
def test_the_tones_of_a_walking_person_stay_where_the_fft_has_them(replay, recordings, block):
    run = replay(recordings / TI_RAW, f"--axes chirp,sample --training-block {block}")
    strong = [(plot["cell"], plot["doppler"] * 128) for plot in run.plots if plot["snr_db"] > 42]
    # The two peaks of a Hann FFT's power, in cells and Doppler bins.
    for peak in (40.7, -8.0), (38.9, -6.5):
        assert np.abs(np.subtract(strong, peak)).max(axis=1).min() < 0.6


@pytest.mark.parametrize(
    "options",
    [
        "--axes frame,0,chirp,sample --estimator ar",
        "--axes frame=:8,0,chirp,sample --frame-pulses 16",
    ],
)
def test_infineon_holds_the_rate_without_the_preset(replay, recordings, url, options):
    common = f"--preset none --neighbours 32 --pfa 1e-3 --speed 0 --url {url}"
    assert (
        0.5 < empty_rate(replay(recordings / "infineon/radar.npy", f"{common} {options}"), 0.1) < 3
    )


def test_infineon_has_no_more_moving_plots_than_pfa_allows(replay, recordings, url):
    run = replay(recordings / "infineon/radar.npy", f"--speed 0 --url {url}")
    allowed = 1e-4 * run.summary["tests"]
    assert run.summary["tests"] == 128 * 32 * 63
    assert len(run.plots) < allowed + 2.5 * np.sqrt(allowed)  # a Poisson count's spread


def test_a_mover_added_to_infineon_is_found_at_its_range_and_speed(
    replay, recordings, url, tmp_path
):
    shutil.copyfile(recordings / "infineon/config.json", tmp_path / "config.json")
    sweep = json.loads((tmp_path / "config.json").read_text())["device_config"]["fmcw_single_shape"]
    frame, _, chirp, sample = np.ogrid[:16, :1, :64, :64]
    time = frame * sweep["frame_repetition_time_s"] + chirp * sweep["chirp_repetition_time_s"]
    frequency = np.interp(sample, [0, 64], [sweep["start_frequency_Hz"], sweep["end_frequency_Hz"]])
    # It closes through all three reflectors, as strong as the noise of one sample.
    distance = 0.78 - 0.5 * time
    echo = 1.6 * np.cos(2 * np.pi * frequency * 2 * distance / 299_792_458)
    words = np.load(recordings / "infineon/radar.npy")[:16] + echo
    # Without dither, rounding the echo would give it harmonics.
    words = np.floor(words + np.random.default_rng(0).random(words.shape)).astype(np.uint16)
    np.save(tmp_path / "radar.npy", words)
    plots = replay(tmp_path / "radar.npy", f"--speed 0 --pfa 1e-6 --url {url}").plots
    assert [plot["frame"] for plot in plots] == list(range(16))
    assert [plot["range_m"] for plot in plots] == pytest.approx(distance[:, 0, 32, 0], abs=0.004)
    assert [plot["range_rate_mps"] for plot in plots] == pytest.approx([-0.5] * 16, abs=0.006)
    assert [plot["angle_deg"] for plot in plots] == pytest.approx([0] * 16, abs=4)


def test_ti_mover(replay, recordings):
    run = replay(
        recordings / "ti_mmwave/simple_frame_1_rangefft.npy",
        "--axes chirp,range --frame-pulses 16 --neighbours 32 --guard 3",
    )
    frames_with = Counter((row["cell"], row["doppler"]) for row in run.detections)
    assert frames_with[41, -0.0625] == 8
    assert frames_with[41, 0.0625] == 0


def test_ti_static_reflector(replay, recordings):
    # All its neighbours are static too, so it stands out only weakly. The wide guard keeps out
    # cells 106 and 107, which hold a reflector 14 dB stronger.
    run = replay(
        recordings / "ti_mmwave/simple_frame_1_rangefft.npy",
        "--axes chirp,range --frame-pulses 16 --neighbours 32 --guard 12 --pfa 1e-2 "
        "--stride 1 --no-search",
    )
    assert Counter((row["cell"], row["doppler"]) for row in run.detections)[115, 0] == 8


def test_ipix_sphere_stands_out_against_the_clutter_cell(replay, recordings):
    run = replay(
        recordings / "ipix/file30_2bins.npy",
        "--axes pulse=:8000,cell --frame-pulses 16 --neighbours 1 --window 64 "
        "--doppler 0 --pfa 1e-2",
    )
    crossings = Counter(row["cell"] for row in run.detections)
    assert crossings[0] > 100
    assert crossings[0] > 10 * crossings[1]


def test_ipix_text_in_a_zip_holds_the_samples_of_the_npy(replay, recordings, tmp_path):
    with open_recording(recordings / "ipix/hi.zip") as array:
        samples = np.ravel(list(Frames(array, block=16)))
    np.testing.assert_allclose(samples, np.load(recordings / "ipix/hi_1bin.npy")[:, 0], atol=1e-6)
    # All of it was read above, and is slow to read again.
    with ZipFile(recordings / "ipix/hi.zip") as whole, ZipFile(tmp_path / "hi.zip", "w") as part:
        name = whole.namelist()[0]
        part.writestr(name, b"".join(whole.read(name).splitlines(keepends=True)[:1600]))
    options = "--axes pulse=:1600 --frame-pulses 16 --window 64 --pfa 1e-2"
    text, binary = (
        replay(path, options) for path in (tmp_path / "hi.zip", recordings / "ipix/hi_1bin.npy")
    )
    assert text.summary["crossings"] == binary.summary["crossings"] > 0


@pytest.mark.parametrize(
    ("name", "options", "frames", "cells"),
    [
        ("ipix/19980223_191919_antstep.mat", "--iq Ihh,Qhh --axes pulse=:3200", 200, 1),
        ("acconeer/surface_velocity_default.h5", "--axes frame,sweep,range --remove-dc", 352, 4),
        ("yantai/20210106155330_01_staring_T2_range800.mat", "", 433, 1),
    ],
)
def test_unlabelled_recordings_are_tested_throughout(
    replay, recordings, name, options, frames, cells
):
    summary = replay(recordings / name, f"{options} --frame-pulses 16").summary
    assert summary["tests"] == (frames - 16) * cells * 16


def test_an_ambiguous_recording_lists_what_it_holds(replay, recordings):
    error = replay(
        recordings / "ipix/19980223_191919_antstep.mat", "--frame-pulses 16", status=1
    ).err
    assert "--iq" in error
    assert "'Qhh' (60000 × 1 real)" in error
