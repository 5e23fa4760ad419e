"""The files of Infineon's and McMaster's radars."""

import json
import shutil

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from anmf.recordings.fast_time import FastTime
from anmf.recordings.formats import open_recording
from anmf.recordings.frames import Frames
from tests.recordings.helpers import read_all, refusal, whole_samples

LIGHT = 299_792_458
SWEEP = {
    "start_frequency_Hz": 58e9,
    "end_frequency_Hz": 63e9,
    "chirp_repetition_time_s": 5e-4,
    "frame_repetition_time_s": 0.1,
    "num_chirps_per_frame": 8,
    "num_samples_per_chirp": 16,
    "rx_antennas": [1, 2, 3],
}


def test_infineon_takes_its_sweep_from_beside_it_and_uses_the_whole_l(tmp_path):
    words = (2048 + whole_samples(2, 3, 8, 16).real).astype(np.uint16)
    np.save(path := tmp_path / "radar.npy", words)
    assert "no imaginary part" in refusal(path, {"axes": "frame,element,chirp,cell"})

    def describe(sweep):
        (tmp_path / "config.json").write_text(
            json.dumps({"device_config": {"fmcw_single_shape": sweep}})
        )

    describe(SWEEP)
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
    describe(SWEEP | {"num_chirps_per_frame": 32})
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


@pytest.fixture
def infineon(tmp_path):
    """Writes a recording's folder, with these changes to its sweep or this text for its setup."""
    (folder := tmp_path / "RadarIfxAvian_00").mkdir()
    np.save(folder / "radar.npy", (2048 + whole_samples(2, 3, 8, 16).real).astype(np.uint16))

    def write(text=None, without=(), **changes):
        sweep = {name: value for name, value in (SWEEP | changes).items() if name not in without}
        whole = json.dumps({"device_config": {"fmcw_single_shape": sweep}})
        (folder / "config.json").write_text(whole if text is None else text)
        return folder / "radar.npy"

    return write


def test_infineon_has_older_names_quoted_numbers_and_folders(infineon, tmp_path):
    def acquisition(path):
        with open_recording(path) as array:
            return array.acquisition

    expected = acquisition(path := infineon())
    assert acquisition(path.parent) == acquisition(tmp_path) == expected
    older = {"lower_frequency_Hz": 58e9, "upper_frequency_Hz": 63e9}
    assert (
        acquisition(infineon(without=["start_frequency_Hz", "end_frequency_Hz"], **older))
        == expected
    )
    quoted = {name: str(value) for name, value in SWEEP.items()} | {"rx_antennas": ["1", "2", "3"]}
    assert acquisition(infineon(**quoted, mimo_mode=None)) == expected
    shutil.copytree(path.parent, tmp_path / "RadarIfxAvian_01")
    assert "pass one of 'RadarIfxAvian_00/radar.npy'" in refusal(tmp_path)


@pytest.mark.parametrize("name", SWEEP)
def test_an_unusable_field_of_infineon_is_named(infineon, name):
    for value in (None, "", "many", 0, True, {}, [None]):
        assert name in refusal(infineon(**{name: value}))


@pytest.mark.parametrize(
    "text",
    [
        "",
        " ",
        "{}",
        "null",
        '{"device_config": {"fmcw_single_shape": null}}',
        '{"fmcw_single_shape',
    ],
)
def test_an_unusable_setup_of_infineon_is_named(infineon, text):
    assert refusal(infineon(text)).startswith("'config.json'")


def test_axes_stand_in_for_another_programs_setup(infineon):
    with open_recording(infineon("{}")) as array:
        assert Frames(array, axes="frame,element,chirp,sample").elements == 3
