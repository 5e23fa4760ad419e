"""The public recordings as frames."""

import os
from functools import cache
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from anmf.model.samples import Samples
from anmf.range_processing import mend_interference
from anmf.recordings.fast_time import FastTime

SERIES = "high sea", "file 30", "lake HH", "lake VV", "lake HV", "lake VH", "Yantai"
SPHERE_CELL = 20


def folder() -> Path:
    return Path(os.environ["ANMF_TEST_DATA"])


@cache
def series(name: str) -> Samples:
    """The pulses of one cell of sea or lake clutter, at a mean power of 1."""
    if name == "high sea":
        pulses = np.load(folder() / "ipix/hi_1bin.npy")
    elif name in ("file 30", "sphere"):
        pulses = np.load(folder() / "ipix/file30_2bins.npy")[:, int(name == "file 30")]
    elif name == "Yantai":
        pulses = loadmat(next(folder().glob("yantai/*.mat")))["extracted_T2"]
    else:
        parts = [part + name[-2:].lower() for part in "IQ"]
        lake = loadmat(folder() / "ipix/19980223_191919_antstep.mat", variable_names=parts)
        pulses = lake[parts[0]] + 1j * lake[parts[1]]
    pulses = pulses.ravel().astype(complex)
    return pulses / np.sqrt(np.mean(np.abs(pulses) ** 2))


def blocks(name: str, pulses: int) -> Samples:
    whole = series(name)
    return whole[: len(whole) // pulses * pulses].reshape(-1, pulses)


def at_other_times(name: str, pulses: int, cells: int = 40) -> Samples:
    """Frames × cells × pulses, where one recorded cell at evenly spaced times stands in for all."""
    whole = blocks(name, pulses)
    return np.stack([np.roll(whole, len(whole) * k // cells, axis=0) for k in range(cells)], axis=1)


def sphere() -> Samples:
    """Frames of 128 pulses, with the clutter's cell at 39 other times around the sphere's."""
    clutter = at_other_times("file 30", 128)[:, 1:]
    return np.insert(clutter, SPHERE_CELL, blocks("sphere", 128), axis=1)


def infineon(path: str, receivers: slice = slice(None)) -> Samples:
    """Frames × cells × elements × chirps."""
    raw = np.load(folder() / path)[:, receivers].astype(np.float32)
    return FastTime().cells(raw.transpose(0, 3, 1, 2))


def walkers() -> Samples:
    """Frames × cells × chirps."""
    return infineon("walkers/RadarIfxAvian_00/radar.npy")[:, :, 0]


def street() -> Samples:
    """Cells × elements × loops."""
    raw = loadmat(folder() / "street/000012.mat")["adcData"].transpose(0, 3, 2, 1)
    return FastTime().cells(raw.reshape(1, 128, 8, 255))[0]


def interference(name: str) -> Samples:
    """Cells × receivers × chirps, with another radar's bursts filled in."""
    words = np.fromfile(folder() / f"interference/{name}.bin", np.uint16) - 32768.0
    raw = mend_interference(words.view(complex).reshape(128, 512, 4), axis=1).samples
    return FastTime().cells(raw.transpose(1, 2, 0)[np.newaxis])[0]


def mountaintop() -> Samples:
    """Cells × elements × pulses."""
    return np.load(folder() / "mountaintop/t38_pc_spacetime224_range.npy").T.reshape(-1, 14, 16)


def reflectors(name: str) -> Samples:
    """Cells × elements × loops, of a still reflector or two before an uncalibrated board."""
    words = np.fromfile(folder() / f"angles/{name}.raw", np.int16).astype(np.float64)
    raw = words.view(complex).reshape(16, 2, 240, 4).transpose(2, 1, 3, 0)
    return FastTime().cells(raw.reshape(1, 240, 8, 16))[0]
