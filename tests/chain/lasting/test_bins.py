import numpy as np
import pytest

from anmf.chain.lasting.bins import ChannelBins
from anmf.config.channel import ChannelConfig
from anmf.detection import doppler_steering


def rows(weights):
    return [each.tolist() for each in np.split(weights.column, weights.start[1:-1])]


def layout(**fields):
    return ChannelBins.of(ChannelConfig(dimension=16, **fields))


def test_a_fine_bank_is_pooled_to_one_bin_a_resolution_cell():
    fine = layout(steering={"doppler_bins": 64})
    assert sorted(fine.bins.vectors.column) == list(range(64))
    assert len(fine.bins.frequency) == 16
    assert fine.vectors_a_bin == 4
    assert fine.bins.frequency[1, 1] == pytest.approx(5.5 / 64)


def test_paths_wrap_in_doppler_but_do_not_cross_a_notch():
    assert rows(layout().bins.sway)[0] == [0, 1, 2, 14, 15]
    notched = layout(doppler_notch=0.07).bins
    assert rows(notched.vectors) == [[vector] for vector in range(2, 15)]
    assert rows(notched.sway)[0] == [0, 1, 2]


def test_vectors_that_name_no_frequency_are_added_up_each_alone():
    steering = list(doppler_steering([0.1, 0.11, 0.2], 16))
    bins = layout(steering=steering).bins
    assert rows(bins.sway) == rows(bins.vectors) == [[0], [1], [2]]
    assert rows(bins.ring) == [[], [], []]


@pytest.mark.parametrize(("positive", "sign"), [("closing", -1), ("receding", 1)])
def test_a_bin_moves_in_range_as_its_doppler_says(positive, sign):
    geometry = {"range_step_m": 5, "wavelength_m": 0.04, "prf_hz": 1000}
    speeds = layout(geometry=geometry | {"positive_doppler": positive}).cells_a_second
    assert speeds[[4, 12]] == pytest.approx([sign, -sign])  # 5 m/s
