import math
import subprocess
import sys
from unittest import mock

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from anmf.errors import InvalidInputError
from anmf.recordings.frames import Frames
from anmf.recordings.reshape import reshaped
from tests.recordings.helpers import interleaved, stored, whole_samples


def frames_of(samples, **layout):
    return np.array(list(Frames(stored(samples), **layout)))


@given(
    order=st.permutations(range(4)),
    block=st.integers(1, 7),
    samples_a_read=st.sampled_from([1, 100, 500, 10_000]),
)
def test_any_axis_order_and_read_size_give_the_same_frames(order, block, samples_a_read):
    cube = whole_samples(3, 5, 2, 7)
    axes = ",".join(["frame", "cell", "element", "pulse"][axis] for axis in order)
    expected = [
        cube[frame, :, :, start : start + block].reshape(5, 2 * block)
        for frame in range(3)
        for start in range(0, 7 - block + 1, block)
    ]
    with mock.patch("anmf.recordings.frames._SAMPLES_A_READ", samples_a_read):
        assert_array_equal(frames_of(cube.transpose(order), axes=axes, block=block), expected)


@given(
    groups=st.lists(st.lists(st.integers(1, 4), min_size=1, max_size=3), min_size=1, max_size=3),
    gap=st.sampled_from([0, 3, 1000]),
    data=st.data(),
)
def test_a_part_of_a_reshaped_array_is_what_numpy_gives(groups, gap, data):
    samples = whole_samples(*map(math.prod, groups))
    shape = [length for group in groups for length in group]
    starts = [data.draw(st.integers(0, length - 1)) for length in shape]
    part = tuple(
        slice(start, data.draw(st.integers(start + 1, length)))
        for start, length in zip(starts, shape, strict=True)
    )
    with mock.patch("anmf.recordings.reshape._LONGEST_GAP_READ", gap):
        assert_array_equal(
            reshaped(stored(samples), shape).read(part), samples.reshape(shape)[part]
        )


def test_indices_ranges_and_an_iq_axis():
    cube = whole_samples(4, 1, 9, 6)
    frames = Frames(stored(interleaved(cube)), axes="2, Range=3:7, chirps, iq")
    assert frames.cells == range(3, 7)
    assert_array_equal(list(frames), [cube[2, 0, 3:7]])


def test_what_does_not_fill_a_frame_is_reported():
    train = whole_samples(103)
    blocks = Frames(stored(train), block=10)
    assert len(blocks) == 10
    assert blocks.notes == ["The last 3 pulse(s) do not fill a block of 10: left out."]
    rows = Frames(stored(train), reshape=[-1, 4, 5], axes="frame,cell,pulse")
    assert_array_equal(list(rows), train[:100].reshape(5, 4, 5))
    assert rows.notes == ["The last 3 samples do not fill a row of 20: left out."]


def test_dc_is_removed_cell_by_cell_and_blanked_rows_stay_blank():
    cube = whole_samples(6, 2, 8) + np.array([1000, -500j])[:, None]
    cube[4] = 0
    frames = Frames(stored(cube), axes="frame,cell,pulse")
    frames.remove_dc()
    expected = cube - np.delete(cube, 4, axis=0).mean(axis=(0, 2))[:, None]
    expected[4] = 0
    assert_allclose(list(frames), expected)


@pytest.mark.parametrize(
    ("shape", "layout", "cause"),
    [
        ((8, 8), {}, r"name each axis of the array \(8 × 8 complex\) with --axes"),
        ((8, 8), {"block": 4}, "name each axis"),
        ((8, 1), {}, "--preset recommended --frame-pulses 16"),
        ((8, 8), {"axes": "pulse"}, "has 1 name"),
        ((8, 8), {"axes": "pulse,pulse"}, "pulse more than once"),
        ((8, 8), {"axes": "pulse,time"}, "'time' is not frame, cell"),
        ((8, 8), {"axes": "pulse,8"}, "outside axis 1, of length 8"),
        ((8, 8), {"axes": "frame,cell"}, "needs a pulse or an element axis"),
        ((8, 2), {"axes": "pulse,iq"}, "complex already"),
        ((8, 8), {"axes": "element,cell", "block": 4}, "--axes names none"),
        ((8,), {"block": 9}, "more than the 8 pulses"),
        ((0, 8), {"axes": "pulse,cell"}, "no samples"),
        ((8, 8), {"reshape": [3, -1]}, "does not fit the 64 samples"),
        ((8, 8), {"reshape": [4, 16]}, "not join or reorder"),
        ((8, 8), {"reshape": [-1, -1]}, "at most one -1"),
    ],
)
def test_an_axis_is_never_guessed(shape, layout, cause):
    with pytest.raises(InvalidInputError, match=cause):
        Frames(stored(whole_samples(*shape)), **layout)


def test_bad_samples_are_named():
    samples = whole_samples(20, 4)
    with pytest.raises(InvalidInputError, match="has no imaginary part"):
        Frames(stored(samples.real), axes="pulse,cell")
    with pytest.raises(InvalidInputError, match="is zero"):
        Frames(stored(0 * samples), axes="pulse,cell").check()
    samples[13, 2] = np.nan
    with pytest.raises(InvalidInputError, match=r"nan.* at index \[13, 2\]"):
        Frames(stored(samples), axes="pulse=4:,cell=1:", block=4).check()


PEAK_GROWTH = """
import re, sys, pathlib, h5py
from anmf.recordings.formats import open_recording
from anmf.recordings.frames import Frames
peak = lambda: int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
before = peak()
with open_recording(pathlib.Path(sys.argv[1])) as array:
    count = sum(1 for _ in Frames(array, reshape=[64, -1], axes=sys.argv[2], block=64))
print(count, (peak() - before) // 1024)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("name", ["long.npy", "long.cf32", "long.h5"])
def test_a_long_file_is_read_in_bounded_memory(tmp_path, name):
    path, samples = tmp_path / name, 1 << 26  # 512 MiB, sparse on disk
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("iq", (samples,), np.complex64, chunks=(1 << 14,))
    elif path.suffix == ".npy":
        np.lib.format.open_memmap(path, "w+", np.complex64, (samples,))
    else:
        np.memmap(path, np.complex64, "w+", shape=(samples,))
    command = [sys.executable, "-c", PEAK_GROWTH, path, "cell,pulse"]
    count, megabytes = map(int, subprocess.check_output(command).split())
    assert count == samples // 64**2
    assert megabytes < 64
