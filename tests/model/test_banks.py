"""Grids as a channel and replay take them, and the merging of their peaks."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import ndimage

from anmf.chain.peaks import merged
from anmf.cli.recording.bank import build_bank
from anmf.config.channel import ChannelConfig
from anmf.detection import angle_steering, space_time_steering
from anmf.detection.scans import Peaks
from anmf.model.banks import steering_bank
from anmf.model.grid import bank_grid
from benchmarks.studies.search_trials import SPACE_TIME

SPAN = {"first": -0.3, "last": 0.3, "count": 4}
LISTED = [
    {"spatial_frequency": s / 4, "doppler": d / 4, "elements": 4, "pulses": 4}
    for s, d in np.ndindex(4, 4)
]


def config(steering):
    return ChannelConfig(dimension=16, steering=steering)


def test_a_grid_has_the_vectors_of_its_list_and_survives_being_stored():
    grid = config(SPACE_TIME)
    vectors = steering_bank(grid.steering, 16)
    np.testing.assert_allclose(vectors, steering_bank(config(LISTED).steering, 16), atol=1e-14)
    assert grid.bank_size == 16
    assert ChannelConfig.model_validate_json(grid.model_dump_json()) == grid


@pytest.mark.parametrize(
    ("steering", "message"),
    [
        ({"angle_deg": {"bins": 4}}, "use spatial_frequency"),
        ({"angle_deg": SPAN | {"last": 91}}, "from -90 to 90"),
        ({"doppler": SPAN | {"last": 500}}, "more than one cycle"),
        ({"angle_deg": SPAN, "spatial_frequency": 0.1}, "not both"),
        ({"angle_deg": SPAN, "doppler": SPAN}, "needs elements"),
        (SPACE_TIME | {"elements": 5}, "expected the dimension, 16"),
        (SPACE_TIME | {"doppler": {"bins": 300}}, "1200 vectors"),
        ({"doppler": SPAN, "elements": 2}, "no direction axis"),
    ],
)
def test_a_grid_that_cannot_be_built_says_why(steering, message):
    with pytest.raises(ValidationError, match=message):
        config(steering)


@pytest.mark.parametrize(
    ("elements", "options", "searched"),
    [
        (1, {}, [False, True]),
        (1, {"doppler": "0.1:0.4:7"}, [False, True]),
        (1, {"doppler": "0.1,0.2"}, None),
        (1, {"doppler": "0:2:7"}, None),
        (16, {}, [True, False]),
        (16, {"angles": "60:-90:9"}, [True, False]),
        (16, {"angles": "0:180:9"}, None),
        (16, {"spatial": "0.1,0.3"}, None),
        (4, {"doppler_bins": 7}, [True, True]),
        (4, {"angles": "-20,35"}, [False, True]),
        (4, {"spatial": "0:0.4:3", "doppler": "0.25"}, [True, False]),
        (4, {"angles": "10,20", "doppler": "0.25:0.25:1"}, None),
    ],
)
def test_replay_searches_counts_and_ranges_but_not_lists(elements, options, searched):
    unset = dict.fromkeys(["doppler_bins", "doppler", "angles", "spatial"])
    shape = {"elements": elements, "pulses": 16 // elements}
    bank = build_bank(**shape, **unset | options)
    steering, at = config(bank.steering).steering, bank.coordinates
    grid = bank_grid(steering, 16)
    assert (grid and grid.searched.tolist()) == searched
    turns = np.angle(angle_steering(at.get("angle_deg", 0), 2)[..., 1]) / (2 * np.pi)
    named = space_time_steering(at.get("spatial_frequency", turns), at.get("doppler", 0), **shape)
    np.testing.assert_allclose(steering_bank(steering, 16), named, atol=1e-12)


def staying(steering, *peaks):
    """Of peaks (row, vector, spatial frequency, Doppler), each weaker than the one before."""
    row, vector, spatial, doppler = map(np.array, zip(*peaks, strict=True))
    p_value = 1e-9 * np.arange(len(peaks))
    return merged(Peaks(row, vector, p_value, doppler, spatial), config(steering)).tolist()


def test_searched_peaks_merge_by_where_they_lie():
    nan = np.nan
    fine = [(5, 31, nan, 0.49), (6, 34, nan, -0.47), (6, 44, nan, -0.31), (8, 31, nan, 0.49)]
    assert staying({"doppler_bins": 64}, *fine) == [True, False, True, True]
    assert staying({"doppler_bins": 4}, (5, 0, nan, 0.05), (5, 1, nan, 0.24)) == [True, True]
    both = [(5, 4, 0.3, 0.0), (4, 8, 0.4, 0.05), (6, 7, 0.3, -0.15), (5, 14, -0.2, 0.5)]
    assert staying(SPACE_TIME, *both) == [True, False, False, True]


@pytest.mark.parametrize(
    ("steering", "wraps"),
    [(SPACE_TIME, True), (LISTED, True), (SPACE_TIME | {"spatial_frequency": SPAN}, False)],
)
def test_crossings_at_centres_touch_along_both_axes(steering, wraps):
    def kept(*vectors):
        return sum(staying(steering, *[(0, vector, np.nan, np.nan) for vector in vectors]))

    assert kept(1, 5, 9) == 1
    assert kept(3, 0) == 1
    assert kept(0, 2) == kept(0, 8) == 2
    assert kept(1, 13) == (1 if wraps else 2)


@pytest.mark.parametrize("cells", [12, 200])
def test_groups_are_those_of_an_image_labelling(cells):
    rng = np.random.default_rng(0)
    crossed, p_values = rng.random((cells, 16)) < 0.35, rng.random((cells, 16))
    unknown = np.full(crossed.sum(), np.nan)
    peaks = Peaks(*crossed.nonzero(), p_values[crossed], unknown, unknown)
    stays = merged(peaks, config([{"doppler": m / 16} for m in range(16)]))
    labels, count = ndimage.label(crossed, np.ones((3, 3)))
    assert sorted(peaks.p_value[stays]) == sorted(
        ndimage.minimum(p_values, labels, range(1, count + 1))
    )
