import pytest

from anmf import Channel
from tests.chain.helpers import send
from tests.support.signals import clutter, noise, range_processed


@pytest.mark.parametrize(
    ("taper", "padding", "texture_shape"),
    [("hann", 1, None), ("blackman", 1, 0.5), ("hann", 4, None), ("boxcar", 2, 0.5)],
)
def test_the_first_correlated_frame_holds_the_rate(rng, taper, padding, texture_shape):
    rows = clutter(rng, 3072 // padding, 8, texture_shape=texture_shape)
    channel = Channel(dimension=8, pfa=3e-3, training={"neighbours": 16, "guard": 0})
    answer = send(channel, range_processed(rows, taper, padding))
    assert 0.5 < len(answer.detections) / answer.tested / 3e-3 < 2


def test_a_stride_of_one_trains_on_adjacent_cells(rng):
    channel = Channel(dimension=16, pfa=1e-3, training={"neighbours": 32, "guard": 2, "stride": 1})
    answer = send(channel, range_processed(noise(rng, 400, 16)))
    assert len(answer.detections) / answer.tested > 5e-3
    assert channel.status()["correlation"][0] > 0.6


def test_the_spacing_follows_a_change_of_range_processing(rng):
    channel = Channel(dimension=16, estimator="rscm", training={"neighbours": 32})
    strides = []
    for taper in "boxcar", "blackman", "boxcar":
        for _ in range(4):
            send(channel, range_processed(noise(rng, 256, 16), taper))
        strides.append(channel.status()["stride"])
    assert strides == [1, 3, 1]
