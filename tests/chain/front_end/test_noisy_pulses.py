import numpy as np
import pytest
from scipy.signal import get_window

from anmf.chain.front_end.noisy_pulses import has_noisy_pulses
from anmf.client import Client
from anmf.range_processing import mend_interference
from benchmarks.scoreboard import data
from tests.chain.front_end.scenes import cells, channel_for, room, with_bursts
from tests.support.signals import clutter, range_processed


@pytest.mark.parametrize("receivers", [1, 4])
def test_a_service_says_so_until_the_bursts_have_long_gone(rng, url, receivers):
    hit = with_bursts(rng, room(rng, (16, receivers, 64)))
    mended, fields = cells(mend_interference(hit).samples), channel_for(hit).configuration()
    with Client(url) as client:
        client.configure("bursts", **fields)

        def warnings_after(*frames):
            for frame in frames:
                client.send_frame("bursts", frame)
            return [text for text in client.status("bursts")["warnings"] if "far noisier" in text]

        assert warnings_after(mended) == []
        assert "in 2 of the last 32 frames" in warnings_after(cells(hit), mended, cells(hit))[0]
        assert warnings_after(*[mended] * 32) == []
        client.delete_channel("bursts")


@pytest.mark.parametrize("taper", ["boxcar", "hann", "blackmanharris"])
@pytest.mark.parametrize("correlation", [0, 0.9, 0.9999])
@pytest.mark.parametrize("pulses", [12, 64])
def test_clutter_and_tapers_draw_no_warning(rng, taper, correlation, pulses):
    rows = clutter(rng, 50, 32, pulses, pulse_correlation=correlation, texture_shape=0.3)
    frames = range_processed(rows, padding=2) * get_window(taper, pulses)
    assert not any(has_noisy_pulses(frame[:, np.newaxis]) for frame in frames)


def test_of_the_recordings_only_that_with_interference_draws_it(recordings):
    words = np.fromfile(next(recordings.glob("interference/*195044.bin")), np.uint16) - 32768.0
    assert has_noisy_pulses(cells(words.view(complex).reshape(128, 512, 4).transpose(0, 2, 1)))
    frames = [data.street(), data.mountaintop(), data.interference("20180608-195044")]
    frames += [*data.infineon("infineon/radar.npy"), *data.walkers()[:, :, np.newaxis]]
    frames += list(data.at_other_times("lake HH", 32)[:200, :, np.newaxis])
    assert not any(map(has_noisy_pulses, frames))
